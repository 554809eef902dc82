"""Calibration falls into parts that share no total: its steps, and its periods. Each is solved alone, and in turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sppb.engine.bundles import Margins
from sppb.engine.calibration import UNBOUNDED_LINEAR, Link, calibrate_replicates
from sppb.support.arrays import Floats, Ints
from sppb.support.sorting import renumber


class Part(NamedTuple):
    """The positions of some cells and of the totals that they add to, their variables, method and step."""

    cells: Ints
    totals: Ints
    margins: Margins
    link: Link
    step: int


def part_of(cells: Margins, own: Ints, link: Link = UNBOUNDED_LINEAR, step: int = 0, steps: Ints | int = 0) -> Part:
    """It has the variables of one `step`, given the `steps` of all, less those that are 0 in all its `own` cells."""
    used = (values := cells.value.take(own, 0)).any(axis=0) & (steps == step)
    column, totals = renumber(cells.column.take(own, 0).compress(used, 1), cells.size)
    return Part(own, totals, Margins(column, values.compress(used, 1), len(totals)), link, step)


def unrelated_cells(cells: Margins, period: Ints) -> list[Ints]:
    """The cells of each period, or of several periods if a total holds for them together."""
    if not period.any():
        return [np.arange(len(period))]
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    cell, variable = cells.value.nonzero()
    adds_to = csr_array(
        (np.ones(len(cell)), (period[cell], cells.column[cell, variable])), (period.max() + 1, cells.size)
    )
    part = connected_components(adds_to @ adds_to.T)[1][period]
    return np.split(part.argsort(kind="stable"), np.bincount(part).cumsum()[:-1])


def recalibrate(parts: Sequence[Part], populations: Floats, resamples: Floats) -> tuple[Floats, int]:
    """The factors that take each resample to its pseudo-population's totals, and how many resamples missed one.

    The arrays have a row for each cell, and a column for each replicate.
    """
    factors, missed = np.ones(resamples.shape), np.zeros(resamples.shape[1], np.bool_)
    for cells, _, margins, link, _ in parts:
        calibrate_replicates(margins, cells, populations, resamples, link, factors, missed)
    return factors, int(missed.sum())
