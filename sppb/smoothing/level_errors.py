"""The standard error of the distribution function at a quantile, steadied by its variances at the levels round it."""

import math

import numpy as np

from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_level, normal_score
from sppb.smoothing.spacings import Sorted, part_of, row_at, tie_at
from sppb.support.arrays import Floats, Ints
from sppb.support.critical_values import normal_slices
from sppb.support.jit import compiled, helper

# Where the cuts lie on either side of a quantile, in multiples of their spread.
PLACES = np.delete(normal_slices(TUNING.cuts), TUNING.cuts // 2)
FOLLOWED = 2  # The cuts that come before those, at the quantile itself.


@helper
def _nearest_cut(sample: Sorted, level: float) -> int:
    """The count of values that holds most nearly a level's share of the weight, parts no tie, and leaves some out."""
    target, (first, last) = level * sample.cumulative[-1], tie_at(sample.values, row_at(sample, level))
    if first == 0 or last == len(sample.values):
        return first if first else last
    return (
        first if (target - sample.cumulative[first - 1]) * (1 + 1e-9) < sample.cumulative[last - 1] - target else last
    )


@compiled
def cuts_round(domains: Sorted, start: Ints, domain: Ints, levels: Floats, spreads: Floats) -> Ints:
    """A row of cuts for each level: a row below it and above it, and then some whose scores have a spread.

    The quantile follows the mean of the first two shares, so that the rows nearest to it count half. A whole count
    would overstate how far the quantiles of two nearly equal columns can part.
    """
    cuts = np.empty((len(levels), FOLLOWED + len(PLACES)), np.int64)
    for k in range(len(levels)):
        sample, score = part_of(domains, start, domain[k]), normal_score(levels[k])
        row = 1 / len(sample.values)
        cuts[k, 0], cuts[k, 1] = _nearest_cut(sample, levels[k] - row), _nearest_cut(sample, levels[k] + row)
        for j in range(len(PLACES)):
            cuts[k, FOLLOWED + j] = _nearest_cut(sample, normal_level(score + spreads[k] * PLACES[j]))
    return cuts


@helper
def _of_clusters(level: float) -> float:
    """How the variance that clusters add changes with the level, up to a constant.

    Under a normal model it follows φ(z)² if their rows are hardly alike, and p(1 − p) if they are the same. This is
    the geometric mean of the two.
    """
    return math.exp(-(normal_score(level) ** 2) / 2) * math.sqrt(level * (1 - level))


@compiled
def level_variances(
    domains: Sorted, start: Ints, domain: Ints, levels: Floats, cuts: Ints, variances: Floats
) -> Floats:
    """A row of the variances at some levels, from those at their cuts, and a row of those of independent rows."""
    found, cumulative, squares = np.empty((2, len(levels))), domains.cumulative, domains.squares
    for k in range(len(levels)):
        first, last, p = start[domain[k]], start[domain[k] + 1] - 1, levels[k]
        by_design = by_rows = of_clusters = relative = 0.0
        for j in range(cuts.shape[1]):
            level, below = cumulative[first + cuts[k, j] - 1] / cumulative[last], squares[first + cuts[k, j] - 1]
            if 0 < level < 1:
                of_rows = below * (1 - level) ** 2 + (squares[last] - below) * level**2
                by_design, by_rows = by_design + variances[k, j], by_rows + of_rows
                of_clusters, relative = of_clusters + _of_clusters(level), relative + of_rows / (level * (1 - level))
        found[1, k] = independent = relative / cuts.shape[1] * p * (1 - p)
        if by_design > by_rows:
            found[0, k] = independent + (by_design - by_rows) / of_clusters * _of_clusters(p)
        else:
            found[0, k] = independent * by_design / by_rows if by_rows > 0 else 0.0
    return found
