"""The design's variance of a total, by formula."""

import numpy as np

from sppb.samples.stages import Stages, Units
from sppb.support.arrays import Floats, Ints, run_index


def _stage_variances(stage: Units, unit: Ints, weighted: Floats, fixed_size: bool) -> Floats:
    """Each unit's part in one stage's variance.

    Fixed-size stages use Hájek's approximation, which is the textbook formula under simple random sampling.
    """
    totals, correction, stratum = np.bincount(unit, weighted, len(stage.pi)), 1 - stage.pi, run_index(stage.start)
    if not fixed_size:
        return correction * totals**2
    n = np.bincount(stratum, correction > 0)
    means = np.bincount(stratum, correction * totals) / np.maximum(np.bincount(stratum, correction), 1e-300)
    return (n / np.maximum(n - 1, 1))[stratum] * correction * (totals - means[stratum]) ** 2


def total_variance(stages: Stages, weights: Floats, scores: Floats) -> float:
    """The variance of the weighted total of `scores`, from all the stages, after any calibration."""
    if stages.margins is not None:
        x = np.zeros((len(scores), stages.margins.size))
        np.put_along_axis(x, stages.margins.column, stages.margins.value, axis=1)
        root = np.sqrt(weights)
        scores = scores - x @ np.linalg.lstsq(x * root[:, np.newaxis], scores * root, rcond=None)[0]
    variance = 0.0
    for units, unit, chance in stages.levels():
        within = _stage_variances(units, unit, weights * scores, units.fixed_size)
        variance += float((np.add.reduceat(within, units.start[:-1]) * chance).sum())
    return variance
