"""Where the default wants the variance of the distribution function: at a quantile, round it, and on a grid."""

import functools

import numpy as np

from sppb.contracts import Kernel
from sppb.engine.summaries import count_below
from sppb.methods.steady_quantiles.pooled_levels import GRID, NEARBY
from sppb.smoothing.curve import Curve, value_at
from sppb.smoothing.normal import normal_level, normal_score
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, lean_helper

ON_SCORES = 1.5  # The bandwidth on normal scores, times n^(−1/2): about one standard error of the median.


@functools.lru_cache(maxsize=64)
def kernel_points(kernel: Kernel) -> Floats:
    """The middles of equally likely slices of the kernel."""
    levels = (np.arange(NEARBY) + 0.5) / NEARBY
    low, high = np.full(NEARBY, -10.0), np.full(NEARBY, 10.0)
    for _ in range(30):
        middle = (low + high) / 2
        short = np.array([kernel.cdf(t) for t in middle.tolist()]) < levels
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2


@lean_helper
def _nearest_cut(ascending: Floats, cumulative: Floats, level: float) -> int:
    """The count of values that holds most nearly a level's share of the weight, parts no tie, and leaves some out."""
    target = level * cumulative[-1]
    value = ascending[count_below(cumulative[:-1], target, np.bool_(False))]
    before, after = count_below(ascending, value, np.bool_(False)), count_below(ascending, value, np.bool_(True))
    if before == 0 or after == len(ascending):
        return before if before else after
    return before if (target - cumulative[before - 1]) * (1 + 1e-9) < cumulative[after - 1] - target else after


@compiled
def cuts_round(
    curve: Curve, ascending: Floats, cumulative: Floats, p: float, h: float, noise: Floats
) -> tuple[Ints, float]:
    """The cuts at p, round it and on the grid, and the bandwidth in the values' units."""
    cuts, score = np.empty(1 + len(noise) + len(GRID), np.int64), normal_score(p)
    cuts[0] = _nearest_cut(ascending, cumulative, p)
    for k in range(len(noise)):
        cuts[1 + k] = _nearest_cut(ascending, cumulative, normal_level(score + h * noise[k]))
    for k in range(len(GRID)):
        cuts[1 + len(noise) + k] = _nearest_cut(ascending, cumulative, normal_level(GRID[k]))
    return cuts, (value_at(curve, score + h) - value_at(curve, score - h)) / 2
