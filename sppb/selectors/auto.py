"""The automatic bandwidth and scale of the bootstrap. Unless `method=` asks for that, the figures are linearised."""

from sppb.contracts import Problem, Scale, Selection, Selector
from sppb.selectors.reference import robust_constant
from sppb.smoothing.scales import invertible_scale


def scale(problem: Problem) -> Scale:
    """The scale on which the domain's values are nearly normal, so that the normal-reference bandwidth suits them."""
    return invertible_scale(problem) if problem.rests_on_quantiles else Scale()


def select(problem: Problem) -> Selection:
    """Noise would bias a statistic that does not rest on quantiles, so that gets none."""
    bandwidth = robust_constant(problem) * problem.effective_size**-0.2 if problem.rests_on_quantiles else 0.0
    return Selection(bandwidth, {"effective_size": problem.effective_size})


AUTO = Selector(
    "auto",
    select,
    scale=scale,
    method="linearised",
    transform=True,
    preserve_variance=True,
    small_sample=True,
    description="The default: follows the fitted slope of the sample's quantiles",
)
