"""The constant C of h = C · n^(−1/5) that is best for a quantile of normal data."""

import math

import numpy as np

from sppb.support.arrays import Floats
from sppb.support.jit import compiled, helper, summing_helper


@compiled
def optimal_constant(density: float, log_curvature: float, roughness: float) -> float:
    """Hall, DiCiccio and Romano's C, from the density at the quantile and the second derivative of its logarithm."""
    return (roughness / (density * log_curvature**2)) ** 0.2


@compiled
def normal_constant(sigma: float, z: float, roughness: float) -> float:
    """The optimal constant for a normal distribution, `z` standard deviations from its mean."""
    z = min(abs(z), 30.0)  # The density underflows further out.
    return sigma * optimal_constant(math.exp(-z * z / 2) / math.sqrt(2 * math.pi), -1.0, roughness)


@helper
def distance_of_level(p: float) -> float:
    """Equals `abs(scipy.special.ndtri(p))`, by Newton's method on the logarithm of the normal tail."""
    wanted = math.log(max(min(p, 1 - p), 1e-300))
    z = math.sqrt(-2 * wanted)
    for _ in range(8):
        tail = math.erfc(z / math.sqrt(2)) / 2
        z += (math.log(tail) - wanted) * tail * math.sqrt(2 * math.pi) / math.exp(-z * z / 2)
    return z


@helper
def running_total(weights: Floats) -> Floats:
    """Equals `np.cumsum(weights)`, which takes longer to compile."""
    totals, total = np.empty(len(weights)), 0.0
    for i in range(len(weights)):
        total += weights[i]
        totals[i] = total
    return totals


@summing_helper
def mean_deviation_and_size(values: Floats, weights: Floats, total: float) -> tuple[float, float, float]:
    """The weighted mean and standard deviation, and Kish's effective size. With equal weights the divisor is n − 1."""
    offset = squared_shares = squares = 0.0
    per_weight = 1 / total
    for i in range(len(values)):
        share = weights[i] * per_weight
        offset += share * (values[i] - values[0])
        squared_shares += share * share
    mean = values[0] + offset
    for i in range(len(values)):
        squares += weights[i] * per_weight * (values[i] - mean) ** 2
    return mean, math.sqrt(squares / (1 - squared_shares)) if squared_shares < 1 else 0.0, 1 / squared_shares
