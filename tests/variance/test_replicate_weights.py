"""The default on replicate weights, against the plain computation that it equals."""

import numpy as np
import pytest

import sppb
from sppb.estimands.quantiles import Quantiles
from sppb.methods.quantiles import scores_at_cuts
from sppb.options import check_options
from sppb.pipeline import source_of
from sppb.samples.partition import Partition
from sppb.samples.sample import survey_of


def jackknifed(y, weights, cluster, **more):
    m = cluster.max() + 1
    columns = {f"r{r}": weights * (cluster != r) * m / (m - 1) for r in range(m)}
    return sppb.Sample(
        {"y": y, "w": weights, **columns, **more}, weights="w", replicates=sppb.ReplicateWeights("r*", "jk1")
    )


def test_a_jackknife_of_rows_gives_what_their_design_gives(rng):
    """With equal weights the jackknife's variance of a share is the formula's.

    Replicate weights may hide clusters, so their variance is pooled over more levels, which changes little here.
    """
    y, weights, p = np.sort(rng.lognormal(size=300)), np.full(300, 10.0), np.array([0.2, 0.5, 0.9])
    result = sppb.quantile(jackknifed(y, weights, np.arange(300)), "y", p)
    designed = sppb.quantile(sppb.Sample({"y": y}, population_size=np.inf), "y", p, rng=1)
    assert result.covariance() == pytest.approx(designed.covariance(), rel=3e-3)
    below = y < result.estimate[:, np.newaxis]
    assert np.corrcoef(result.errors, below).diagonal(3) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("count", [3, 4, 9])
def test_columns_of_any_number_and_mixed_types_give_the_formula(count, rng):
    y, kinds = rng.normal(size=200), [np.float32, np.float64, np.float32, np.int64]
    columns = {f"r{r}": rng.integers(1, 30, 200).astype(kinds[r % 4]) for r in range(count)}
    sample = sppb.Sample(
        {"y": y, "w": [15] * 200, **columns}, weights="w", replicates=sppb.ReplicateWeights("r*", "jk2")
    )
    below, survey = y <= np.sort(y)[69], survey_of(sample)
    scores = scores_at_cuts(Quantiles.of(Partition(survey, "y").by_column[0], 0.35), np.array([[70]]), np.ones((1, 1)))
    totals = source_of(survey, check_options(), lambda *done: None).totals(scores, False)
    size, (share, _, of_size) = (
        np.mean([w.sum() for w in columns.values()], dtype=float),
        totals.replicates(np.arange(3)),
    )
    assert share == pytest.approx([(0.35 - below) @ w / size for w in columns.values()], abs=1e-7)
    assert of_size == pytest.approx([w.sum() / size - 1 for w in columns.values()], abs=1e-7)


@pytest.mark.parametrize("size", [200, 6000])
def test_degrees_of_freedom_are_those_of_the_domain(size, rng):
    cluster = np.arange(size) % 20
    sample = jackknifed(
        rng.normal(size=size), rng.uniform(5, 20, size), cluster, g=np.minimum(cluster, 6) // 5 + (cluster > 5)
    )
    result = sppb.quantile(sample, "y", by="g")
    assert result.df.tolist() == pytest.approx([4, np.nan, 13], nan_ok=True)
    assert "inside one cluster" in result.reason[1]


@pytest.mark.parametrize("bandwidth", ["auto", "none", "woodruff"])
def test_a_domain_that_is_empty_in_a_replicate(bandwidth, rng):
    half = np.arange(60) % 3
    columns = {f"r{r}": 10.0 * (half == r) + 20.0 * (half == (r + 1) % 3) * (r > 0) for r in range(3)}
    sample = sppb.Sample(
        {"y": rng.normal(size=60), "w": [10] * 60, "h": half, **columns},
        weights="w",
        replicates=sppb.ReplicateWeights("r*", "brr"),
    )
    with pytest.warns(sppb.UnreliableWarning, match="1 of the replicates gave no estimate"):
        assert sppb.quantile(sample, "y", where="h > 0", bandwidth=bandwidth).standard_error > 0


def test_a_hidden_dominant_cluster_is_not_magnified_and_gets_a_warning(rng):
    """It holds 60% of the weight, so the jackknife's own error of a share is 2.5 times the formula's."""
    cluster = np.maximum(np.arange(1000) // 10 - 59, 0)
    y, weights = rng.normal(size=1000) + (cluster == 0), np.full(1000, 10.0)
    sample = jackknifed(y, weights, cluster)
    with pytest.warns(sppb.UnreliableWarning, match="few clusters hold much of the weight"):
        result = sppb.quantile(sample, "y")
    designed = sppb.Sample({"y": y, "w": weights, "c": cluster}, weights="w", clusters="c")
    by_formula, by_jackknife = (sppb.quantile(one, "y", bandwidth="woodruff") for one in (designed, sample))
    assert abs(np.log(result.standard_error / by_formula.standard_error)) < np.log(2.5) / 2
    assert by_jackknife.standard_error > np.sqrt(2.5) * by_formula.standard_error
    assert result.high - result.low > 2 * 2.5 * result.standard_error
    assert sppb.quantile(jackknifed(y, weights, np.arange(1000) // 25), "y", where="y > 1").warning is None


def test_one_heavy_cluster_does_not_let_an_outlier_set_the_standard_error(rng):
    """The cluster makes the function's error so large that two of them reach past the largest value."""
    y, cluster = np.sort(rng.lognormal(0, 1, 400)), rng.integers(1, 40, size=400)
    weights = np.full(400, 10.0)
    y[360:] += 500  # A gap beside the quantile, which the curve does not follow.
    cluster[:5], weights[:5] = 0, 20
    cluster[340:360] = 0
    cluster[360:385] = 1
    usual, wild = (
        sppb.quantile(jackknifed(np.append(y[:-1], top), weights, cluster), "y", 0.9) for top in (y[-1], 1e9)
    )
    assert wild.diagnostics["woodruff"]
    assert wild.standard_error == pytest.approx(usual.standard_error, rel=1e-4)
