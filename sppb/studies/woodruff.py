"""Woodruff's method (1952), the baseline: an interval for the distribution function, read back as quantiles."""

import numpy as np
from scipy.special import stdtrit

from sppb.arrays import Floats, Ints, run_index, weighted_quantiles
from sppb.domains import Domain
from sppb.engine.records import Stage
from sppb.frame import Frame

WOODRUFF = "woodruff"


def total_variance(frame: Frame, scores: Floats) -> float:
    """The variance of the weighted total of `scores`, from the first stage and any second.

    Fixed-size stages use Hájek's approximation, which is the textbook formula under simple random sampling.
    """
    if frame.margins is not None:
        x = np.zeros((len(scores), frame.margins.size))
        np.put_along_axis(x, frame.margins.column, frame.margins.value, axis=1)
        root = np.sqrt(frame.weights)
        scores = scores - x @ np.linalg.lstsq(x * root[:, np.newaxis], scores * root, rcond=None)[0]
    stages: list[tuple[Stage, Ints, Floats | float, bool]] = [
        (frame.first, frame.row_unit, 1.0, frame.design.fixed_size)
    ]
    if frame.second is not None and frame.element is not None:
        stages.append((frame.second, frame.element, frame.first.pi[run_index(frame.second.start)], True))
    variance = 0.0
    for stage, unit, share, fixed_size in stages:
        totals: Floats = np.bincount(unit, frame.weights * scores, len(stage.pi))
        free, stratum = 1 - stage.pi, run_index(stage.start)
        if fixed_size:
            n = np.bincount(stratum, free > 0)
            totals = (
                totals - (np.bincount(stratum, free * totals) / np.maximum(np.bincount(stratum, free), 1e-300))[stratum]
            )
            free = free * (n / np.maximum(n - 1, 1))[stratum]
        variance += float(np.sum(share * free * totals**2))
    return variance


def woodruff(frame: Frame, domain: Domain, levels: Floats, confidence: float, as_in_r: bool = False) -> Floats:
    """Rows of estimates, standard errors, lower ends and upper ends.

    The interval for the distribution function is centred at p. R's survey centres it at the share of the weight at
    or below the estimate, which `as_in_r` asks for.
    """
    order = np.argsort(domain.values)
    ascending, weights = domain.values[order], frame.weights[domain.rows][order]
    units, strata = (len(np.unique(codes[domain.rows])) for codes in (frame.row_unit, frame.stratum))
    t = stdtrit(max(units - strata, 1), (1 + confidence) / 2)
    figures = []
    for p, estimate in zip(levels, weighted_quantiles(ascending, weights, levels), strict=True):
        share = weights[ascending <= estimate].sum() / weights.sum()
        scores = np.zeros(len(frame.weights))
        scores[domain.rows] = ((domain.values <= estimate) - share) / weights.sum()
        reach = t * np.sqrt(total_variance(frame, scores)) * np.array([-1, 1])
        low, high = weighted_quantiles(ascending, weights, (share if as_in_r else p) + reach)
        figures.append((estimate, (high - low) / (2 * t), low, high))
    return np.array(figures).T
