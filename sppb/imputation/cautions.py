"""When an imputation biases an estimate, or its standard error."""

import math

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimator import Estimator
from sppb.samples.single_imputation import HOT_DECK, Nonresponse
from sppb.support.arrays import run_sizes, run_starts
from sppb.support.columns import Objects, text_where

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


def _rank_score(ranked: Ranked, nonresponse: Nonresponse) -> float:
    """A weighted rank test that, within the classes, a domain's imputed values are like its observed ones."""
    rows, start = ranked.rows, run_starts(ranked.values)
    ranks = np.repeat((start[1:] + start[:-1]) / 2, run_sizes(start))
    group, imputed = nonresponse.group[rows], nonresponse.recipient[rows]
    sizes = np.maximum(np.bincount(group), 1)
    ranks -= (np.bincount(group, ranks) / sizes)[group]
    contrasts = (imputed - (np.bincount(group, imputed) / sizes)[group]) * ranked.weights
    terms = contrasts / ranked.weights.mean() * ranks
    return float(terms.sum()) / (math.sqrt(terms @ terms) or 1.0)


def imputation_cautions(estimator: Estimator, linearised: bool) -> Objects:
    domains, nonresponse = estimator.domains, estimator.domains.nonresponse
    if nonresponse is None or nonresponse.method != HOT_DECK:
        return text_where(estimator.is_distorted, DISTORTED)
    # A statistic of the user's own has no influence function, and may be a total too.
    may_be_a_total = estimator.of_nothing == 0 or not (estimator.has_influence or estimator.rests_on_quantiles)
    cautions = np.empty(len(domains), object)
    for d in domains.facts.is_imputed.nonzero()[0]:
        ranked = domains.ranked.take(np.array([d]))
        if not linearised and may_be_a_total and nonresponse.limits(ranked.rows):
            cautions[d] = KEPT_INSIDE
        elif abs(_rank_score(ranked, nonresponse)) > UNLIKE:
            cautions[d] = FROM_ELSEWHERE
    return cautions[estimator.domain]
