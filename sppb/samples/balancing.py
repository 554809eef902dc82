"""The columns on which a sample was balanced. Its variance is that of a sample which was calibrated on them."""

from dataclasses import replace

import numpy as np

from sppb.engine.bundles import Margins
from sppb.samples.design.calibration_parts import part_of, unrelated_cells
from sppb.samples.survey import StagedSurvey
from sppb.support import limits
from sppb.support.arrays import Floats, Ints

UNITS_PER_TOTAL = 5  # With fewer, a stratum's last few units upset its balance too much for it to count.


def _variables(columns: Floats, stratum: Ints) -> Floats:
    """A constant, and each column in standard deviations from the mean of its stratum. One that has none is 0."""
    counts, found = np.bincount(stratum), [np.ones(len(stratum))]
    for column in columns.T:
        column = column / (np.abs(column).max() or 1.0)
        centred = column - (np.bincount(stratum, column) / counts)[stratum]
        deviations = np.sqrt(np.bincount(stratum, centred**2) / counts)
        found.append(centred / np.where(deviations > 1e-12, deviations, np.inf)[stratum])
    return np.column_stack(found)


def with_balance(survey: StagedSurvey, columns: Floats, stratum: Ints) -> StagedSurvey:
    """The survey, whose replicates now keep the totals of some columns of its units in each stratum of its rows.

    The weights stay as they are. A fixed size is one more such total, that of the inclusion probabilities.
    """
    stages, weights = survey.stages, survey.weights
    unit, uncertain = stages.row_unit, stages.first.pi[stages.row_unit] < 1
    of_unit = np.bincount(unit, weights)[unit]
    pi = 1 / of_unit if stages.with_replacement and not stages.clustered else stages.first.pi[unit]
    values = _variables(np.column_stack([columns, pi]), stratum)
    values = values[:, values.any(axis=0)]
    sizes = np.bincount(stratum, uncertain / np.bincount(unit)[unit])
    counted = sizes.round() >= UNITS_PER_TOTAL * values.shape[1]
    if stages.clustered:  # A cluster's rows share its value.
        values *= (shares := 1 / (pi * of_unit))[:, np.newaxis] / shares.mean()
    values *= (uncertain & counted[stratum])[:, np.newaxis]

    if too_small := np.count_nonzero(~counted & (sizes > 0)):
        survey = replace(survey, notes=(*survey.notes, _too_small(int(too_small), values.shape[1])))
    if not counted.any():
        return survey
    width, first = values.shape[1], stages.margins.size if stages.margins else 0
    places = first + np.maximum(counted.cumsum() - 1, 0)[stratum, np.newaxis] * width + np.arange(width)
    if stages.margins:
        places, values = np.hstack([stages.margins.column, places]), np.hstack([stages.margins.value, values])
    size = first + int(counted.sum()) * width
    limits.check(size, limits.CALIBRATION_TOTALS, "totals of balance and calibration", "Name fewer `design_columns=`.")
    cells = Margins(np.ascontiguousarray(places), np.ascontiguousarray(values), size)
    if stages.cell is None:
        parts = [part_of(cells, rows) for rows in unrelated_cells(cells, survey.period_of_rows)]
    else:
        last = [one for one in stages.parts if one.step == stages.parts[-1].step]  # Any steps become one.
        parts = [part_of(cells, np.isin(stages.cell, one.cells).nonzero()[0], one.link) for one in last]
    return replace(survey, stages=replace(stages, cells=cells, cell=np.arange(len(unit)), parts=tuple(parts)))


def _too_small(strata: int, totals: int) -> str:
    where = "1 stratum" if strata == 1 else f"{strata:,} strata"
    return f"no credit for the balance in {where} of fewer than {UNITS_PER_TOTAL * totals} units"
