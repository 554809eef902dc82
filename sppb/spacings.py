"""A smooth curve through a sample's normal quantile plot, fitted to the spacings between its quantiles.

The curve's slope at a quantile is what a standard error depends on. Its logarithm is constant for normal data and a
line for lognormal data, so it is modelled as a parabola plus a Gaussian process. docs/method.md has the details.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.arrays import EPSILON, Floats, Ints, run_starts

MOST_BINS = 40
KNOTS = 81
LARGEST_VARIANCE = 0.25  # Of a log slope, as far as corrections for it go.
OUTLYING = 4.0  # A spacing that the others predict this badly, in standard deviations, is a gap or a spike.

# The prior: the standard deviations of the parabola's three coefficients.
SPREADS = (10.0, 1.0, 0.1)
# Then four kinds of departure from it, from faint and slow to wild and local. The data weigh them.
HEIGHTS = np.array([0.05, 0.25, 0.7, 2.0]).reshape(-1, 1, 1)
LENGTHS = np.array([1.0, 0.7, 0.4, 0.25]).reshape(-1, 1, 1)
ODDS = np.array([4.0, 3.0, 1.5, 0.3])
SCREENING = 2  # The kind under which spacings are tested for outliers.

_SCORES = np.linspace(-6.5, 6.5, 1301)
_LEVELS = np.array([0.5 * math.erfc(-z / math.sqrt(2)) for z in _SCORES.tolist()])


def normal_scores(levels: Floats) -> Floats:
    """Equals `scipy.special.ndtri(levels)` to 1e-4, within ±6.5. SciPy takes longer to import than a whole analysis."""
    return np.interp(levels, _LEVELS, _SCORES)


def normal_levels(scores: Floats) -> Floats:
    return interpolate_evenly(scores, _SCORES[-1], _LEVELS)


def interpolate_evenly(points: Floats, reach: float, values: Floats) -> Floats:
    """Equals `interp(points, linspace(-reach, reach, len(values)), values)`, without the search."""
    cells = len(values) - 1
    place = np.minimum(np.maximum((points + reach) * (cells / (2 * reach)), 0), cells)
    cell = np.fmin(place, cells - 1).astype(np.intp)
    return values[cell] + (values[1:] - values[:-1])[cell] * (place - cell)


class MidDistribution(NamedTuple):
    """The distinct values, and the sums of the weights' shares and of their squares up to the middle of each."""

    values: Floats
    levels: Floats
    squares: Floats

    def spacings(self, edges: Floats) -> tuple[Floats, Floats]:
        """The interpolated quantiles at some ascending levels, and the effective number of units between them."""
        squares = np.interp(edges, self.levels, self.squares)
        units = (edges[1:] - edges[:-1]) ** 2 / (squares[1:] - squares[:-1] + 1e-18)
        return np.interp(edges, self.levels, self.values), np.maximum(units, 1)


def mid_distribution(ascending: Floats, weights: Floats) -> MidDistribution:
    start, first = run_starts(ascending)[:-1], weights / weights.sum()
    second = first * first
    if len(start) < len(ascending):
        ascending, first, second = ascending[start], np.add.reduceat(first, start), np.add.reduceat(second, start)
    return MidDistribution(ascending, first.cumsum() - first / 2, second.cumsum() - second / 2)


def _prior(places: Floats) -> Floats:
    """For each kind of departure, the prior covariances of the log slope at some scores."""
    product, distance = places[:, np.newaxis] * places, places[:, np.newaxis] - places
    departures = HEIGHTS**2 * np.exp(np.maximum(distance**2 * (-0.5 / LENGTHS**2), -50))
    return departures + (SPREADS[0] ** 2 + (SPREADS[1] ** 2 + SPREADS[2] ** 2 * product) * product)


