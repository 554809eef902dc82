"""The automatic bandwidth and scale of the bootstrap. Unless `method=` asks for that, the figures are linearised."""

from collections.abc import Sequence

from sppb.contracts import Problem, Scale, Selection, Selector
from sppb.selectors.reference import robust_constants
from sppb.smoothing.scales import invertible_scale


def scale(problem: Problem) -> Scale:
    """The scale on which the domain's values are nearly normal, so that the normal-reference bandwidth suits them."""
    return invertible_scale(problem) if problem.rests_on_quantiles else Scale()


def select_all(problems: Sequence[Problem]) -> list[Selection]:
    """Noise would bias a statistic that does not rest on quantiles, so that gets none."""
    return [
        Selection(constant * one.effective_size**-0.2 * one.rests_on_quantiles, {"effective_size": one.effective_size})
        for one, constant in zip(problems, robust_constants(problems), strict=True)
    ]


def select(problem: Problem) -> Selection:
    return select_all([problem])[0]


AUTO = Selector(
    "auto",
    select,
    select_all=select_all,
    scale=scale,
    method="linearised",
    transform=True,
    preserve_variance=True,
    small_sample=True,
    description="The default: follows the fitted slope of the sample's quantiles",
)
