"""The weighted quantile of smoothed copies, found without sorting them."""

from typing import NamedTuple

import numpy as np

from sppb.arrays import EPSILON, Bools, Counts, Floats, Indices
from sppb.engine.bits import lowest_bit
from sppb.engine.records import Anchors, Noise, Targets
from sppb.jit import compiled, summing_helper

PADDING = np.uint64(64)  # Spare slots after the copies, so that loops can work in whole strides.


class Copies(NamedTuple):
    """The resampled copies of one domain in one replicate."""

    unit: Indices
    weight: Floats
    noise: Floats


@summing_helper
def _list_copies(counts: Counts, weights: Floats, unit: Indices, weight: Floats) -> float:
    """Equals `unit = repeat(arange(n), counts)` and `weight = weights[unit]`, and returns the sum of `weight`.

    Four slots are always written, which spares an unpredictable branch. The next unit overwrites the spare ones.
    """
    size = np.uint64(0)
    for i in range(len(counts)):
        count = np.uint64(counts[i])
        for k in range(4):
            unit[size + np.uint64(k)] = i
        if count > 4:
            for slot in range(size, size + count):
                unit[slot] = i
        size += count
    total = 0.0
    for j in range(size):
        weight[j] = weights[unit[j]]
        total += weight[j]
    return total


@summing_helper
def _sift(
    copies: Copies, centre: Floats, spread: Floats, low: float, high: float, mark: float, values: Floats, held: Floats
) -> tuple[int, float, int]:
    """Smooth the copies, and keep those in [low, high] in `values`, with their weights in `held`.

    Returns how many were kept, the weight below `low`, and the number at or below `mark`. The copies are tested 64 at
    a time with vector instructions, and a bit mask then points at the few to keep.
    """
    unit, weight, noise = copies
    size = np.uint64(len(noise))
    for j in range(size):
        values[j] = centre[unit[j]] + spread[unit[j]] * noise[j]
    for j in range(size, size + PADDING):
        values[j], weight[j] = np.nan, 0.0
    below, marked = 0.0, 0
    for j in range(size):
        below += weight[j] if values[j] < low else 0.0
        marked += values[j] <= mark
    kept = np.uint64(0)
    for first in range(np.uint64(0), size, PADDING):
        mask = np.uint64(0)
        for k in range(PADDING):
            mask |= np.uint64((values[first + k] >= low) & (values[first + k] <= high)) << k
        while mask:
            j = first + np.uint64(lowest_bit(mask))
            values[kept], held[kept] = values[j], weight[j]
            kept += np.uint64(1)
            mask &= mask - np.uint64(1)
    return int(np.int64(kept)), below, marked


@summing_helper
def _select(values: Floats, weights: Floats, size: int, target: float, tolerance: float) -> float:
    """The first of `values[:size]` at which the sorted cumulative weight passes `target`, or the midpoint at a tie.

    NaN if the answer does not lie among them. This is quickselect without branches, and it reorders its input.
    """
    if target <= tolerance:
        return np.nan
    above = np.inf  # The smallest value that was dropped for being too large.
    while size > 0:
        a, b, c = values[0], values[size // 2], values[size - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        less = 0.0
        through = 0.0
        for i in range(size):
            less += weights[i] if values[i] < pivot else 0.0
            through += weights[i] if values[i] <= pivot else 0.0
        go_left = less >= target - tolerance
        if not go_left and through >= target - tolerance:
            if through > target + tolerance:
                return pivot
            for i in range(size):
                above = min(above, values[i] if values[i] > pivot else np.inf)
            return pivot / 2 + above / 2 if above < np.inf else np.nan
        above = pivot if go_left else above
        target -= 0.0 if go_left else through
        side = 1.0 if go_left else -1.0
        kept = np.uint64(0)
        for i in range(size):
            value = values[i]
            values[kept] = value
            weights[kept] = weights[i]
            kept += np.uint64(side * value < side * pivot)
        size = int(np.int64(kept))
    return np.nan


@compiled
def smoothed_quantiles(
    counts: Counts, weights: Floats, noise: Noise, targets: Targets, anchors: Anchors, wanted: Bools
) -> tuple[Floats, Floats]:
    """Equals the weighted quantile of `repeat(centre, counts) + repeat(spread, counts) * noise`.

    Returns that and the number of copies at or below the anchor, for each wanted target and each replicate. Only the
    copies in a bracket round the anchor are searched. Where it misses, a wider one is, then all, and it grows.
    """
    replicates = len(counts)
    quantiles = np.empty((len(targets.p), replicates))
    marked = np.empty((len(targets.p), replicates))
    room = 0
    for k in range(len(noise.start) - 1):
        room = max(room, noise.start[k + 1] - noise.start[k] + np.int64(PADDING))
    unit, weight, values, held = np.empty(room, np.uint32), np.empty(room), np.empty(room), np.empty(room)
    reach = np.empty(len(targets.p))
    for t in range(len(reach)):
        reach[t] = anchors.reach[t]
    for d in range(len(targets.start) - 1):
        a, b = targets.start[d], targets.start[d + 1]
        for r in range(replicates):
            total = _list_copies(counts[r, a:b], weights[r, a:b], unit, weight)
            k = d * replicates + r
            copies = Copies(unit, weight, noise.values[noise.start[k] : noise.start[k + 1]])
            tolerance = (len(copies.noise) + 64) * EPSILON * total
            for t in range(targets.first[d], targets.first[d + 1]):
                found, number, mark, width = np.nan, 0, anchors.value[t], reach[t]
                centre, spread = targets.centre[targets.offset[t] :], targets.spread[targets.offset[t] :]
                # A level within rounding error of 0 or 1 means the smallest or the largest value.
                target = min(max(targets.p[t] * total, 2 * tolerance), total - 2 * tolerance)
                while wanted[t] and total > 0:
                    size, below, number = _sift(copies, centre, spread, mark - width, mark + width, mark, values, held)
                    found = _select(values, held, size, target - below, tolerance)
                    if found == found or width == np.inf:
                        break
                    width = 2.5 * width if width == reach[t] > 0 else np.inf
                if width > reach[t] and found == found:
                    reach[t] = max(reach[t], 1.1 * abs(found - mark))
                quantiles[t, r] = found
                marked[t, r] = number
    return quantiles, marked
