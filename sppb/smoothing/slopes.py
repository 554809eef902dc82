"""The slope of a sample's quantile function: a local line through its log spacings, unless the values contradict it.

Against the normal score, the logarithm of that slope is constant for normal data, and a line for lognormal data.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import quantile_at
from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_density, normal_score, normal_scores
from sppb.smoothing.spacings import (
    LOG_SLOPE,
    SCORE,
    TRUST,
    UNITS,
    Sorted,
    doubt_of,
    middle_of,
    spacing,
    spacings,
    ties_between,
)
from sppb.support.arrays import Floats, unit_of
from sppb.support.critical_values import NORMAL_SLICES
from sppb.support.jit import compiled, lean_helper


class AtLevel(NamedTuple):
    """What a sample says of one quantile.

    Attributes:
        standard_error: The quantile's standard error.
        fitted_slope: The fitted rise of the quantile for each normal score.
        slope_variance: The variance of that slope's logarithm.
        doubt: The say that the sample's own quantiles have in the standard error, from 0 to 1.
        largest_tie: The largest share of the weight that one value holds nearby, not counting one of its rows.
    """

    standard_error: float
    fitted_slope: float
    slope_variance: float
    doubt: float
    largest_tie: float


@lean_helper
def fitted_width(sample: Sorted) -> float:
    """The standard deviation of the local line's Gaussian weights, in normal scores."""
    return TUNING.smoothing * sample.squares[-1] ** 0.2


def local_lines(sample: Sorted, table: Floats, scores: Floats) -> Floats:
    """The fitted log slope at each normal score, and its variance. A bin counts by its units and its nearness."""
    distance = table[SCORE] - scores[:, np.newaxis]
    nearness = table[TRUST] * np.exp(-np.minimum((distance / fitted_width(sample)) ** 2 / 2, 50.0))
    weight = nearness * table[UNITS]
    mass = weight.sum(axis=1, keepdims=True)
    middle = (weight * distance).sum(axis=1, keepdims=True) / mass
    spread = (weight * (distance - middle) ** 2).sum(axis=1, keepdims=True)
    # Where all the bins that count lie at one score, the line is level.
    tilt = middle / np.where(spread > 1e-9 * (spread + mass * middle**2), spread, np.inf)
    influence = weight * (1 / mass - tilt * (distance - middle))
    return np.column_stack([influence @ table[LOG_SLOPE], influence**2 @ (1 / table[UNITS])])


@lean_helper
def _observed_error(sample: Sorted, p: float, error: float, least: float, most: float) -> float:
    """The standard deviation of the sample's own quantile, as its level moves by its error within two bounds."""
    estimate, moves, squares = quantile_at(sample.values, sample.cumulative, p), 0.0, 0.0
    for z in NORMAL_SLICES:
        move = quantile_at(sample.values, sample.cumulative, min(max(p + z * error, least), most)) - estimate
        moves, squares = moves + move / len(NORMAL_SLICES), squares + move * move / len(NORMAL_SLICES)
    return math.sqrt(max(squares - moves * moves, 0.0))


@lean_helper
def _with_rounding(error: float, step: float) -> float:
    """The standard error of a difference between two numbers that are rounded to multiples of `step`.

    Rounding adds step²/6 to a large variance, and step × the mean absolute error to a small one.
    """
    if not step > 0:
        return error
    return math.hypot(error, step * math.sqrt(math.tanh(6 * math.sqrt(2 / math.pi) * error / step) / 6))


@lean_helper
def at_level(sample: Sorted, line: Floats, p: float, error: float) -> AtLevel:
    """The quantile at level p, given its local `line`, and the standard error of the distribution function there."""
    score = normal_score(p)
    log_slope, variance = line[0], line[1]
    slope = math.exp(log_slope - variance)  # Its noise would make its square too large by exp(2 × variance).
    if not error > 0:
        return AtLevel(0.0, slope, variance, 0.0, 0.0)
    least, most = p * (1 - TUNING.most_of_tail), p + (1 - p) * TUNING.most_of_tail
    lower, upper = max(p - TUNING.window * error, least), min(p + TUNING.window * error, most)
    (observed, units, _), (largest_tie, usual_tie) = spacing(sample, lower, upper), ties_between(sample, lower, upper)
    doubt = doubt_of((observed - log_slope) * math.sqrt(units), largest_tie / error)
    fitted = _with_rounding(error, usual_tie) * slope / normal_density(score)
    standard_error = (1 - doubt) * fitted + doubt * _observed_error(sample, p, error, least, most)
    return AtLevel(standard_error, slope, variance, doubt, largest_tie)


@compiled
def _slope_at(sample: Sorted, line: Floats, p: float) -> tuple[float, float]:
    error = math.sqrt(p * (1 - p) * sample.squares[-1])
    found = at_level(sample, line, p, error)
    return found.standard_error / error, found.slope_variance


@compiled
def _level_of(sample: Sorted, value: float) -> float:
    """The level of a value within the sample's range, on straight lines between the middles of the ties."""
    row = np.searchsorted(sample.values, value)
    below, above = middle_of(sample, row - 1)[0], middle_of(sample, row)[0]
    return below + (above - below) * (value - sample.values[row - 1]) / (sample.values[row] - sample.values[row - 1])


class FittedSlopes:
    """`Slopes` for influence functions: a quantile's standard error for each one of its level, among independent rows.

    Values that are all equal have none.
    """

    def __init__(self, ascending: Floats, weights: Floats, cumulative: Floats) -> None:
        self._unit = unit_of(ascending)
        self._sample = Sorted.of(ascending if self._unit == 1 else ascending / self._unit, weights, cumulative)
        self._table = spacings(self._sample) if ascending[0] < ascending[-1] else None

    def at_level(self, p: float) -> tuple[float, float]:
        if self._table is None:
            return 0.0, 0.0
        (line,) = local_lines(self._sample, self._table, normal_scores(np.array([p])))
        slope, variance = _slope_at(self._sample, line, p)
        return slope * self._unit, variance

    def density(self, value: float) -> float:
        if not self._sample.values[0] < value / self._unit < self._sample.values[-1]:
            return 0.0
        slope, variance = self.at_level(_level_of(self._sample, value / self._unit))
        return math.exp(-2 * variance) / slope if slope > 0 else 0.0
