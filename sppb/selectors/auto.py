"""The default bandwidth."""

from statistics import NormalDist

import numpy as np

from sppb.arrays import effective_size, weighted_quantiles
from sppb.contracts import Problem, Selection, Selector
from sppb.selectors.plugin import moments, normal_constant


def reference_constant(problem: Problem) -> float:
    """The normal-reference constant, with a spread that outliers cannot inflate."""
    _, sigma = moments(problem.values, problem.weights)
    lower, upper = weighted_quantiles(problem.values, problem.weights, np.array([0.25, 0.75]))
    sigma = min(sigma, (upper - lower) / 1.349) if upper > lower else sigma
    return normal_constant(sigma, NormalDist().inv_cdf(problem.p or 0.5), problem.kernel.roughness)


def select(problem: Problem) -> Selection:
    size = effective_size(problem.weights)
    return Selection(reference_constant(problem) * size**-0.2, {"effective_size": size})


AUTO = Selector(
    "auto",
    select,
    transform=True,
    preserve_variance=True,
    small_sample=True,
    respect_ties=True,
    description="The default: smooths on a near-normal scale, and keeps each stratum's variance",
)
