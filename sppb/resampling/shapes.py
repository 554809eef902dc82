"""What a figure's scores say beyond its variance: its skewness, and its variance under simple random sampling."""

import math

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.scores import Scores
from sppb.support.arrays import Floats, Ints, over_runs, run_sizes


def _by_row(scores: Scores) -> tuple[Ints, Floats]:
    """The rows of scores that have one tally and one figure, and the score of each."""
    ((tally, table),) = scores.items()
    values = over_runs(table[:, 0], tally.start)
    return tally.rows, values if tally.values is None else values * tally.values


def simple_variance(scores: Scores, sampling: Sampling, weights: Floats) -> float:
    """The variance that as many rows would give, if drawn from the domain at random and without replacement."""
    rows, values = _by_row(scores)
    weights, n = weights[rows], len(rows)
    values, shares = values * weights.sum(), weights / weights.sum()
    unsampled = max(1 - n / sampling.population(weights), 0.0)
    return float(shares @ (values - shares @ values) ** 2) * unsampled / max(n - 1, 1)


def skewness_and_df(scores: Scores, sampling: Sampling, weights: Floats) -> tuple[float, float]:
    """The skewness of a total, and the degrees of freedom that the kurtosis of its units leaves its variance."""
    rows, values = _by_row(scores)
    units, first, index = np.unique(sampling.unit[rows], return_index=True, return_inverse=True)
    totals: Floats = np.bincount(index, weights[rows] * values)
    stratum = sampling.stratum[rows[first]]
    if sampling.design is None or sampling.design.fixed_size:
        sizes = run_sizes(sampling.start)
        totals = totals - (np.bincount(stratum, totals, len(sizes)) / sizes)[stratum]
    # Under sampling without replacement, a unit adds these multiples of its powers to the cumulants.
    correction, squares = 1 - sampling.pi[units], totals * totals
    parts = correction * squares
    if not (variance := float(parts.sum())) > 0:
        return 0.0, math.inf
    skewness = float((parts * correction) @ totals) / variance**1.5
    excess = float((parts * correction) @ parts) / variance**2 - 1 / int(np.count_nonzero(parts))
    return skewness, 2 / excess if excess > 1e-12 else math.inf
