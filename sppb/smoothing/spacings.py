"""The spacings between a weighted sample's quantiles, from which the slope of its quantile function is found."""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import count_below, running_squares
from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_score
from sppb.support.arrays import Floats, read_only
from sppb.support.jit import compiled, lean_helper

# A table of spacings has these rows, and a column for each bin.
SCORE, LOG_SLOPE, UNITS, UPPER_EDGE, TRUST = range(5)


class Sorted(NamedTuple):
    """Ascending values, with the running sums of their weights and of their squared shares of the weight."""

    values: Floats
    cumulative: Floats
    squares: Floats

    @staticmethod
    def of(values: Floats, weights: Floats, cumulative: Floats) -> "Sorted":
        return Sorted(read_only(values), cumulative, running_squares(read_only(weights), cumulative[-1]))


@lean_helper
def before(running: Floats, count: int) -> float:
    """The sum of the first `count` terms of a running sum."""
    return running[count - 1] if count else 0.0


@lean_helper
def tie_at(values: Floats, row: int) -> tuple[int, int]:
    """The first row that has the value of this one, and the row after the last."""
    if (row == 0 or values[row - 1] < values[row]) and (row == len(values) - 1 or values[row] < values[row + 1]):
        return row, row + 1
    return count_below(values, values[row], np.bool_(False)), count_below(values, values[row], np.bool_(True))


@lean_helper
def row_at(sample: Sorted, level: float) -> int:
    """The row in which the distribution function reaches a level."""
    return count_below(sample.cumulative[:-1], level * sample.cumulative[-1], np.bool_(False))


@lean_helper
def middle_of(sample: Sorted, row: int) -> tuple[float, float]:
    """The level and the sum of squared shares up to the middle of a row's tie."""
    first, last = tie_at(sample.values, row)
    level = (before(sample.cumulative, first) + sample.cumulative[last - 1]) / 2 / sample.cumulative[-1]
    return level, (before(sample.squares, first) + sample.squares[last - 1]) / 2


@lean_helper
def _interpolated(sample: Sorted, level: float) -> tuple[float, float]:
    """The quantile and the sum of squared shares at a level, on straight lines between the middles of the ties."""
    row = row_at(sample, level)
    (first, last), (middle, squares) = tie_at(sample.values, row), middle_of(sample, row)
    other = first - 1 if level < middle else last
    if not 0 <= other < len(sample.values):
        return sample.values[row], squares
    other_middle, other_squares = middle_of(sample, other)
    part = (level - middle) / (other_middle - middle) if other_middle != middle else 0.0
    value = sample.values[row] + part * (sample.values[other] - sample.values[row])
    return value, squares + part * (other_squares - squares)


@lean_helper
def spacing(sample: Sorted, lower: float, upper: float) -> tuple[float, float, float]:
    """Between two levels: the logarithm of the rise for each normal score, the effective units, and the upper value.

    A spacing over m units is about gamma with shape m. So its logarithm is 1/(2m) too low, and has the variance 1/m.
    """
    (low, low_squares), (high, high_squares) = _interpolated(sample, lower), _interpolated(sample, upper)
    units = max((upper - lower) ** 2 / (high_squares - low_squares + 1e-18), 1.0)
    rise = max(high - low, 1e-300) / max(normal_score(upper) - normal_score(lower), 1e-300)
    return math.log(rise) + 1 / (2 * units), units, high


@lean_helper
def doubt_of(misfit: float, tie: float) -> float:
    """The say of the sample's own quantiles, given a misfit and a tie in standard deviations of each."""
    odds = min(((misfit * misfit) ** 2 + (tie * tie) ** 2) / TUNING.contradicts**4, 1e12)
    return odds / (1 + odds)


@lean_helper
def ties_between(sample: Sorted, lower: float, upper: float) -> tuple[float, float]:
    """The largest tie between two levels, and the root mean square of the tie that a level there falls in."""
    largest = cubes = total = 0.0
    row, final = row_at(sample, lower), row_at(sample, upper)
    while row <= final:
        first, row = tie_at(sample.values, row)
        tie = (sample.cumulative[row - 1] - before(sample.cumulative, first)) / sample.cumulative[-1]
        tie *= 1 - 1 / (row - first)
        largest, cubes, total = max(largest, tie), cubes + tie * tie * tie, total + tie
    return largest, math.sqrt(cubes / max(total, upper - lower))


@compiled
def spacings(sample: Sorted) -> Floats:
    """The table of bins between the middles of the first and the last tie.

    The bins are equally wide in arcsin √p, on which a level's standard error is 1/(2√n) everywhere. A bin in a
    large tie, or in a gap that sets it apart from both its neighbours, says nothing of the slope beside it. So it is
    not trusted.
    """
    count = max(int(math.pi / TUNING.window / math.sqrt(sample.squares[-1])), 3)
    first = math.asin(math.sqrt(min(middle_of(sample, np.int64(0))[0], 0.5)))
    last = math.asin(math.sqrt(min(max(middle_of(sample, len(sample.values) - 1)[0], 0.5), 1.0)))
    table, ties = np.empty((5, count)), np.empty(count)
    for k in range(count):
        lower = math.sin(first + (last - first) / count * k) ** 2
        upper = math.sin(first + (last - first) / count * (k + 1)) ** 2
        table[SCORE, k] = (normal_score(lower) + normal_score(upper)) / 2
        table[LOG_SLOPE, k], table[UNITS, k], table[UPPER_EDGE, k] = spacing(sample, lower, upper)
        ties[k] = ties_between(sample, lower, upper)[0] / ((upper - lower) / TUNING.window)
    for k in range(count):
        misfit = np.inf
        for other in (k - 1, k + 1):
            if 0 <= other < count:
                noise = math.sqrt(1 / table[UNITS, k] + 1 / table[UNITS, other])
                misfit = min(misfit, abs(table[LOG_SLOPE, k] - table[LOG_SLOPE, other]) / noise)
        table[TRUST, k] = 1 - doubt_of(misfit, ties[k])
    return table
