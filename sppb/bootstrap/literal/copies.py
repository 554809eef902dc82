"""The copies of some rows in each replicate, and which noise belongs to which copy."""

import math
from typing import NamedTuple

import numpy as np

from sppb.bootstrap.drawing.blocks import Block, Copies, Rows, RowsOfBlocks
from sppb.support.arrays import Counts, Floats
from sppb.support.jit import compiled, helper


class Resamples(NamedTuple):
    """A block of pseudo-populations and their resamples, one a row, with a column for each row wanted.

    Attributes:
        copies: How many units of the pseudo-population copy this one.
        counts: How many of them are in the resample.
        weights: The weight of each of those.
    """

    copies: Floats
    counts: Counts
    weights: Floats


@compiled
def _gather(populations: Copies, own: Rows, resamples: Copies, rows: Rows, first: int, out: Resamples) -> None:
    for k in range(len(out.counts)):
        r, population = first + k, min(first + k, populations.counts.shape[1] - 1)
        for i in range(len(rows.unit)):
            out.counts[k, i] = resamples.counts[np.uint64(rows.unit[i]), r]
            weight = resamples.weights[np.uint64(rows.group[i]), r] * resamples.factors[np.uint64(rows.cell[i]), r]
            extra = populations.counts[np.uint64(own.unit[i]), population]
            copies = extra * populations.weights[np.uint64(own.group[i]), population]
            out.weights[k, i], out.copies[k, i] = weight * rows.adjustment[i], own.fixed[i] + copies * own.adjustment[i]


def copies_of(block: Block, rows: RowsOfBlocks, replicates: slice = slice(None)) -> Resamples:
    """Those of some rows, in some consecutive replicates."""
    wanted = range(block.size)[replicates]
    shape = len(wanted), len(rows.in_resamples.unit)
    out = Resamples(np.empty(shape), np.empty(shape, np.int32), np.empty(shape))
    _gather(block.populations, rows.in_populations, block.resamples, rows.in_resamples, wanted.start, out)
    return out


@helper
def whole_copies(copies: float, count: int) -> int:
    """How many separate units stand for a number of copies. Calibration and clusters can make that fractional."""
    return max(math.ceil(copies - 1e-9), count, int(copies > 0))


@compiled
def hold_noise(replicates: Resamples, noise: Floats, rng: np.random.Generator) -> None:
    """Make the resamples of one pseudo-population share its noise, as Algorithm 2 needs.

    Equals drawing noise for every copy once, and a random set of each unit's copies for each resample. A copy keeps
    the fresh noise of the first resample that draws it.
    """
    counts = replicates.counts
    seen, cursor, total = np.empty(len(noise)), np.empty(len(counts), np.int64), 0
    for r in range(len(counts)):
        cursor[r] = total
        for i in range(counts.shape[1]):
            total += counts[r, i]
    for i in range(counts.shape[1]):
        known = 0
        for r in range(len(counts)):
            copies = whole_copies(replicates.copies[r, i], counts[r, i])
            for k in range(counts[r, i]):
                pick = k + int(rng.random() * (copies - k))
                if pick >= known:
                    pick = known
                    seen[pick] = noise[cursor[r]]
                    known += 1
                seen[k], seen[pick] = seen[pick], seen[k]
                noise[cursor[r]] = seen[k]
                cursor[r] += 1
