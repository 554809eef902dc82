"""What a figure's scores say beyond its variance: how to shape its interval, and its design effect."""

import math
from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.scores import Scores
from sppb.support.arrays import Floats, Ints, over_runs, run_sizes


class UnitTotals(NamedTuple):
    """What the first-stage units' totals of some scores say.

    Attributes:
        skewness: That of their sum.
        df: The degrees of freedom that their kurtosis leaves its variance.
    """

    skewness: float = 0.0
    df: float = math.inf


class ByRow(NamedTuple):
    """The rows of some scores, with the score and the weight of each."""

    rows: Ints
    values: Floats
    weights: Floats


def by_row(scores: Scores, weights: Floats) -> ByRow:
    """For scores that have one tally and one figure. `weights` are the whole sample's."""
    ((tally, table),) = scores.items()
    values = over_runs(table[:, 0], tally.start)
    return ByRow(tally.rows, values if tally.values is None else values * tally.values, weights[tally.rows])


def simple_variance(scores: ByRow, sampling: Sampling, everyones_weights: Floats) -> float:
    """The variance that as many rows would give, if drawn from the domain at random and without replacement.

    A count would have none, since its scores are all equal. It varies by which rows fall in the domain, so it is set
    against a simple random sample as large as the whole one.
    """
    if scores.values.min() == scores.values.max():
        n, everyone, total = len(everyones_weights), everyones_weights.sum(), scores.weights.sum()
        unsampled = max(1 - n / sampling.population(everyones_weights), 0.0) * (len(scores.rows) < n)
        return float((scores.values[0] * total) ** 2 * (everyone / total - 1)) * unsampled / max(n - 1, 1)
    n, total = len(scores.rows), scores.weights.sum()
    values, shares = scores.values * total, scores.weights / total
    unsampled = max(1 - n / sampling.population(scores.weights), 0.0)
    return float(shares @ (values - shares @ values) ** 2) * unsampled / max(n - 1, 1)


def independent_variance(scores: ByRow, sampling: Sampling) -> float:
    """The variance that rows with these weights would give, if each were drawn by itself."""
    _, values, weights = scores
    terms = weights * (values - weights @ values / weights.sum())
    return float((terms * terms) @ np.maximum(1 - 1 / (weights * sampling.units_per_weight), 0.0))


def unit_totals(scores: ByRow, sampling: Sampling) -> UnitTotals:
    units, totals = sampling.unit[scores.rows], scores.weights * scores.values
    if sampling.clustered:
        reached = np.bincount(units).nonzero()[0]
        units, totals = reached, np.bincount(units, totals)[reached]
    stratum = sampling.start.searchsorted(units, side="right") - 1
    if sampling.design is None or sampling.design.fixed_size:
        sizes = run_sizes(sampling.start)
        totals = totals - (np.bincount(stratum, totals, len(sizes)) / sizes)[stratum]
    totals = totals / (np.abs(totals).max() or 1.0)  # Their fourth powers could overflow.
    # Under sampling without replacement, a unit adds these multiples of its powers to the cumulants.
    correction, squares = 1 - sampling.pi[units], totals * totals
    parts = correction * squares
    if not (variance := float(parts.sum())) > 0:
        return UnitTotals()
    skewness = float((parts * correction) @ totals) / variance**1.5
    excess = float((parts * correction) @ parts) / variance**2 - 1 / int(np.count_nonzero(parts))
    df = 2 / excess if excess > 1e-12 else math.inf
    return UnitTotals(skewness, df)
