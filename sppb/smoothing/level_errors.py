"""The standard error of the distribution function at a quantile, steadied by its variances at the levels round it."""

import math

import numpy as np

from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_density, normal_level, normal_score
from sppb.smoothing.spacings import Sorted, row_at, tie_at
from sppb.support.arrays import Floats, Ints
from sppb.support.critical_values import normal_slices
from sppb.support.jit import compiled, lean_helper

# Where the cuts lie on either side of a quantile, in multiples of their spread.
PLACES = np.delete(normal_slices(TUNING.cuts), TUNING.cuts // 2)
FOLLOWED = 2  # The cuts that come before those, at the quantile itself.


@lean_helper
def _nearest_cut(sample: Sorted, level: float) -> int:
    """The count of values that holds most nearly a level's share of the weight, parts no tie, and leaves some out."""
    target, (first, last) = level * sample.cumulative[-1], tie_at(sample.values, row_at(sample, level))
    if first == 0 or last == len(sample.values):
        return first if first else last
    return (
        first if (target - sample.cumulative[first - 1]) * (1 + 1e-9) < sample.cumulative[last - 1] - target else last
    )


@compiled
def cuts_round(sample: Sorted, levels: Floats, spread: float) -> Ints:
    """A row of cuts for each level: half a row below it and above it, and then some whose scores have a `spread`.

    The quantile follows the mean of the first two shares, so that its own row counts half. A whole count would
    overstate how far the quantiles of two nearly equal columns can part.
    """
    cuts, half = np.empty((len(levels), FOLLOWED + len(PLACES)), np.int64), 0.5 / len(sample.values)
    for k in range(len(levels)):
        cuts[k, 0], cuts[k, 1] = _nearest_cut(sample, levels[k] - half), _nearest_cut(sample, levels[k] + half)
        for j in range(len(PLACES)):
            cuts[k, FOLLOWED + j] = _nearest_cut(sample, normal_level(normal_score(levels[k]) + spread * PLACES[j]))
    return cuts


@lean_helper
def _of_clusters(level: float) -> float:
    """How the variance that clusters add changes with the level.

    Under a normal model it follows φ(z)² if their rows are hardly alike, and p(1 − p) if they are the same. This is
    the geometric mean of the two.
    """
    return normal_density(normal_score(level)) * math.sqrt(level * (1 - level))


@lean_helper
def level_variance(sample: Sorted, p: float, cuts: Ints, variances: Floats) -> tuple[float, float]:
    """The variance at level p, and the one that independent rows with these weights would give."""
    by_design = by_rows = of_clusters = relative = 0.0
    for j in range(len(cuts)):
        level, below = sample.cumulative[cuts[j] - 1] / sample.cumulative[-1], sample.squares[cuts[j] - 1]
        if 0 < level < 1:
            independent = below * (1 - level) ** 2 + (sample.squares[-1] - below) * level**2
            by_design, by_rows = by_design + variances[j], by_rows + independent
            of_clusters, relative = of_clusters + _of_clusters(level), relative + independent / (level * (1 - level))
    independent = relative / len(cuts) * p * (1 - p)
    if by_design > by_rows:
        return independent + (by_design - by_rows) / of_clusters * _of_clusters(p), independent
    return (independent * by_design / by_rows if by_rows > 0 else 0.0), independent
