"""The automatic bandwidth and scale of the bootstrap. Unless `method=` asks for that, the figures are linearised."""

from sppb.contracts import Problem, Scale, Selector
from sppb.engine.summaries import quantile_at
from sppb.selectors.reference import distance_of_level, mean_deviation_and_size, normal_constant, running_total
from sppb.smoothing.scales import invertible_scale
from sppb.support.arrays import Floats
from sppb.support.jit import compiled

NORMAL_IQR = 1.349


def scale(problem: Problem) -> Scale:
    """The scale on which the domain's values are nearly normal, so that the normal-reference bandwidth suits them."""
    return invertible_scale(problem) if problem.rests_on_quantiles else Scale()


@compiled
def robust_bandwidth(values: Floats, weights: Floats, p: float, roughness: float) -> float:
    """The best bandwidth for normal data, with a spread that outliers cannot inflate."""
    cumulative = running_total(weights)
    _, sigma, size = mean_deviation_and_size(values, weights, cumulative[-1])
    iqr = quantile_at(values, cumulative, 0.75) - quantile_at(values, cumulative, 0.25)
    spread = min(sigma, iqr / NORMAL_IQR) if iqr > 0 else sigma
    return normal_constant(spread, distance_of_level(p), roughness) * size**-0.2


AUTO = Selector(
    "auto",
    bandwidth=robust_bandwidth,
    only_quantiles=True,
    scale=scale,
    method="linearised",
    transform=True,
    preserve_variance=True,
    small_sample=True,
    description="The default: follows the fitted slope of the sample's quantiles",
)
