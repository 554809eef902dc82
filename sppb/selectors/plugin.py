"""The paper's plug-in bandwidth: the best one for a quantile of normal data."""

import math

import numpy as np

from sppb.arrays import Floats, effective_size, weighted_quantiles
from sppb.contracts import Problem, Selection, Selector
from sppb.jit import compiled


def optimal_constant(density: float, log_curvature: float, roughness: float) -> float:
    """Hall, DiCiccio and Romano's C, from the density at the quantile and the second derivative of its logarithm."""
    return (roughness / (density * log_curvature**2)) ** 0.2


def normal_constant(sigma: float, z: float, roughness: float) -> float:
    """The same for a normal distribution, `z` standard deviations from its mean."""
    z = min(abs(z), 30.0)  # The density underflows further out.
    return sigma * optimal_constant(math.exp(-z * z / 2) / math.sqrt(2 * math.pi), -1.0, roughness)


@compiled
def moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The weighted mean and standard deviation. With equal weights the divisor is n − 1."""
    total = squares = mean = variance = 0.0
    for i in range(len(values)):
        total += weights[i]
        mean += weights[i] * (values[i] - values[0])
    mean = values[0] + mean / total
    for i in range(len(values)):
        share = weights[i] / total
        squares += share * share
        variance += share * (values[i] - mean) ** 2
    return mean, math.sqrt(variance / (1 - squares)) if squares < 1 else 0.0


def select(problem: Problem) -> Selection:
    mean, sigma = moments(problem.values, problem.weights)
    size = effective_size(problem.weights)
    quantile = weighted_quantiles(problem.values, problem.weights, np.array([problem.p or 0.5]))[0]
    constant = normal_constant(sigma, (quantile - mean) / sigma, problem.kernel.roughness) if sigma > 0 else 0.0
    return Selection(constant * size**-0.2, {"constant": constant, "effective_size": size})


PLUGIN = Selector("plugin", select, description="The paper's normal-reference formula")
