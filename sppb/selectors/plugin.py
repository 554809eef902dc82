"""The paper's plug-in bandwidth: the best one for a quantile of normal data."""

from sppb.contracts import Problem, Selection, Selector
from sppb.engine.summaries import moments, quantile_at, running_total
from sppb.selectors.reference import normal_constant
from sppb.support.arrays import Floats, read_only
from sppb.support.jit import compiled


@compiled
def _constant(ascending: Floats, weights: Floats, p: float, roughness: float) -> float:
    mean, sigma = moments(ascending, weights)
    quantile = quantile_at(ascending, running_total(weights), p)
    return normal_constant(sigma, (quantile - mean) / sigma, roughness) if sigma > 0 else 0.0


def select(problem: Problem) -> Selection:
    values, weights, size = read_only(problem.values), read_only(problem.weights), problem.effective_size
    constant = _constant(values, weights, problem.p or 0.5, problem.kernel.roughness)
    return Selection(constant * size**-0.2, {"constant": constant, "effective_size": size})


PLUGIN = Selector("plugin", select, description="The paper's normal-reference formula")
