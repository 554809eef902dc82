"""Bootstrap weights that stand for a survey's design: the factors of all its stages, and its calibration again."""

import numpy as np

from sppb.samples.design.calibration_parts import recalibrate
from sppb.samples.design.lone_units import to_grand_mean
from sppb.samples.survey import StagedSurvey
from sppb.support.arrays import Floats, run_index
from sppb.variance.export.factors import by_formula, by_resampling


def _row_factors(survey: StagedSurvey, count: int, rng: np.random.Generator) -> Floats:
    """Each row's factor in each replicate: the product of its units' factors, at every stage."""
    stages = survey.stages
    (first, unit, _), *later = stages.levels()
    has_formula = stages.design.high_entropy and not stages.overlap
    factors = by_formula(first, count, rng) if has_formula else by_resampling(stages, count, rng)
    of_adjusted = factors[stages.adjusted] - 1
    for stage, stage_unit, chance in later:
        # A cluster's own factor magnifies the variance within it, of which only the share `chance` is still wanted.
        damping = np.sqrt(chance / np.maximum((factors**2).mean(axis=1), chance))
        cluster, unit = run_index(stage.start), stage_unit
        factors = factors[cluster] * (1 + damping[cluster, np.newaxis] * (by_formula(stage, count, rng) - 1))
    factors = factors[unit]
    if len(stages.adjusted):
        period = survey.table.labels(survey.period).codes[survey.table_rows] if survey.period else 0 * unit
        for rows in (np.flatnonzero(period == one) for one in np.unique(period)):
            factors[rows] *= to_grand_mean(stages, rows, of_adjusted)
    return factors


def _recalibrate(survey: StagedSurvey, replicates: Floats) -> int:
    """Calibrate each replicate, in place, to the totals that the sample meets. Returns how many missed one."""
    if (cell := survey.stages.cell) is None:
        return 0
    known, missed = np.bincount(cell, survey.weights).reshape(-1, 1), 0
    for weights in replicates.T:
        factors, has_missed = recalibrate(survey.stages.parts, known, np.bincount(cell, weights).reshape(-1, 1))
        weights *= factors[cell, 0]
        missed += has_missed
    return missed


def bootstrap_weights(survey: StagedSurvey, count: int, rng: np.random.Generator) -> tuple[Floats, int]:
    """Whole weights, as rows by replicates, and how many of the replicates missed a calibration total."""
    replicates = _row_factors(survey, count, rng)
    replicates *= survey.weights[:, np.newaxis]
    return replicates, _recalibrate(survey, replicates)
