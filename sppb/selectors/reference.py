"""The constant C of h = C · n^(−1/5) that is best for a quantile of normal data."""

import math
from collections.abc import Sequence
from itertools import groupby
from statistics import NormalDist

from sppb.contracts import Problem
from sppb.engine.summaries import moments, quantiles_at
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


def robust_constants(problems: Sequence[Problem]) -> list[float]:
    """The normal constant of each problem, with a spread that outliers cannot inflate."""
    constants = []
    for own in by_domain(problems):
        sigma, (lower, upper) = (
            moments(own[0].values, own[0].weights)[1],
            quantiles_at(own[0].values, own[0].cumulative, [0.25, 0.75]),
        )
        sigma = min(sigma, float(upper - lower) / NORMAL_IQR) if upper > lower else sigma
        constants += [normal_constant(sigma, NormalDist().inv_cdf(one.p or 0.5), one.kernel.roughness) for one in own]
    return constants


def by_domain(problems: Sequence[Problem]) -> list[list[Problem]]:
    """The runs of problems that have the same values and weights, and so share their moments."""
    return [list(own) for _, own in groupby(problems, lambda one: (id(one.values), id(one.weights)))]
