"""When an imputation biases an estimate, or its standard error."""

import math

import numpy as np

from sppb.estimands.basic import TOTAL
from sppb.estimands.distributions import Distribution
from sppb.samples.single_imputation import HOT_DECK
from sppb.support.arrays import run_sizes, run_starts

UNLIKE = 3.5  # Standard deviations between the mean ranks of the imputed values and of the observed ones.

DISTORTED = (
    "imputed predictions vary less than true values, which biases any figure but a mean or a total; the standard error "
    "includes an estimate of that bias"
)
FROM_ELSEWHERE = (
    "within their classes, the imputed values here differ from the observed ones, as when donors came from other "
    "domains; the standard error does not include the bias that this may give"
)
KEPT_INSIDE = (
    "if the imputed values themselves define this domain, resamples do not move rows into or out of it, so the "
    "standard error of a total or a count is too small; the indicator 'total' allows for that under bandwidth auto"
)


def _rank_score(distribution: Distribution) -> float:
    """A weighted rank test that, within the classes, a domain's imputed values are like its observed ones."""
    nonresponse, rows = distribution.domain.nonresponse, distribution.rows
    assert nonresponse is not None
    start = run_starts(distribution.values)
    ranks = np.repeat((start[1:] + start[:-1]) / 2, run_sizes(start))
    group, imputed = nonresponse.group[rows], nonresponse.recipient[rows]
    sizes = np.maximum(np.bincount(group), 1)
    ranks -= (np.bincount(group, ranks) / sizes)[group]
    contrasts = (imputed - (np.bincount(group, imputed) / sizes)[group]) * distribution.weights
    terms = contrasts / distribution.weights.mean() * ranks
    return float(terms.sum()) / (math.sqrt(terms @ terms) or 1.0)


def _may_be_a_total(distribution: Distribution) -> bool:
    """Whether the total is wanted, or a statistic of the user's own."""
    statistic = distribution.statistic
    return statistic is not None and (statistic is TOTAL or not (statistic.influence or statistic.rests_on_quantiles))


def imputation_caution(distribution: Distribution, linearised: bool) -> str | None:
    nonresponse = distribution.domain.nonresponse
    if distribution.is_distorted:
        return DISTORTED
    if nonresponse is None or nonresponse.method != HOT_DECK:
        return None
    if not linearised and _may_be_a_total(distribution) and nonresponse.limits(distribution.rows):
        return KEPT_INSIDE
    return FROM_ELSEWHERE if abs(_rank_score(distribution)) > UNLIKE else None
