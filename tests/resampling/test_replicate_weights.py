"""The default on replicate weights, against the plain computation that it equals."""

import numpy as np
import pytest
from scipy import stats

import sppb


def jackknifed(y, weights, cluster, **more):
    m = cluster.max() + 1
    columns = {f"r{r}": weights * (cluster != r) * m / (m - 1) for r in range(m)}
    return sppb.Sample(
        {"y": y, "w": weights, **columns, **more}, weights="w", replicates=sppb.ReplicateWeights("r*", "jk1")
    )


def test_it_is_the_smoothed_functions_error_times_the_slope(rng):
    """Regular lognormal values have a known curve. Sixteen points stand for the kernel, which costs under 2%."""
    weights, cluster, p = rng.uniform(5, 20, 3000), rng.integers(30, size=3000), np.array([0.2, 0.5, 0.9])
    scores = stats.norm.ppf((weights.cumsum() - weights / 2) / weights.sum())
    result = sppb.quantile(jackknifed(np.exp(scores), weights, cluster), "y", p)
    z, h = stats.norm.ppf(p), 1.5 * np.sqrt(weights @ weights) / weights.sum()
    below = stats.norm.cdf((z[:, np.newaxis] - scores) / h)
    shares = np.array([np.average(below, axis=1, weights=weights * (cluster != r)) for r in range(31)])
    errors = (shares[30] - shares[:30]) * np.exp(z) / stats.norm.pdf(z)
    assert result.covariance().diagonal() ** 0.5 == pytest.approx(np.sqrt(29 / 30 * (errors**2).sum(axis=0)), rel=0.02)
    assert np.corrcoef(result.errors, errors.T).diagonal(3) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("size", [200, 6000])
def test_degrees_of_freedom_are_those_of_the_domain(size, rng):
    cluster = np.arange(size) % 20
    sample = jackknifed(
        rng.normal(size=size), rng.uniform(5, 20, size), cluster, g=np.minimum(cluster, 6) // 5 + (cluster > 5)
    )
    result = sppb.quantile(sample, "y", by="g")
    assert result.df.tolist() == [4, 0, 13]
    assert "inside one cluster" in result.warning[1]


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
    assert wild.standard_error == pytest.approx(usual.standard_error)
