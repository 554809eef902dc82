"""A block of replicates, and its totals over bins of rows.

The replicates are the last axis of every array, so that a loop over them uses vector instructions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sppb.support.arrays import Floats, Ints
from sppb.support.blocks import once
from sppb.support.jit import compiled


class Copies(NamedTuple):
    """The copies of the sampled units in some resamples or pseudo-populations, with a column for each replicate.

    Attributes:
        counts: How many copies there are of each unit of the last stage.
        weights: The design weight of one copy, for each unit or, where those of a stratum are equal, each stratum.
        factors: The calibration factor of each cell.
    """

    counts: Ints
    weights: Floats
    factors: Floats


class Rows(NamedTuple):
    """Where some rows are found in `Copies`.

    A copy weighs `weights[group] · factors[cell] · adjustment`. A row has the weight `fixed` besides its copies'.
    """

    unit: Ints
    group: Ints
    cell: Ints
    adjustment: Floats
    fixed: Floats


class RowsOfBlocks(NamedTuple):
    in_resamples: Rows
    in_populations: Rows

    def in_single_precision(self) -> "RowsOfBlocks":
        return RowsOfBlocks(
            *(Rows(*one[:3], one.adjustment.astype(np.float32), one.fixed.astype(np.float32)) for one in self)
        )


@dataclass(eq=False)
class Block:
    """Some pseudo-populations, and a resample of each.

    Attributes:
        populations: The copies beyond floor(1/π). There is one column if all are the same.
        resamples: See `Copies`.
        uncalibrated: How many of the resamples missed a calibration total.
        of_adjusted: The relative change in the weight of each unit that was alone in its stratum, if there are any.
    """

    populations: Copies
    resamples: Copies
    uncalibrated: int = 0
    of_adjusted: Floats | None = None

    @property
    def size(self) -> int:
        return self.resamples.counts.shape[1]

    @once
    def in_single_precision(self) -> "Block":
        both = self.populations, self.resamples
        return Block(*(Copies(counts, *(one.astype(np.float32) for one in rest)) for counts, *rest in both))


@compiled
def _add_rows(copies: Copies, rows: Rows, bins: Ints, totals: Floats, squares: Floats) -> None:
    """Add the weight of each row's copies to `totals[bin]`, and their squared weights to `squares[bin]` if it has rows.

    Row `i` lies in one bin of each partition: `bins[:, i]`. Only rows without a fixed weight have squares.
    """
    counts, weights, factors = copies
    for i in range(len(rows.unit)):
        unit, group, cell = np.uint64(rows.unit[i]), np.uint64(rows.group[i]), np.uint64(rows.cell[i])
        adjustment, fixed = rows.adjustment[i], rows.fixed[i]
        for partition in range(len(bins)):
            j = np.uint64(bins[partition, i])
            if len(squares):
                for r in range(totals.shape[1]):
                    one = weights[group, r] * factors[cell, r] * adjustment
                    every = counts[unit, r] * one
                    totals[j, r] += every
                    squares[j, r] += every * one
            else:
                for r in range(totals.shape[1]):
                    totals[j, r] += counts[unit, r] * (weights[group, r] * factors[cell, r] * adjustment) + fixed


def _aligned_zeros(rows: int, columns: int, kind: np.dtype) -> Floats:
    """Equals `np.zeros((rows, columns))`, but starts on a line of the processor's cache, which speeds up the loops."""
    room: Floats = np.zeros(rows * columns + 16, kind)
    first = -room.__array_interface__["data"][0] % 64 // room.itemsize
    return room[first : first + rows * columns].reshape(rows, columns)


def totals_of(copies: Copies, rows: Rows, bins: Ints, n_bins: int, squared: bool = False) -> tuple[Floats, Floats]:
    """The weight in each bin and replicate, and if asked the sum of the squared weights, in the precision of `rows`."""
    totals, squares = (
        _aligned_zeros(size, copies.counts.shape[1], rows.fixed.dtype) for size in (n_bins, n_bins * squared)
    )
    _add_rows(copies, rows, bins, totals, squares)
    return totals, squares
