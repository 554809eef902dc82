"""The spacings between a weighted sample's quantiles, from which the slope of its quantile function is found."""

import math
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.summaries import count_below
from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_score, normal_scores
from sppb.support.arrays import Floats, read_only, run_sizes, run_starts
from sppb.support.jit import lean_helper

# A table of spacings has these rows, and a column for each bin.
SCORE, LOG_SLOPE, UNITS, UPPER_EDGE, TRUST = range(5)


class Sorted(NamedTuple):
    """Ascending values, with the running sums of their weights and of their squared shares of the weight."""

    values: Floats
    cumulative: Floats
    squares: Floats

    @staticmethod
    def of(values: Floats, weights: Floats, cumulative: Floats) -> "Sorted":
        return Sorted(read_only(values), cumulative, np.cumsum((weights / cumulative[-1]) ** 2))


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
def doubt_of(misfit: Any, tie: Any) -> Any:
    """The say of the sample's own quantiles, given a misfit and a tie in standard deviations of each."""
    odds = np.minimum(((misfit * misfit) ** 2 + (tie * tie) ** 2) / TUNING.contradicts**4, 1e12)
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


def spacings(sample: Sorted) -> Floats:
    """The table of bins between the middles of the first and the last tie.

    The bins are equally wide in arcsin √p, on which a level's standard error is 1/(2√n) everywhere. A bin in a
    large tie, or in a gap that sets it apart from both its neighbours, says nothing of the slope beside it. So it is
    not trusted.
    """
    start, total = run_starts(sample.values), sample.cumulative[-1]
    through, squares = (np.append(0.0, running[start[1:] - 1]) for running in (sample.cumulative, sample.squares))
    middles, ties = (through[:-1] + through[1:]) / 2 / total, np.diff(through) / total * (1 - 1 / run_sizes(start))
    count = max(int(math.pi / TUNING.window / math.sqrt(sample.squares[-1])), 3)
    ends = np.arcsin(np.sqrt([min(middles[0], 0.5), min(max(middles[-1], 0.5), 1.0)]))
    edges = np.sin(ends[0] + (ends[1] - ends[0]) / count * np.arange(count + 1)) ** 2

    # The log slope of each bin, as `spacing` has it.
    values, scores, widths = np.interp(edges, middles, sample.values[start[:-1]]), normal_scores(edges), np.diff(edges)
    units = np.maximum(widths**2 / (np.diff(np.interp(edges, middles, (squares[:-1] + squares[1:]) / 2)) + 1e-18), 1.0)
    log_slopes = np.log(np.maximum(np.diff(values), 1e-300) / np.maximum(np.diff(scores), 1e-300)) + 1 / (2 * units)

    at_edges = through[1:-1].searchsorted(edges * total)
    largest_ties = np.maximum(np.maximum.reduceat(ties[: at_edges[-1] + 1], at_edges[:-1]), ties[at_edges[1:]])
    steps = np.abs(np.diff(log_slopes)) / np.sqrt(1 / units[:-1] + 1 / units[1:])
    misfits = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    trust = 1 - doubt_of(misfits, largest_ties / (widths / TUNING.window))
    return np.array([(scores[:-1] + scores[1:]) / 2, log_slopes, units, values[1:], trust])
