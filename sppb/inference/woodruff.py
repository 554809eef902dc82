"""Woodruff's method (1952), the baseline: an interval for the distribution function, read back as quantiles."""

import numpy as np
from scipy.special import stdtrit

from sppb.engine.records import Stage
from sppb.engine.summaries import weighted_quantiles
from sppb.samples.domains import Domain
from sppb.samples.stages import Stages
from sppb.support.arrays import Floats, Ints, run_index

WOODRUFF = "woodruff"


def total_variance(stages: Stages, scores: Floats) -> float:
    """The variance of the weighted total of `scores`, from the first stage and any second.

    Fixed-size stages use Hájek's approximation, which is the textbook formula under simple random sampling.
    """
    if stages.margins is not None:
        x = np.zeros((len(scores), stages.margins.size))
        np.put_along_axis(x, stages.margins.column, stages.margins.value, axis=1)
        root = np.sqrt(stages.weights)
        scores = scores - x @ np.linalg.lstsq(x * root[:, np.newaxis], scores * root, rcond=None)[0]
    layers: list[tuple[Stage, Ints, Floats | float, bool]] = [
        (stages.first, stages.row_unit, 1.0, stages.design.fixed_size)
    ]
    if stages.second is not None and stages.element is not None:
        layers.append((stages.second, stages.element, stages.first.pi[run_index(stages.second.start)], True))
    variance = 0.0
    for stage, unit, share, fixed_size in layers:
        totals: Floats = np.bincount(unit, stages.weights * scores, len(stage.pi))
        free, stratum = 1 - stage.pi, run_index(stage.start)
        if fixed_size:
            n = np.bincount(stratum, free > 0)
            totals = (
                totals - (np.bincount(stratum, free * totals) / np.maximum(np.bincount(stratum, free), 1e-300))[stratum]
            )
            free = free * (n / np.maximum(n - 1, 1))[stratum]
        variance += float(np.sum(share * free * totals**2))
    return variance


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
        reach = t * np.sqrt(total_variance(stages, scores)) * np.array([-1, 1])
        low, high = weighted_quantiles(ascending, weights, (share if as_in_r else p) + reach)
        figures.append((estimate, (high - low) / (2 * t), low, high))
    return np.array(figures).T
