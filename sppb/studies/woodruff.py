"""The studies' baseline: the figures of `bandwidth="woodruff"`, without the replicates that only contrasts need."""

import numpy as np
from scipy.special import stdtrit

from sppb.engine.summaries import weighted_quantiles
from sppb.resampling.linearised import total_variance
from sppb.samples.domains import Domain
from sppb.samples.stages import Stages
from sppb.support.arrays import Floats

WOODRUFF = "woodruff"


def woodruff(stages: Stages, domain: Domain, levels: Floats, confidence: float, as_in_r: bool = False) -> Floats:
    """Rows of estimates, standard errors, lower ends and upper ends.

    The interval for the distribution function is centred at p. R's survey centres it at the share of the weight at
    or below the estimate, which `as_in_r` asks for.
    """
    order = np.argsort(domain.values)
    ascending, weights = domain.values[order], stages.weights[domain.rows][order]
    units, strata = (len(np.unique(codes[domain.rows])) for codes in (stages.row_unit, stages.stratum))
    t = stdtrit(max(units - strata, 1), (1 + confidence) / 2)
    figures = []
    for p, estimate in zip(levels, weighted_quantiles(ascending, weights, levels), strict=True):
        share = weights[ascending <= estimate].sum() / weights.sum()
        scores = np.zeros(len(stages.weights))
        scores[domain.rows] = ((domain.values <= estimate) - share) / weights.sum()
        reach = t * np.sqrt(total_variance(stages, stages.weights, scores)) * np.array([-1, 1])
        low, high = weighted_quantiles(ascending, weights, (share if as_in_r else p) + reach)
        figures.append((estimate, (high - low) / (2 * t), low, high))
    return np.array(figures).T
