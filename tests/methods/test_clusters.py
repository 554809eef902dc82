"""What the default does about few or uneven clusters, against the plain formulas."""

import numpy as np
import pytest
from repeated import assert_covers, assert_steadier, assert_unbiased, in_clusters
from scipy import stats

import sppb
from sppb.methods import quantiles


def clustered(rng, sizes, strata=2, likeness=1.0):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    y = rng.normal(size=len(cluster)) + likeness * rng.normal(size=len(sizes))[cluster]
    return {"y": y, "c": cluster, "s": cluster % strata, "w": rng.uniform(50, 90, len(y))}


def sample_of(table):
    return sppb.Sample(table, weights="w", clusters="c", strata="s")


def test_pooling_the_levels_steadies_the_standard_error(monkeypatch):
    levels, samples = [0.15, 0.5], 500
    found = in_clusters(levels, samples)
    monkeypatch.setattr(quantiles, "TUNING", quantiles.TUNING._replace(pooling=0.0))
    assert_steadier(found._replace(woodruff_mse=in_clusters(levels, samples).mse))
    assert_unbiased(found, or_high=0.05)
    assert_covers(found, or_more=True)


def test_a_dominant_cluster_is_named_with_its_share(rng):
    table = clustered(rng, [10] * 7 + [150] + [10] * 32)
    shares = np.bincount(table["c"], table["w"]) / table["w"].sum()
    of_variance = shares[7] ** 2 / (shares @ shares)
    words = f"the cluster (s = 1, c = 7) holds {shares[7]:.0%} of the weight and up to {of_variance:.0%}"
    assert words in sppb.quantile(sample_of(table), "y").warning
    assert words in sppb.indicator(sample_of(table), "y", "mean").warning
    assert sppb.quantile(sample_of(clustered(rng, rng.geometric(0.1, 400))), "y").warning is None


def test_a_large_cluster_widens_a_means_interval_by_its_leverage(rng):
    table = clustered(rng, [150] + [10] * 39, strata=1, likeness=2)
    y, w, cluster = table["y"], table["w"], table["c"]
    mean, shares = sppb.indicator(sample_of(table), "y", "mean"), np.bincount(cluster, w) / w.sum()
    pairs = shares**2 - np.bincount(cluster, w**2) / w.sum() ** 2
    leverage = 1 + pairs @ ((39 / 40 / (1 - shares)) ** 2 - 1) / (shares @ shares)
    without = np.array([np.average(y, weights=w * (cluster != c)) for c in range(40)])
    assert 1.1 * mean.standard_error < np.sqrt(39 / 40 * np.sum((without - mean.estimate) ** 2))
    # Skewness moves both ends alike.
    assert mean.high - mean.low == pytest.approx(2 * stats.t.ppf(0.975, 6) * mean.standard_error * np.sqrt(leverage))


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
