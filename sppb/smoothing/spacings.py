"""The spacings between a weighted sample's quantiles, from which the slope of its quantile function is found."""

import math
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.summaries import count_below
from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_score, normal_scores
from sppb.support.arrays import Floats, Ints, offsets, ranges
from sppb.support.jit import helper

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


@helper
def spacing(sample: Sorted, lower: float, upper: float) -> tuple[float, float, float]:
    """Between two levels: the logarithm of the rise for each normal score, the effective units, and the upper value.

    A spacing over m units is about gamma with shape m. So its logarithm is 1/(2m) too low, and has the variance 1/m.
    """
    (low, low_squares), (high, high_squares) = _interpolated(sample, lower), _interpolated(sample, upper)
    units = max((upper - lower) ** 2 / (high_squares - low_squares + 1e-18), 1.0)
    rise = max(high - low, 1e-300) / max(normal_score(upper) - normal_score(lower), 1e-300)
    return math.log(rise) + 1 / (2 * units), units, high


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


def _between_middles(ranked: Ranked, domain: Ints, levels: Floats) -> tuple[Floats, Floats, Ints]:
    """What `_interpolated` gives at each level, and the counts below and through the tie that holds that."""
    entry, first = ranked.entry_at(domain, levels), ranked.start[domain]
    tie = ranked.tie_at(domain, entry)
    middle = ranked.share_of(domain, tie).sum(axis=0) / 2
    neighbour = first + np.where(levels < middle, np.maximum(tie[0] - 1, 0), np.minimum(tie[1], ranked.n[domain] - 1))
    other = ranked.tie_at(domain, neighbour)
    gap = ranked.share_of(domain, other).sum(axis=0) / 2 - middle
    part = (levels - middle) / np.where(gap != 0, gap, np.inf)
    squares, other_squares = ranked.before(ranked.squares, domain, np.array([tie, other])).sum(axis=1) / 2
    values = ranked.values[entry] + part * (ranked.values[neighbour] - ranked.values[entry])
    return values, squares + part * (other_squares - squares), tie


def spacings(ranked: Ranked) -> tuple[Floats, Ints]:
    """The table of bins between the middles of each domain's first and last tie, and where each domain's bins start.

    The bins are equally wide in arcsin √p, on which a level's standard error is 1/(2√n) everywhere. A bin in a
    large tie, or in a gap that sets it apart from both its neighbours, says nothing of the slope beside it. So it is
    not trusted. Values that are all equal have no bins.
    """
    counts = np.maximum(math.pi / TUNING.window / np.sqrt(ranked.squares[ranked.start[1:] - 1]), 3).astype(np.int64)
    counts *= ranked.smallest < ranked.largest
    first = ranked.share_of(ranked.each, ranked.count_through(ranked.each, ranked.smallest)) / 2
    last = (1 + ranked.share_of(ranked.each, ranked.count_below(ranked.each, ranked.largest))) / 2
    lowest = np.arcsin(np.sqrt(first.clip(0, 0.5)))
    steps = (np.arcsin(np.sqrt(last.clip(0.5, 1))) - lowest) / np.maximum(counts, 1)
    domain, number = np.arange(len(counts)).repeat(counts + 1), ranges(0 * counts, counts + 1)
    edges, upper = np.sin(lowest[domain] + steps[domain] * number) ** 2, number.nonzero()[0]
    (values, squares, tie), scores, lower = _between_middles(ranked, domain, edges), normal_scores(edges), upper - 1

    # The log slope of each bin, as `spacing` has it.
    widths, rises = edges[upper] - edges[lower], np.maximum(values[upper] - values[lower], 1e-300)
    units = np.maximum(widths**2 / (squares[upper] - squares[lower] + 1e-18), 1.0)
    log_slopes = np.log(rises / np.maximum(scores[upper] - scores[lower], 1e-300)) + 1 / (2 * units)

    largest_ties = ranked.largest_ties(domain[upper], tie[0, lower], tie[1, upper])
    jumps = np.full(len(edges), np.inf)  # At each edge, from the bin below it to the one above.
    jumps[upper[:-1]] = np.abs(log_slopes[1:] - log_slopes[:-1]) / np.sqrt(1 / units[:-1] + 1 / units[1:])
    jumps[number == counts[domain]] = np.inf
    trust = 1 - weight_of_observed(np.minimum(jumps[lower], jumps[upper]), largest_ties / (widths / TUNING.window))
    return np.array([(scores[lower] + scores[upper]) / 2, log_slopes, units, values[upper], trust]), offsets(counts)
