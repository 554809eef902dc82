"""The last step for every estimand: its standard error and its interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sppb.estimands.records import Estimand, Heading
from sppb.inference.figures import Figure, combine
from sppb.inference.intervals import interval_offsets, root_mean_squares


class Estimate(NamedTuple):
    """One row of a result.

    Attributes:
        heading: What it is about.
        figure: The estimate and its replicates.
        standard_error: The root mean square of their errors.
        low, high: The ends of the interval.
    """

    heading: Heading
    figure: Figure
    standard_error: float
    low: float
    high: float


@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def summarise(
    estimands: Sequence[Estimand], parts: Sequence[Sequence[Figure]], interval: str, level: float
) -> list[Estimate]:
    """The estimate of each estimand, from the figures of its parts."""
    figures = list(map(combine, estimands, parts))
    errors = np.array([figure.replicates.errors for figure in figures])
    standard_errors, (below, above) = root_mean_squares(errors), interval_offsets(errors, interval, level)
    estimates = []
    for k, (estimand, figure) in enumerate(zip(estimands, figures, strict=True)):
        replicates = figure.replicates
        low, high = replicates.ends or figure.estimate + replicates.widening * np.array([below[k], above[k]])
        low, high = (
            max(low, replicates.bounds[0], estimand.bounds[0]),
            min(high, replicates.bounds[1], estimand.bounds[1]),
        )
        estimates.append(Estimate(estimand.heading, figure, float(standard_errors[k]), float(low), float(high)))
    return estimates
