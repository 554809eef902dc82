"""The constant C of h = C · n^(−1/5) that is best for a quantile of normal data."""

import math
from statistics import NormalDist

from sppb.contracts import Problem
from sppb.engine.summaries import moments, quantile_at, running_total
from sppb.support.arrays import Floats, read_only
from sppb.support.jit import compiled

NORMAL_IQR = 1.349


@compiled
def optimal_constant(density: float, log_curvature: float, roughness: float) -> float:
    """Hall, DiCiccio and Romano's C, from the density at the quantile and the second derivative of its logarithm."""
    return (roughness / (density * log_curvature**2)) ** 0.2


@compiled
def normal_constant(sigma: float, z: float, roughness: float) -> float:
    """The optimal constant for a normal distribution, `z` standard deviations from its mean."""
    z = min(abs(z), 30.0)  # The density underflows further out.
    return sigma * optimal_constant(math.exp(-z * z / 2) / math.sqrt(2 * math.pi), -1.0, roughness)


@compiled
def _robust_spread(ascending: Floats, weights: Floats) -> float:
    cumulative, sigma = running_total(weights), moments(ascending, weights)[1]
    between = quantile_at(ascending, cumulative, 0.75) - quantile_at(ascending, cumulative, 0.25)
    return min(sigma, between / NORMAL_IQR) if between > 0 else sigma


def robust_constant(problem: Problem) -> float:
    """The normal constant, with a spread that outliers cannot inflate."""
    sigma = _robust_spread(read_only(problem.values), read_only(problem.weights))
    return normal_constant(sigma, NormalDist().inv_cdf(problem.p or 0.5), problem.kernel.roughness)
