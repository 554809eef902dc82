"""The default in repeated samples from known populations. The samples, the truth and the baseline are made here."""

from typing import NamedTuple

import numpy as np
from helpers import Z, assert_same_mean
from scipy import stats

import sppb

UNITS, REPLICATES = 10_000, 200


def regular(law, size):
    """Values that lie exactly at a law's quantiles, in ascending order."""
    return law.ppf((np.arange(size) + 0.5) / size)


NORMAL = regular(stats.norm, UNITS)
POPULATIONS = {
    "normal": NORMAL,
    "skewed": np.exp(NORMAL),
    "left-skewed and negative": -np.exp(-NORMAL / 2),
    "heavy-tailed": regular(stats.t(3), UNITS),
    "rounded": np.round(5 * NORMAL),
    "bent": np.where(NORMAL < -1.2, 4 * NORMAL + 3.6, NORMAL),
    "spiked": np.maximum(NORMAL, -0.3),
}


class Found(NamedTuple):
    """Each field has a row for each level."""

    mse: np.ndarray  # A column for each sample.
    missed: np.ndarray
    true_squares: np.ndarray  # Squared errors of many more samples, or one column of their exact mean.
    woodruff_mse: np.ndarray | None = None


def quantiles(values, levels):
    return np.quantile(values, levels, axis=-1, method="averaged_inverted_cdf")


def analyse(drawn, levels, truth, rng, stratum=None):
    """The default's MSEs, and whether its intervals missed."""
    columns, design = ({}, {"population_size": UNITS})
    if stratum is not None:
        columns = {"s": stratum, "N": np.full(len(stratum), UNITS / (stratum.max() + 1))}
        design = {"strata": "s", "population_size": "N"}
    results = [
        sppb.quantile(
            sppb.Sample({"y": y, **columns}, **design), "y", levels, n_resamples=REPLICATES, rng=rng, workers=1
        )
        for y in drawn
    ]
    return np.array([r.mse for r in results]).T, np.array([(r.low > truth) | (r.high < truth) for r in results]).T


def simple(name, levels, samples, n=201):
    """Simple random samples. Their quantile is one order statistic, whose place in the population has a known law."""
    y, p, rng = POPULATIONS[name], np.array(levels), np.random.default_rng(1)
    truth, ranks = quantiles(y, p), np.ceil(n * p).astype(int)
    assert (ranks > n * p).all()
    chances = [stats.nhypergeom.pmf(np.arange(UNITS) + 1 - k, UNITS, UNITS - n, k) for k in ranks]
    exact = (chances * (y - truth[:, None]) ** 2).sum(axis=1, keepdims=True)
    drawn = np.array([rng.choice(y, n, replace=False) for _ in range(samples)])
    z = stats.norm.isf(0.025)
    reach = z * np.sqrt((1 - n / UNITS) * p * (1 - p) / (n - 1))
    woodruff = ((quantiles(drawn, p + reach) - quantiles(drawn, p - reach)) / (2 * z)) ** 2
    return Found(*analyse(drawn, levels, truth, rng), exact, woodruff)


def in_pairs(name, levels, samples, strata=50):
    """Two units from each stratum. The strata are cut by a variable that explains half of the normal scores."""
    y, rng, each = POPULATIONS[name], np.random.default_rng(1), UNITS // strata
    by_stratum = y[np.argsort(NORMAL + rng.standard_normal(UNITS))].reshape(strata, each)
    stratum, truth = np.tile(np.arange(strata), 2), quantiles(y, levels)

    def draw(count):
        first = rng.integers(each, size=(count, strata))
        second = (first + rng.integers(1, each, size=first.shape)) % each
        return by_stratum[stratum, np.hstack([first, second])]

    squares = (quantiles(draw(50_000), levels) - truth[:, None]) ** 2
    return Found(*analyse(draw(samples), levels, truth, rng, stratum), squares)


def in_clusters(levels, samples, clusters=30, size=12):
    """Equal clusters of normal values with a correlation of 0.2, from an endless population."""
    rng, p, truth = np.random.default_rng(1), np.array(levels), stats.norm.ppf(levels)

    def draw(count):
        return 0.2**0.5 * rng.normal(size=(count, clusters, 1)) + 0.8**0.5 * rng.normal(size=(count, clusters, size))

    squares = (quantiles(draw(20_000).reshape(20_000, -1), p) - truth[:, None]) ** 2
    drawn, cluster = draw(samples), np.repeat(np.arange(clusters), size)
    design = {"clusters": "c", "population_size": np.inf}
    results = [sppb.quantile(sppb.Sample({"y": y.ravel(), "c": cluster}, **design), "y", levels) for y in drawn]
    missed = np.array([(r.low > truth) | (r.high < truth) for r in results]).T
    return Found(np.array([r.mse for r in results]).T, missed, squares)


def assert_unbiased(found, or_high=0.0):
    """The mean MSE is the true one, or above it by no more than the share `or_high`."""
    for mse, squares in zip(found.mse, found.true_squares, strict=True):
        allowed = np.clip(mse.mean() / squares.mean() - 1, 0, or_high)
        assert_same_mean(mse / squares.mean() - allowed, squares / squares.mean())


def assert_steadier(found):
    """The MSE lies nearer the truth than Woodruff's does on the same samples, by more than chance could give."""
    true = found.true_squares.mean(axis=1, keepdims=True)
    gain = (found.woodruff_mse / true - 1) ** 2 - (found.mse / true - 1) ** 2
    assert (gain.mean(axis=1) > Z * stats.sem(gain, axis=1)).all(), (gain.mean(axis=1), stats.sem(gain, axis=1))


def assert_covers(found, or_more=False):
    """The intervals miss 5% of the time, at each level and over all of them."""
    for missed in (*found.missed.astype(float), found.missed.mean(axis=0)):
        # Were the rate 5%, the variance would be this. For one level it is the binomial one.
        variance = 0.05 * (missed @ missed / missed.sum() if missed.any() else 1) - 0.05**2
        excess = missed.mean() - 0.05
        assert (excess if or_more else abs(excess)) <= Z * np.sqrt(variance / len(missed)), missed.mean()
