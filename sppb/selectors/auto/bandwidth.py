"""The default's bandwidth."""

from sppb.contracts import Problem, Selection
from sppb.selectors.auto.scale import RankScale, Unsmoothed
from sppb.selectors.reference import robust_constant

# On normal scores the curve does most of the smoothing. More noise would blur the values' relation to the design.
ON_SCORES = 1.5  # Times n^(−1/2): about one standard error of the median.


def select(problem: Problem) -> Selection:
    size = problem.effective_size
    if isinstance(problem.scale, RankScale):
        bandwidth = ON_SCORES * size**-0.5
    elif isinstance(problem.scale, Unsmoothed) or not problem.rests_on_quantiles:
        bandwidth = 0.0
    else:
        bandwidth = robust_constant(problem) * size**-0.2
    return Selection(bandwidth, {"effective_size": size}, on_ranks=isinstance(problem.scale, RankScale))
