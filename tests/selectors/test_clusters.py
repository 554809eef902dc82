"""What the default does about few or uneven clusters, against the plain formulas."""

import numpy as np
import pytest
from scipy import stats

import sppb
from sppb.methods.steady_quantiles import level_errors
from sppb.methods.steady_quantiles.cluster_residuals import Factors, residual_factors
from sppb.methods.steady_quantiles.pooled_levels import NEARBY


def clustered(rng, sizes, strata=2, likeness=1.0):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    y = rng.normal(size=len(cluster)) + likeness * rng.normal(size=len(sizes))[cluster]
    return {"y": y, "c": cluster, "s": cluster % strata, "w": rng.uniform(50, 90, len(y))}


def sample_of(table):
    return sppb.Sample(table, weights="w", clusters="c", strata="s")


def plain_factors(table, cuts):
    """The mean relative variance over the cuts, and the factors before their exponents, by the centring matrix."""
    member = table["c"][:, None] == np.arange(table["c"].max() + 1)
    shares, stratum = table["w"] / table["w"].sum(), table["s"][member.argmax(axis=0)]
    same = stratum[:, None] == stratum
    centring = (np.eye(len(same)) - same / same.sum(axis=0)) * np.sqrt(same.sum(axis=0) / (same.sum(axis=0) - 1))

    below = table["y"][:, None] <= np.sort(table["y"])[cuts - 1]
    levels = shares @ below
    residuals = member.T @ (shares[:, None] * (below - levels)) / np.sqrt(levels * (1 - levels))
    emphasis = np.exp(-(stats.norm.ppf(levels) ** 2) / 4)
    parts, unstratified = (np.average(r**2, axis=1, weights=emphasis) for r in (centring @ residuals, residuals))

    alone, together = shares**2 @ member, (shares @ member) ** 2
    likeness = np.clip((parts.sum() - alone.sum()) / (together - alone).sum(), 0.02, 1)
    expected = centring**2 @ (alone + likeness * (together - alone))
    even = 1 / (1 + expected / expected.mean())
    evening = (even @ parts) / (even @ expected) * expected.sum() / parts.sum()
    return parts.sum(), evening, min(unstratified.sum() * len(same) / (len(same) - 1) / parts.sum(), 1)


@pytest.mark.parametrize(("strata", "likeness"), [(1, 1), (3, 0), (3, 1), (6, 0.5), (6, 3)])
def test_the_factors_equal_the_matrix_formulas(strata, likeness, rng):
    table, problems = clustered(rng, rng.integers(2, 40, 12), strata, likeness), []
    sppb.quantile(sample_of(table), "y", bandwidth=sppb.Selector("spy", lambda p: problems.append(p) or 0.0))
    cuts = np.linspace(5, len(table["y"]) - 5, 9).astype(int)
    variance, evening, collapsing = plain_factors(table, cuts)
    cuts = np.append(np.ones(1 + NEARBY, int), cuts)
    domain = problems[0].sampling, problems[0]
    assert residual_factors(*domain, cuts, variance, 6.0) == pytest.approx([evening**0.6, collapsing**0.5], 1e-4)
    # The first stage explains half of this variance.
    assert residual_factors(*domain, cuts, 2 * variance, 6.0).evening == pytest.approx(evening**0.15, 1e-4)


def test_the_factors_move_the_standard_error_and_never_shorten_the_interval(rng, monkeypatch):
    sample, found = sample_of(clustered(rng, [20] * 30)), []
    for factors in (Factors(), Factors(0.64, 0.25), Factors(1.44, 1.0)):
        monkeypatch.setattr(level_errors, "residual_factors", lambda *_, given=factors: given)
        found.append(sppb.quantile(sample, "y"))
    plain, lowered, raised = found
    assert lowered.design_effect == plain.design_effect
    assert lowered.standard_error < 0.5 * plain.standard_error < 0.5 * raised.standard_error
    assert raised.low < plain.low == pytest.approx(lowered.low)


def test_a_large_cluster_gives_a_mean_the_jackknifes_interval(rng):
    table = clustered(rng, [150] + [10] * 39, strata=1, likeness=2)
    y, w, cluster = table["y"], table["w"], table["c"]
    mean, shares = sppb.indicator(sample_of(table), "y", "mean"), np.bincount(cluster, w) / w.sum()
    without = np.array([np.average(y, weights=w * (cluster != c)) for c in range(40)])
    jackknife = np.sqrt(39 / 40 * np.sum((without - mean.estimate) ** 2))
    df = np.sum(shares**2) ** 2 / np.sum(shares**4)
    assert df < 6
    assert jackknife > 1.1 * mean.standard_error
    # Skewness moves both ends alike.
    assert mean.high - mean.low == pytest.approx(2 * stats.t.ppf(0.975, 6) * jackknife)


def test_clusters_that_agree_by_luck_do_not_shorten_a_means_interval_in_full(rng):
    y, cluster = rng.normal(size=(18, 10)), np.repeat(np.arange(18), 10)
    y += np.tile([-0.01, 0.01], 9)[:, None] - y.mean(axis=1, keepdims=True)
    mean = sppb.indicator(sample_of({"y": y.ravel(), "c": cluster, "s": [0] * 180, "w": [9] * 180}), "y", "mean")
    reach = stats.t.ppf(0.975, 17) * mean.standard_error * (1 + np.sqrt(2 / 17))
    assert [mean.low, mean.high] == pytest.approx([-reach, reach])


def test_a_ratio_of_shares_leans_as_on_a_logarithmic_scale():
    """Half of the clusters are richer at the top by as much as the others are poorer, so nothing is skewed."""
    y = np.tile([1.0, 1, 2, 2, 3, 3, 4, 4, 10, 10], (40, 1)) + np.linspace(0, 1e-9, 400).reshape(40, 10)
    y[:, 8:] += np.tile([-4, 4], 20)[:, None]
    table = {"y": y.ravel(), "c": np.arange(400) // 10, "s": [0] * 400, "w": [9] * 400}
    ratio = sppb.indicator(sample_of(table), "y", "quintile-share-ratio")
    reach, centre = (ratio.high - ratio.low) / 2, (ratio.high + ratio.low) / 2
    assert centre - ratio.estimate == pytest.approx(reach**2 / ratio.estimate / 2, rel=1e-4)


def test_few_clusters_get_a_warning_for_a_mean_but_not_for_an_iqr(rng):
    with pytest.warns(sppb.UnreliableWarning, match="clusters are so few"):
        few = sppb.indicator(sample_of(clustered(rng, [20] * 9)), "y", ["mean", "iqr"])
    assert [bool(warning) for warning in few.warning] == [True, False]
    assert sppb.indicator(sample_of(clustered(rng, [20] * 10)), "y", "mean").warning is None
