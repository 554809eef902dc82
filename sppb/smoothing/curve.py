"""A smooth curve through a sample's normal quantile plot, fitted to the spacings between its quantiles.

The curve's slope at a quantile is what a standard error depends on. Its logarithm is constant for normal data and a
line for lognormal data, so it is modelled as a parabola plus a Gaussian process. docs/method.md has the details.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import count_below, interpolate, interpolate_evenly
from sppb.smoothing.normal import normal_score
from sppb.smoothing.process import NOISE, OBSERVED, PLACE, SAMPLED, posterior
from sppb.support.arrays import EPSILON, Floats
from sppb.support.jit import compiled, helper, lean_helper

MOST_BINS = 40
KNOTS = 81
LARGEST_VARIANCE = 0.25  # Of a log slope, as far as corrections for it go.


class MidDistribution(NamedTuple):
    """A weighted sample with its ties merged.

    Attributes:
        values: The distinct values, in ascending order.
        levels: The share of the weight up to the middle of each.
        squares: The sum of the squared shares of the rows up to there.
        ties: The share of the weight that each holds, not counting one of its rows.
    """

    values: Floats
    levels: Floats
    squares: Floats
    ties: Floats


class Curve(NamedTuple):
    """The fitted quantile function, as straight lines between knots.

    Attributes:
        scores: Evenly spaced normal scores, from −x to x.
        knots: The fitted quantile at each.
        variances: The variance of the log slope between each and the next.
    """

    scores: Floats
    knots: Floats
    variances: Floats


@helper
def _mid_distribution(ascending: Floats, weights: Floats) -> MidDistribution:
    size, total = len(ascending), 0.0
    for i in range(size):
        total += weights[i]
    values, levels, squares, ties = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    distinct = rows = 0
    share = square = level = squared = 0.0
    for i in range(size):
        share += weights[i] / total
        square += (weights[i] / total) ** 2
        rows += 1
        if i == size - 1 or ascending[i + 1] != ascending[i]:
            level, squared = level + share, squared + square
            values[distinct], ties[distinct] = ascending[i], share * (1 - 1 / rows)
            levels[distinct], squares[distinct] = level - share / 2, squared - square / 2
            distinct, rows, share, square = distinct + 1, 0, 0.0, 0.0
    return MidDistribution(values[:distinct], levels[:distinct], squares[:distinct], ties[:distinct])


@lean_helper
def spacing(sample: MidDistribution, lower: float, upper: float) -> tuple[float, float, float]:
    """The interpolated quantiles at two levels, and the effective number of units between them."""
    squares = interpolate(upper, sample.levels, sample.squares) - interpolate(lower, sample.levels, sample.squares)
    units = max((upper - lower) ** 2 / (squares + 1e-18), 1.0)
    return interpolate(lower, sample.levels, sample.values), interpolate(upper, sample.levels, sample.values), units


@helper
def _observed_slopes(sample: MidDistribution, population: float) -> tuple[Floats, Floats, Floats]:
    """The bins' edges as normal scores and as quantiles, and each bin's log slope as a point for `posterior`."""
    bins = min(max(int(1.4 / math.sqrt(sample.squares[-1])), 3), MOST_BINS)
    # Bins of equal width in arcsin √p hold a few units at the ends, and more in the middle.
    first = math.asin(math.sqrt(min(max(sample.levels[0], 1e-9), 0.5)))
    last = math.asin(math.sqrt(max(min(sample.levels[-1], 1 - 1e-9), 0.5)))
    scores, quantiles, points = np.empty(bins + 1), np.empty(bins + 1), np.empty((4, bins))
    for k in range(bins):
        lower = math.sin(first + (last - first) / bins * k) ** 2
        upper = math.sin(first + (last - first) / bins * (k + 1)) ** 2
        scores[k], scores[k + 1] = normal_score(lower), normal_score(upper)
        quantiles[k], quantiles[k + 1], units = spacing(sample, lower, upper)
        gap = max(quantiles[k + 1] - quantiles[k], EPSILON * abs(quantiles[k + 1]) + 1e-300)
        points[PLACE, k] = (scores[k] + scores[k + 1]) / 2
        # A spacing over m units is about gamma with shape m, which gives its logarithm's bias and variance.
        points[OBSERVED, k] = math.log(gap / (scores[k + 1] - scores[k])) + 1 / (2 * units + 0.4)
        points[NOISE, k] = (1 + 0.3 / units) / units
        points[SAMPLED, k] = min(units / (population * (upper - lower)), 1.0)
    return scores, quantiles, points


@lean_helper
def _sum_outward(rises: Floats, knots: Floats) -> None:
    """Fill in knots with these rises between them. Summing from the flattest place keeps their precision."""
    flattest = 0
    for k in range(len(rises)):
        flattest = k if rises[k] < rises[flattest] else flattest
    knots[flattest] = 0.0
    for k in range(flattest, len(rises)):
        knots[k + 1] = knots[k] + rises[k]
    for k in range(flattest):
        knots[flattest - k - 1] = knots[flattest - k] - rises[flattest - k - 1]


@helper
def _pin(curve: Curve, middles: Floats, log_slopes: Floats, scores: Floats, quantiles: Floats) -> None:
    """Move the curve onto the sample's quantiles, each of which pulls in proportion to its precision."""
    pulls, strongest = np.empty(len(scores)), -np.inf
    for k in range(len(scores)):
        pulls[k] = -2 * interpolate(scores[k], middles, log_slopes) - scores[k] ** 2 / 2
        strongest = max(strongest, pulls[k])
    shift = total = 0.0
    for k in range(len(scores)):
        pull = math.exp(pulls[k] - strongest)
        shift += pull * (quantiles[k] - interpolate(scores[k], curve.scores, curve.knots))
        total += pull
    for k in range(KNOTS):
        curve.knots[k] += shift / total


