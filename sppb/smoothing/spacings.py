"""The spacings between a weighted sample's quantiles, from which the slope of its quantile function is found."""

import math
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.summaries import count_below
from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_score
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, helper

# A table of spacings has these rows, and a column for each bin.
SCORE, LOG_SLOPE, UNITS, UPPER_EDGE, TRUST = range(5)


class Sorted(NamedTuple):
    """Ascending values, with the running sums of their weights and of their squared shares of the weight."""

    values: Floats
    cumulative: Floats
    squares: Floats


@helper
def part_of(domains: Sorted, start: Ints, d: int) -> Sorted:
    """One of several domains that lie end to end."""
    first, last = start[d], start[d + 1]
    return Sorted(domains.values[first:last], domains.cumulative[first:last], domains.squares[first:last])


@helper
def before(running: Floats, count: int) -> float:
    """The sum of the first `count` terms of a running sum."""
    return running[count - 1] if count else 0.0


@helper
def tie_at(values: Floats, row: int) -> tuple[int, int]:
    """The first row that has the value of this one, and the row after the last."""
    if (row == 0 or values[row - 1] < values[row]) and (row == len(values) - 1 or values[row] < values[row + 1]):
        return row, row + 1
    return count_below(values, values[row], np.bool_(False)), count_below(values, values[row], np.bool_(True))


@helper
def row_at(sample: Sorted, level: float) -> int:
    """The row in which the distribution function reaches a level."""
    return count_below(sample.cumulative[:-1], level * sample.cumulative[-1], np.bool_(False))


@helper
def middle_of(sample: Sorted, row: int) -> tuple[float, float]:
    """The level and the sum of squared shares up to the middle of a row's tie."""
    first, last = tie_at(sample.values, row)
    level = (before(sample.cumulative, first) + sample.cumulative[last - 1]) / 2 / sample.cumulative[-1]
    return level, (before(sample.squares, first) + sample.squares[last - 1]) / 2


@helper
def interpolated(sample: Sorted, level: float) -> tuple[float, float]:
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


class Edge(NamedTuple):
    """A level, its normal score, and the quantile and the sum of squared shares there."""

    level: float
    score: float
    value: float
    squares: float


@helper
def edge_at(sample: Sorted, level: float) -> Edge:
    value, squares = interpolated(sample, level)
    return Edge(level, normal_score(level), value, squares)


@helper
def spacing(lower: Edge, upper: Edge) -> tuple[float, float]:
    """Between two levels: the logarithm of the rise for each normal score, and the effective units.

    A spacing over m units is about gamma with shape m. So its logarithm is 1/(2m) too low, and has the variance 1/m.
    """
    units = max((upper.level - lower.level) ** 2 / (upper.squares - lower.squares + 1e-18), 1.0)
    rise = max(upper.value - lower.value, 1e-300) / max(upper.score - lower.score, 1e-300)
    return math.log(rise) + 1 / (2 * units), units


@helper
def weight_of_observed(misfit: Any, tie: Any) -> Any:
    """The weight, from 0 to 1, of an observed slope against the fitted one, given a misfit and a tie in errors."""
    odds = np.minimum(((misfit * misfit) ** 2 + (tie * tie) ** 2) / TUNING.contradicts**4, 1e12)
    return odds / (1 + odds)


@helper
def ties_between(sample: Sorted, lower: float, upper: float) -> tuple[float, float]:
    """The largest tie between two levels, and the root mean square of the tie that a level there falls in."""
    values, cumulative, largest, cubes, total = sample.values, sample.cumulative, 0.0, 0.0, 0.0
    lowest, (highest, end) = tie_at(values, row_at(sample, lower)), tie_at(values, row_at(sample, upper))
    first, last = lowest
    while first < end:
        if last - first > 1:
            tie = (cumulative[last - 1] - (cumulative[first - 1] if first else 0.0)) / cumulative[-1]
            tie *= 1 - 1 / (last - first)
            largest, cubes, total = max(largest, tie), cubes + tie * tie * tie, total + tie
        first, last = last, end if last >= highest else last + 1
        while last < highest and values[last] == values[first]:
            last += 1
    return largest, math.sqrt(cubes / max(total, upper - lower))


@compiled
def spacings(domains: Sorted, start: Ints, first_bins: Ints) -> Floats:
    """The table of bins between the middles of each domain's first and last tie. Its bins begin at `first_bins`.

    The bins are equally wide in arcsin √p, on which a level's standard error is 1/(2√n) everywhere. A bin in a
    large tie, or in a gap that sets it apart from both its neighbours, says nothing of the slope beside it. So it is
    not trusted.
    """
    table, ties = np.empty((5, first_bins[-1])), np.empty(first_bins[-1])
    for d in range(len(start) - 1):
        sample, first, last = part_of(domains, start, d), first_bins[d], first_bins[d + 1]
        if first == last:
            continue
        lowest = math.asin(math.sqrt(min(middle_of(sample, np.int64(0))[0], 0.5)))
        highest = math.asin(math.sqrt(min(max(middle_of(sample, len(sample.values) - 1)[0], 0.5), 1.0)))
        step, upper = (highest - lowest) / (last - first), edge_at(sample, math.sin(lowest) ** 2)
        for b in range(first, last):
            lower, upper = upper, edge_at(sample, math.sin(lowest + step * (b - first + 1)) ** 2)
            table[SCORE, b], table[UPPER_EDGE, b] = (lower.score + upper.score) / 2, upper.value
            table[LOG_SLOPE, b], table[UNITS, b] = spacing(lower, upper)
            ties[b] = ties_between(sample, lower.level, upper.level)[0] / ((upper.level - lower.level) / TUNING.window)
        above = np.inf
        for b in range(first, last):
            below, above = above, np.inf  # The jumps in the slope at the bin's two edges, in standard deviations.
            if b + 1 < last:
                deviation = math.sqrt(1 / table[UNITS, b] + 1 / table[UNITS, b + 1])
                above = abs(table[LOG_SLOPE, b + 1] - table[LOG_SLOPE, b]) / deviation
            table[TRUST, b] = 1 - weight_of_observed(min(below, above), ties[b])
    return table
