"""The paper's plug-in bandwidth: the best one for a quantile of normal data."""

from sppb.contracts import Selector
from sppb.engine.summaries import quantile_at
from sppb.selectors.reference import mean_deviation_and_size, normal_constant, running_total
from sppb.support.arrays import Floats
from sppb.support.jit import compiled


@compiled
def bandwidth(values: Floats, weights: Floats, p: float, roughness: float) -> float:
    cumulative = running_total(weights)
    mean, sigma, size = mean_deviation_and_size(values, weights, cumulative[-1])
    if not sigma > 0:
        return 0.0
    return normal_constant(sigma, (quantile_at(values, cumulative, p) - mean) / sigma, roughness) * size**-0.2


PLUGIN = Selector("plugin", bandwidth=bandwidth, description="The paper's normal-reference formula")
