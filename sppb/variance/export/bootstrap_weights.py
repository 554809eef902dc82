"""Bootstrap weights that stand for a survey's design: the factors of all its stages, and its calibration again."""

import numpy as np

from sppb.engine import calibration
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
    cells, cell = survey.stages.cells, survey.stages.cell
    if cells is None or cell is None:
        return 0
    terms = cells.value * np.bincount(cell, survey.weights)[:, np.newaxis]
    totals, factors, missed = np.bincount(cells.column.ravel(), terms.ravel(), cells.size), np.empty(len(terms)), 0
    for weights in replicates.T:
        outcome = calibration.calibrate(cells, np.bincount(cell, weights), totals, survey.stages.link, factors)
        weights *= factors[cell]
        missed += outcome >= calibration.PARTLY_MET
    return missed


def bootstrap_weights(survey: StagedSurvey, count: int, rng: np.random.Generator) -> tuple[Floats, int]:
    """Whole weights, as rows by replicates, and how many of the replicates missed a calibration total."""
    replicates = _row_factors(survey, count, rng)
    replicates *= survey.weights[:, np.newaxis]
    return replicates, _recalibrate(survey, replicates)
