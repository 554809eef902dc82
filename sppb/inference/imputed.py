"""When an imputation biases an estimate."""

import math

import numpy as np

from sppb.estimands.distributions import Distribution
from sppb.samples.imputed import HOT_DECK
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


def imputation_caution(distribution: Distribution) -> str | None:
    nonresponse = distribution.domain.nonresponse
    if distribution.is_distorted:
        return DISTORTED
    if nonresponse and nonresponse.method == HOT_DECK and abs(_rank_score(distribution)) > UNLIKE:
        return FROM_ELSEWHERE
    return None
