"""Simple random sampling in every stratum, for a block of replicates at once.

It equals calling the design `srswor` for each stratum and replicate, without the cost of so many calls.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sppb.engine.bits import bits, new_key
from sppb.samples.design.overlap import Overlap
from sppb.support.arrays import Floats, Ints, offsets, run_index, run_sizes
from sppb.support.jit import compiled
from sppb.support.sorting import combine

HALF, LOWER = np.uint64(32), np.uint64(2**32 - 1)


class Frames(NamedTuple):
    """What the tries of each stratum point at.

    Strata of several periods that share clusters make the same tries, at the clusters of all of them, and each keeps
    those that hit its own. So each period is resampled as it would be alone, and a shared cluster nearly alike in all.

    Attributes:
        start: Stratum `s` holds the units `start[s]` to `start[s + 1]`.
        family: The strata of one number make the same tries.
        first: Those of stratum `s` point at the places `first[s]` to `first[s + 1]`.
        unit: The unit at each place, or −1 if the stratum lacks that cluster. Empty if the places are the units.
    """

    start: Ints
    family: Ints
    first: Ints
    unit: Ints

    @staticmethod
    def of(start: Ints, overlap: Overlap | None) -> "Frames":
        if overlap is None:
            return Frames(start, np.arange(len(start) - 1), start, start[:0])
        (cluster, family), stratum = overlap, run_index(start)
        number = combine(family[stratum], cluster)
        sizes = np.bincount(family[stratum], cluster == np.arange(len(cluster))).astype(np.int64)
        first = offsets(sizes[family])
        unit = np.full(first[-1], -1)
        unit[first[stratum] + number - offsets(sizes)[family[stratum]]] = np.arange(len(cluster))
        return Frames(start, family, first, unit)


@compiled
def _close_slots(frames: Frames, slots: Ints, wanted: Ints, closed: Ints, key: np.uint64, room: Ints) -> None:
    """Close `wanted[s, r]` more of the slots in each stratum and replicate. A unit has `slots[s]` of them.

    Each try points at a random slot of a random unit, and closes it if it is open.
    """
    start, family, first, unit = frames
    for s in range(len(slots)):
        places, scale, left, tries = np.uint64(first[s + 1] - first[s]), slots[s] / 2**32, 1, family[s] << 38
        while left:
            for r in range(wanted.shape[1]):
                random = bits(key, tries + r)
                room[0, r] = first[s] + np.int64((random >> HALF) * places >> HALF)
                room[1, r] = np.int64(np.int64(random & LOWER) * scale) if wanted[s, r] else -1
            if len(unit):
                for r in range(wanted.shape[1]):
                    hit = unit[room[0, r]]
                    room[0, r], room[1, r] = (hit, room[1, r]) if hit >= 0 else (start[s], -1)
            tries, left = tries + wanted.shape[1], 0
            for r in range(wanted.shape[1]):
                is_open = room[1, r] >= closed[np.uint64(room[0, r]), r]
                closed[np.uint64(room[0, r]), r] += is_open
                wanted[s, r] -= is_open
                left |= wanted[s, r]


def _extra_in_strata(start: Ints, extra: Ints) -> Ints:
    """Equals `np.add.reduceat(extra, start[:-1])`, which is slow along that axis unless there is one column."""
    if extra.shape[1] == 1:
        return np.add.reduceat(extra, start[:-1], dtype=np.int32)
    return np.array([extra[first:last].sum(axis=0, dtype=np.int32) for first, last in pairwise(start)])


def draw_simple(
    frames: Frames, whole: Ints, extra: Ints, sizes: Floats, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """How many copies of each unit are drawn in each of `size` replicates, and each stratum's N/n there.

    A unit of stratum `s` has `whole[s] + extra[unit]` copies, where `extra` is 0 or 1, with one column or one for each
    replicate. The stratum's sample has `sizes[s]` copies, rounded at random.
    """
    start, family = frames.start, frames.family
    units, (least, chance) = run_sizes(start), np.divmod(sizes[:, np.newaxis], 1)
    population = (1.0 * whole * units)[:, np.newaxis] + _extra_in_strata(start, extra)
    drawn = least + (rng.random((len(units), size))[family] < chance)
    # Past half of the copies, it is quicker to draw those that are left out.
    is_inverted = np.bincount(family, 2 * sizes - population.min(axis=1))[family] > 0
    wanted = np.where(is_inverted[:, np.newaxis], population - drawn, drawn).astype(np.int64)

    # Every unit has a slot for an extra copy, which is closed from the start if it has none.
    lacking = 1 - extra
    counts = np.broadcast_to(lacking, (len(extra), size)).copy()
    _close_slots(frames, whole + 1, wanted, counts, new_key(rng), np.empty((2, size), np.int64))
    counts -= lacking
    if len(inverted := is_inverted.repeat(units).nonzero()[0]):
        counts[inverted] = (
            whole.repeat(units)[inverted, np.newaxis].astype(np.uint8) + extra[inverted] - counts[inverted]
        )
    return counts, population / np.maximum(drawn, 1)
