"""The slope of a sample's quantile function: the fitted curve's, unless the values there contradict it."""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import count_below, effective_size, interpolate, quantile_at
from sppb.smoothing.curve import Curve, MidDistribution, fit_curve, slope_variance, spacing, value_at
from sppb.smoothing.normal import normal_level, normal_score
from sppb.support.arrays import Floats, read_only
from sppb.support.jit import compiled, lean_helper

# These are in standard errors of the distribution function.
WINDOW = 2.0  # How far from p the values are looked at.
COARSE = 1.75  # With a tie this large, the true standard error hangs on where in it the level falls.
SPIKE = 4.0  # With a tie this large among them, no curve holds.

MISFIT = 3.0  # Standard deviations by which the observed spacing may differ from the curve's.
SPARED = 3  # The outermost values are left out of that test, since a heavy tail would fail it.
MOST_OF_TAIL = 0.75  # The window stops here, or one outlier would set the slope.
STEP = 0.05  # The curve's slope is taken over this many normal scores on each side.


class Neighbourhood(NamedTuple):
    """What the values round a quantile say.

    Attributes:
        largest_tie: The largest share of the weight that one value holds there, not counting one of its rows.
        usual_tie: The root mean square of that share.
        spike: A tie dwarfs the error of the distribution function.
        on_a_spike: The quantile is itself such a tie, or one that stands out from the values beside it.
        misfit: By how many standard deviations the observed spacing differs from the curve's.
        observed_slope: The slope of the sample's quantile function across the window.
        slope: The curve's.
        slope_variance: The variance of its logarithm.
    """

    largest_tie: float
    usual_tie: float
    spike: bool
    on_a_spike: bool
    misfit: float
    observed_slope: float
    slope: float
    slope_variance: float

    @property
    def contradicts(self) -> bool:
        """Whether the curve does not hold."""
        return self.spike or abs(self.misfit) > MISFIT


@lean_helper
def _ties(sample: MidDistribution, low: float, high: float, width: float) -> tuple[float, float]:
    largest = cubes = total = 0.0
    for k in range(count_below(sample.values, low, np.bool_(False)), count_below(sample.values, high, np.bool_(True))):
        tie = sample.ties[k]
        largest, cubes, total = max(largest, tie), cubes + tie * tie * tie, total + tie
    return largest, math.sqrt(cubes / max(total, width)) if cubes > 0 else 0.0


@lean_helper
def _is_a_spike(sample: MidDistribution, value: float, error: float) -> bool:
    k, last = count_below(sample.values[:-1], value, np.bool_(False)), len(sample.values) - 1
    if sample.values[k] != value:
        return False
    beside = max(sample.ties[k - 1] if k > 0 else 0.0, sample.ties[k + 1] if k < last else 0.0)
    return sample.ties[k] >= min(SPIKE * error, beside + COARSE * error)


@lean_helper
def _misfit(curve: Curve, sample: MidDistribution, p: float, error: float) -> float:
    """By how many standard deviations the observed spacing round p differs from the curve's."""
    spared = min(SPARED, (len(sample.levels) - 1) // 4)
    lower, upper = max(p - WINDOW * error, sample.levels[spared]), min(p + WINDOW * error, sample.levels[-1 - spared])
    if lower >= upper:
        return 0.0
    low, high, units = spacing(sample, lower, upper)
    fitted = value_at(curve, normal_score(upper)) - value_at(curve, normal_score(lower))
    ratio = (high - low) / fitted if fitted > 0 else np.inf
    # The cube root of a gamma variable is nearly normal.
    return 3 * math.sqrt(units) * (ratio ** (1 / 3) - 1 + 1 / (9 * units))


@lean_helper
def curve_slope(curve: Curve, p: float) -> float:
    """The derivative in p of the fitted quantile function."""
    score = normal_score(p)
    rise = value_at(curve, score + STEP) - value_at(curve, score - STEP)
    return rise / (2 * STEP) * math.sqrt(2 * math.pi) * math.exp(score * score / 2)


@compiled
def examine(
    curve: Curve, sample: MidDistribution, ascending: Floats, cumulative: Floats, p: float, error: float
) -> tuple[float, float, bool, bool, float, float, float, float]:
    """The fields of the `Neighbourhood` of level p, given the standard error of the distribution function there."""
    down, up = min(WINDOW * error, MOST_OF_TAIL * p), min(WINDOW * error, MOST_OF_TAIL * (1 - p))
    below, above = quantile_at(ascending, cumulative, p - down), quantile_at(ascending, cumulative, p + up)
    largest, usual = _ties(sample, below, above, down + up)
    spike = error > 0 and largest > 0 and (largest >= SPIKE * error or below == above)
    on_a_spike = error > 0 and _is_a_spike(sample, quantile_at(ascending, cumulative, p), error)
    misfit = _misfit(curve, sample, p, error)
    observed, variance = (above - below) / max(down + up, 1e-300), slope_variance(curve, normal_score(p))
    return largest, usual, spike, on_a_spike, misfit, observed, curve_slope(curve, p), variance


@compiled
def _density(curve: Curve, value: float) -> float:
    if not curve.knots[0] < value < curve.knots[-1]:
        return 0.0
    slope = curve_slope(curve, normal_level(interpolate(value, curve.knots, curve.scores)))
    return 1 / slope if slope > 0 else 0.0


class CurveSlopes:
    """`Slopes` for influence functions. Values that are all equal have none."""

    def __init__(self, ascending: Floats, weights: Floats, cumulative: Floats, population: float) -> None:
        self._values, self._cumulative, weights = read_only(ascending), cumulative, read_only(weights)
        varies = ascending[0] < ascending[-1]
        self._fit = fit_curve(self._values, weights, population, 0.0) if varies else None
        self._size = effective_size(weights) if varies else math.nan

    def at_level(self, p: float) -> tuple[float, float]:
        if self._fit is None:
            return 0.0, 0.0
        error = math.sqrt(p * (1 - p) / self._size)
        near = Neighbourhood(*examine(*self._fit, self._values, self._cumulative, p, error))
        return (near.observed_slope, 0.0) if near.contradicts else (near.slope, near.slope_variance)

    def density(self, value: float) -> float:
        return 0.0 if self._fit is None else _density(self._fit[0], value)
