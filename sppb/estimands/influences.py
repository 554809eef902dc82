"""The figures of an estimator to first order: their scores, and what those say of their intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.engine.ranked import Ranked
from sppb.engine.runs import cells_of
from sppb.estimands.scores import Scores, total_scores
from sppb.samples.domains import Domains
from sppb.samples.survey import Survey
from sppb.support.arrays import Bools, Floats, Ints, over_runs, run_index, run_sizes

ROUNDING = 1e-24  # A unit with less than this share of a variance adds none.

StandardErrors = Callable[[Scores], Floats]  # Those of some totals, by the sample's design or its replicate weights.


class Moments(NamedTuple):
    """What the rows' scores say of each figure, beyond its variance.

    Attributes:
        simple: Its standard error if as many rows were drawn from the domain at random and without replacement.
        independent: Its standard error if rows with these weights were each drawn by itself.
        skewness: That of the sum of the first-stage units' totals.
        df: The degrees of freedom that the kurtosis of those totals leaves its variance.
    """

    simple: Floats
    independent: Floats
    skewness: Floats
    df: Floats


@dataclass(frozen=True, eq=False)
class Influences:
    """The figures of an estimator, to first order. A number stands for a column that has it for every figure.

    Attributes:
        scores: Their scores.
        main: Those of each figure's main term, in any unit. It gives the design effect and the interval's shape.
        moments: Those of the main term, in that unit.
        is_skewed: The main term's skewness is the figure's.
        remainder: The standard deviation that no score accounts for, where ties make the figure jump.
        slope_variance: The variance of the logarithm of a fitted slope by which the scores were multiplied.
        is_ratio: It is a ratio of two positive totals, whose error grows with it.
        bias, bias_error: An estimate of the figure's bias, and that estimate's standard error.
        jumps: Given a row of multiples of each standard error, how far the figure moves there, if ties matter.
            It is NaN for the others.
        unseen: What the far values of a long tail, which most samples lack, would add to it.
        slack: What rounded values add to each side of its interval.
    """

    scores: Scores
    main: Scores
    moments: Moments
    is_skewed: Bools | bool = True
    remainder: Floats | float = 0.0
    slope_variance: Floats | float = 0.0
    is_ratio: Bools | bool = False
    bias: Floats | float = 0.0
    bias_error: Floats | float = 0.0
    jumps: Callable[[Floats], Floats] | None = None
    unseen: Floats | float = 0.0
    slack: Floats | float = 0.0


def unsampled_shares(ranked: Ranked, sampling: Sampling) -> Floats:
    """The finite population correction of each domain."""
    units = sampling.units_of(ranked.rows)
    return np.maximum(1 - ranked.n / (ranked.sums(ranked.weights * units) if units.ndim else ranked.size * units), 0.0)


def unsampled_by_row(ranked: Ranked, sampling: Sampling) -> Floats:
    portions = 1.0 if ranked.portions is None else ranked.portions
    return np.maximum(1 - portions / (ranked.weights * sampling.units_of(ranked.rows)), 0.0)


def _simple_variances(ranked: Ranked, scores: Floats, centred: Floats, survey: Survey) -> Floats:
    """A count would have none, since its scores are all equal.

    It varies by which rows fall in the domain, so it is set against a simple random sample as large as the whole one
    of its periods.
    """
    sampling, first = survey.sampling, scores[ranked.start[:-1]]
    of_mean = ranked.means(centred**2) / np.maximum(ranked.n - 1, 1) * unsampled_shares(ranked, sampling)
    if not (is_count := ranked.reduced(np.minimum, scores, 0) == ranked.reduced(np.maximum, scores, 0)).any():
        return of_mean
    sizes = np.bincount(sampling.period, survey.counted_weights)
    _, periods, start = cells_of(sampling.period[ranked.rows], ranked.start, len(sizes))
    of_periods = np.array([np.bincount(sampling.period), sizes, sizes * sampling.units_per_weight])
    n, everyone, population = np.add.reduceat(of_periods[:, periods], start[:-1], axis=1)
    of_count = first**2 * (everyone / ranked.size - 1) * (ranked.n < n) / np.maximum(n - 1, 1)
    return np.where(is_count, of_count * np.maximum(1 - n / population, 0.0), of_mean)


def _skewness_and_df(ranked: Ranked, totals: Floats, sampling: Sampling) -> tuple[Floats, Floats]:
    units, start = sampling.unit[ranked.rows], ranked.start
    if sampling.clustered:
        cell, units, start = cells_of(units, start, len(sampling.pi))
        totals = np.bincount(cell, totals)
    if sampling.design is None or sampling.design.fixed_size:
        cell, strata, _ = cells_of(run_index(sampling.start)[units], start, len(sampling.start) - 1)
        totals = totals - (np.bincount(cell, totals) / run_sizes(sampling.start)[strata])[cell]
    # Under sampling without replacement, a unit adds these multiples of its powers to the cumulants.
    correction = 1 - sampling.pi[units]
    parts = correction * totals * totals
    variance, third, fourth = np.add.reduceat(
        [parts, parts * correction * totals, parts * correction * parts], start[:-1], axis=1
    )
    count = np.add.reduceat(parts > ROUNDING * over_runs(variance, start), start[:-1], dtype=float)
    excess = fourth / variance**2 - 1 / count
    return np.where(variance > 0, third / variance**1.5, 0.0), np.where(excess > 1e-12, 2 / excess, math.inf)


@np.errstate(divide="ignore", invalid="ignore")
def moments_of(ranked: Ranked, scores: Floats, units: Floats, survey: Survey) -> Moments:
    """For a figure in each domain, whose entries have some scores of about 1 at most, in multiples of its unit."""
    centred, shares, units = scores - ranked.spread(ranked.means(scores)), ranked.shares, units * ranked.size
    independent = ranked.sums((shares * centred) ** 2 * unsampled_by_row(ranked, survey.sampling))
    simple = _simple_variances(ranked, scores, centred, survey)
    skewness, df = _skewness_and_df(ranked, shares * scores, survey.sampling)
    return Moments(np.sqrt(simple) * units, np.sqrt(independent) * units, skewness, df)


def moments_of_shares(ranked: Ranked, counts: Ints, survey: Survey) -> Moments:
    """For the share of each domain's weight that a count of its smallest values holds."""
    is_below = np.arange(len(ranked.rows)) < ranked.spread(ranked.start[:-1] + counts)
    return moments_of(ranked, is_below - ranked.spread(ranked.share_of(ranked.each, counts)), 1 / ranked.size, survey)


def influences_of_derivatives(domains: Domains, derivatives: Floats) -> Influences:
    """For a figure in each domain, from its derivative with respect to the weight of each entry."""
    scores = total_scores(domains.ranked, derivatives, domains.nonresponse)
    assert scores.bins[0].values is not None
    moments = moments_of(domains.ranked, scores.bins[0].values, scores.coefficient, domains.survey)
    return Influences(scores, scores, moments)
