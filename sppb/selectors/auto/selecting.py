"""The default's first steps: it fits a curve to each domain, and says where the distribution function is wanted."""

import functools

import numpy as np

from sppb.contracts import Kernel, Problem, Scale, Selection
from sppb.engine.summaries import count_below
from sppb.selectors.auto.spread import warning_for_a_statistic
from sppb.selectors.auto.variance import GRID, NEARBY
from sppb.selectors.reference import robust_constant
from sppb.smoothing.curve import Curve, fit_curve, value_at
from sppb.smoothing.normal import normal_level, normal_score
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.jit import compiled, lean_helper

ON_SCORES = 1.5  # The bandwidth on normal scores, times n^(−1/2): about one standard error of the median.
CAUTION = 1.5  # See `fit_curve`.


class Fitted(Scale):
    """The original scale, with the curve through a domain's normal quantile plot. Equal values have no curve."""

    name = "normal scores"

    def __init__(self, problem: Problem) -> None:
        assert problem.sampling is not None
        self.values, self.cumulative = read_only(problem.values), problem.cumulative
        self.fit = None
        if self.values[0] < self.values[-1]:
            population = problem.sampling.population(problem.weights)
            self.fit = fit_curve(self.values, read_only(problem.weights), population, CAUTION)


class Unsmoothed(Scale):
    """The original scale, for a statistic that is not a quantile, or a quantile that cannot be linearised."""


def fit_scale(problem: Problem) -> Scale:
    return Unsmoothed() if problem.p is None or not problem.has_influence else Fitted(problem)


@functools.lru_cache(maxsize=64)
def _kernel_points(kernel: Kernel) -> Floats:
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
def _cuts(curve: Curve, ascending: Floats, cumulative: Floats, p: float, h: float, noise: Floats) -> tuple[Ints, float]:
    """The cuts at p, round it and on the grid, and the bandwidth in the values' units."""
    cuts, score = np.empty(1 + len(noise) + len(GRID), np.int64), normal_score(p)
    cuts[0] = _nearest_cut(ascending, cumulative, p)
    for k in range(len(noise)):
        cuts[1 + k] = _nearest_cut(ascending, cumulative, normal_level(score + h * noise[k]))
    for k in range(len(GRID)):
        cuts[1 + len(noise) + k] = _nearest_cut(ascending, cumulative, normal_level(GRID[k]))
    return cuts, (value_at(curve, score + h) - value_at(curve, score - h)) / 2


def select(problem: Problem) -> Selection:
    size, scale = problem.effective_size, problem.scale
    diagnostics = {"effective_size": size}
    if isinstance(scale, Unsmoothed):
        return Selection(0.0, diagnostics, linearised=problem.has_influence, warning=warning_for_a_statistic(problem))
    if not isinstance(scale, Fitted):  # The user turned `transform` off.
        return Selection(robust_constant(problem) * size**-0.2 if problem.rests_on_quantiles else 0.0, diagnostics)
    if scale.fit is None:
        return Selection(0.0, diagnostics, linearised=True, cuts=np.zeros(1, np.int64))
    noise, h = _kernel_points(problem.kernel), ON_SCORES * size**-0.5
    cuts, bandwidth = _cuts(scale.fit[0], scale.values, scale.cumulative, problem.p or 0.5, h, noise)
    return Selection(bandwidth, diagnostics, linearised=True, cuts=cuts)