def _without_outliers(covariances: Floats, observed: Floats) -> tuple[Ints, Floats]:
    """Drop the worst-predicted observation while it is outlying. Returns those kept, and their precision matrices."""
    kept = np.arange(len(observed))
    while True:
        precisions = np.linalg.inv(covariances)
        surprise = np.abs(precisions[SCREENING] @ observed[kept]) / np.sqrt(precisions[SCREENING].diagonal())
        if surprise.max() < OUTLYING or 3 * len(kept) <= 2 * len(observed):
            return kept, precisions
        others = np.arange(len(kept)) != surprise.argmax()
        kept, covariances = kept[others], covariances[:, others][:, :, others]


def _log_slopes(
    places: Floats, observed: Floats, units: Floats, sampled: Floats, wanted: Floats
) -> tuple[Floats, Floats]:
    """The posterior mean and variance at `wanted`, averaged over the kinds of departure by their odds.

    Past the outermost observations both are held.
    """
    # A spacing over m units is about gamma with shape m, which gives its logarithm's bias and variance.
    observed, noise = observed + 1 / (2 * units + 0.4), (1 + 0.3 / units) / units
    level = observed[len(observed) // 2]
    kept, precisions = _without_outliers(_prior(places) + np.diag(noise), observed - level)
    places, observed, noise = places[kept], observed[kept], noise[kept]
    loadings = precisions @ (observed - level)
    fit = 0.5 * (np.linalg.slogdet(precisions)[1] - loadings @ (observed - level))
    odds = ODDS * np.exp(fit - fit.max())
    odds /= odds.sum()
    residuals = noise * loadings
    residual = odds @ residuals
    variance = odds @ (noise - noise**2 * precisions.diagonal(0, 1, 2) + (residuals - residual) ** 2)
    # What is sampled of a finite population is known, so that share of each residual is kept.
    mean = observed - (1 - sampled[kept]) * residual
    return np.interp(wanted, places, mean), np.interp(wanted, places, np.minimum(variance, LARGEST_VARIANCE))


class Curve(NamedTuple):
    """Evenly spaced normal scores, the fitted quantile at each, and the variance of the log slope between them."""

    scores: Floats
    knots: Floats
    variances: Floats


def normal_quantile_curve(distribution: MidDistribution, population: float, caution: float) -> Curve:
    """Fit two or more distinct values, sampled from a population of some size.

    The log slope is lowered by `caution` times its variance, because noise in the slope biases its square upward.
    """
    values, levels, squares = distribution
    bins = min(max(int(1.4 * squares[-1] ** -0.5), 3), MOST_BINS)
    # Bins of equal width in arcsin √p hold a few units at the ends, and more in the middle.
    first, last = (
        math.asin(math.sqrt(p)) for p in (min(max(levels[0], 1e-9), 0.5), max(min(levels[-1], 1 - 1e-9), 0.5))
    )
    edges = np.sin(first + (last - first) / bins * np.arange(bins + 1)) ** 2
    z, (quantiles, units) = normal_scores(edges), distribution.spacings(edges)
    gaps = np.maximum(quantiles[1:] - quantiles[:-1], EPSILON * np.abs(quantiles[1:]) + 1e-300)
    places, sampled = (z[1:] + z[:-1]) / 2, np.minimum(units / (population * (edges[1:] - edges[:-1])), 1)

    step = (max(-z[0], z[-1], 3.0) + 1) / (KNOTS // 2)
    scores = step * (np.arange(KNOTS) - KNOTS // 2)
    middles = scores[1:] - step / 2
    logs, variances = _log_slopes(places, np.log(gaps / (z[1:] - z[:-1])), units, sampled, middles)
    slopes = np.exp(np.minimum(logs - caution * variances, math.log(values[-1] - values[0]) + 5))
    # The curve is pinned to the quantiles where it is flattest, and summed outward from there to keep its precision.
    flattest, rises = int(slopes.argmin()), slopes * step
    knots = np.concatenate([-rises[:flattest][::-1].cumsum()[::-1], [0.0], rises[flattest:].cumsum()])
    pull = -2 * np.interp(z, middles, logs) - z * z / 2
    pull = np.exp(pull - pull.max())
    knots += (quantiles - np.interp(z, scores, knots)) @ (pull / pull.sum())
    return Curve(scores, knots, variances)
