"""The last step for every estimand: its standard error and its interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sppb.estimands.records import Estimand, Heading
from sppb.inference.figures import Figure, combine
from sppb.inference.intervals import interval_offsets
from sppb.support.arrays import root_mean_squares
from sppb.support.distributions import student


class Estimate(NamedTuple):
    """One row of a result.

    Attributes:
        heading: What it is about.
        figure: The estimate and its replicates.
        standard_error: The root mean square of their errors.
        low, high: The ends of the interval.
        imputations: The estimates that were pooled into it, if any.
    """

    heading: Heading
    figure: Figure
    standard_error: float
    low: float
    high: float
    imputations: tuple["Estimate", ...] = ()


@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def summarise(
    estimands: Sequence[Estimand], parts: Sequence[Sequence[Figure]], interval: str, level: float
) -> list[Estimate]:
    """The estimate of each estimand, from the figures of its parts."""
    figures = list(map(combine, estimands, parts))
    errors = np.array([figure.errors for figure in figures])
    standard_errors, (below, above) = root_mean_squares(errors), interval_offsets(errors, interval, level)
    estimates = []
    for k, (estimand, figure) in enumerate(zip(estimands, figures, strict=True)):
        replicates = figure.replicates
        widening = replicates.widening * (
            student(figure.df, level) / student(math.inf, level) if interval == "t" else 1
        )
        low, high = replicates.ends or (figure.estimate + widening * below[k], figure.estimate + widening * above[k])
        low, high = max(low, replicates.bounds[0]), min(high, replicates.bounds[1])
        error = standard_errors[k] if replicates.standard_error is None else replicates.standard_error
        estimates.append(Estimate(estimand.heading, figure, float(error), float(low), float(high)))
    return estimates
