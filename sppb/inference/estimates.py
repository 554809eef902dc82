"""The last step for every estimand: its standard error and its interval."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sppb.estimands.estimand import Estimand, Heading
from sppb.inference.combining import combine
from sppb.inference.figures import Figure
from sppb.inference.intervals import interval_offsets, on_logarithms
from sppb.support.critical_values import student

FEW_DEGREES = 30  # With fewer, resamples have too few outcomes, and their tails are shorter than the normal's.


class Estimate(NamedTuple):
    """One row of a result.

    Attributes:
        heading: What it is about.
        figure: The estimate and its error.
        standard_error: The figure's standard error.
        low, high: The ends of the interval.
        imputations: The estimates that were pooled into it, if any.
    """

    heading: Heading
    figure: Figure
    standard_error: float
    low: float
    high: float
    imputations: tuple["Estimate", ...] = ()


def _offsets(figure: Figure, level: float) -> tuple[float, float]:
    """What is added to the estimate for the two ends of its interval."""
    standard_error, interval = figure.standard_error, figure.interval.kind
    if (path := figure.interval.path) is not None and interval != "normal":
        return (-path[-1], -path[0]) if interval == "basic" else (path[0], path[-1])
    widening, z, critical = figure.interval.widening, student(math.inf, level), student(figure.interval.df, level)
    if interval in ("normal", "t") or (figure.error.loading and not figure.standard_error):
        return -critical * widening * standard_error, critical * widening * standard_error
    (below,), (above,) = interval_offsets(figure.errors[np.newaxis], interval, level)
    if figure.interval.df < FEW_DEGREES and 0 < above - below < 2 * z * standard_error:
        widening *= 2 * z * standard_error / (above - below)
    return below * widening * critical / z, above * widening * critical / z


@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def summarise(estimands: Sequence[Estimand], parts: Sequence[Sequence[Figure]], level: float) -> list[Estimate]:
    """The estimate of each estimand, from the figures of its parts."""
    estimates = []
    for estimand, figure in zip(estimands, combine(estimands, parts, level), strict=True):
        interval = figure.interval
        below, above = (0.0, 0.0) if interval.ends else _offsets(figure, level)
        # The percentiles of the replicates are the same on any scale.
        if estimand.heading.is_logarithmic and (interval.path is not None or interval.kind != "percentile"):
            below, above = on_logarithms(figure.estimate, np.array([below, above]))
            if interval.path is not None:
                figure = replace(figure, interval=interval._replace(path=on_logarithms(figure.estimate, interval.path)))
        low, high = interval.ends or (figure.estimate + below, figure.estimate + above)
        low, high = max(low, interval.bounds[0]), min(high, interval.bounds[1])
        estimates.append(Estimate(estimand.heading, figure, figure.standard_error, float(low), float(high)))
    return estimates
