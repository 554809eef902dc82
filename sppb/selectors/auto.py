"""The default bandwidth."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from sppb.arrays import effective_size, weighted_quantiles
from sppb.contracts import Problem, Selection, Selector
from sppb.selectors.plugin import moments, normal_constant

if TYPE_CHECKING:
    from sppb.job import Job

# On normal scores the curve does most of the smoothing. More noise would blur the values' relation to the design.
ON_SCORES = 1.5  # Times n^(−1/2): about one standard error of the median.


def reference_constant(problem: Problem) -> float:
    """The normal-reference constant, with a spread that outliers cannot inflate."""
    _, sigma = moments(problem.values, problem.weights)
    lower, upper = weighted_quantiles(problem.values, problem.weights, np.array([0.25, 0.75]))
    sigma = min(sigma, (upper - lower) / 1.349) if upper > lower else sigma
    return normal_constant(sigma, NormalDist().inv_cdf(problem.p or 0.5), problem.kernel.roughness)


def select(problem: Problem) -> Selection:
    """The bandwidth for values that may be far from normal."""
    size = effective_size(problem.weights)
    return Selection(reference_constant(problem) * size**-0.2, {"effective_size": size})


class Auto(Selector):
    """Moves the values onto a smooth quantile curve, and adds a little noise there."""

    def _select_all(self, job: Job) -> list[Selection | float]:
        if not job.options.transform:
            return super()._select_all(job)
        sizes = [(effective_size(part.weights), part.ranked) for part in job.parts]
        return [
            Selection(ranked * ON_SCORES * n**-0.5, {"effective_size": n}) for n, ranked in sizes for _ in job.levels
        ]

    def _uses_ranks(self) -> bool:
        return True


AUTO = Auto(
    "auto",
    select,
    transform=True,
    preserve_variance=True,
    small_sample=True,
    description="The default: smooths along a curve fitted to the sample's quantiles",
)