@compiled
def fit_curve(ascending: Floats, weights: Floats, population: float, caution: float) -> tuple[Curve, MidDistribution]:
    """Fit two or more distinct values, sampled from a population of some size.

    The log slope is lowered by `caution` times its variance, because noise in the slope biases its square upward.
    """
    sample = _mid_distribution(ascending, weights)
    scores, quantiles, points = _observed_slopes(sample, population)
    level = points[OBSERVED, points.shape[1] // 2]
    for k in range(points.shape[1]):
        points[OBSERVED, k] -= level
    places, means, variances = posterior(points)
    for k in range(len(places)):
        variances[k] = min(variances[k], LARGEST_VARIANCE)

    step = (max(-scores[0], max(scores[-1], 3.0)) + 1) / (KNOTS // 2)
    steepest = math.log(ascending[-1] - ascending[0]) + 5
    curve = Curve(np.empty(KNOTS), np.empty(KNOTS), np.empty(KNOTS - 1))
    middles, log_slopes, rises = np.empty(KNOTS - 1), np.empty(KNOTS - 1), np.empty(KNOTS - 1)
    for k in range(KNOTS):
        curve.scores[k] = step * (k - KNOTS // 2)
    for k in range(KNOTS - 1):
        middles[k] = curve.scores[k + 1] - step / 2
        log_slopes[k] = level + interpolate(middles[k], places, means)
        curve.variances[k] = interpolate(middles[k], places, variances)
        rises[k] = step * math.exp(min(log_slopes[k] - caution * curve.variances[k], steepest))
    _sum_outward(rises, curve.knots)
    _pin(curve, middles, log_slopes, scores, quantiles)
    return curve, sample


@lean_helper
def value_at(curve: Curve, score: float) -> float:
    return interpolate_evenly(score, curve.scores[-1], curve.knots)


@lean_helper
def slope_variance(curve: Curve, score: float) -> float:
    """The variance of the slope's logarithm."""
    return curve.variances[count_below(curve.scores[1:-1], score, np.bool_(False))]


@compiled
def values_at(curve: Curve, scores: Floats) -> Floats:
    values = np.empty(len(scores))
    for i in range(len(scores)):
        values[i] = value_at(curve, scores[i])
    return values
