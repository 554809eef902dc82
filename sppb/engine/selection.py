"""The weighted quantile of smoothed copies, found without sorting them."""

from typing import NamedTuple

import numpy as np

from sppb.engine.bits import lowest_bit
from sppb.engine.bundles import Anchors, Noise, Outline, Smoothings
from sppb.engine.normal_parameter import BRACKET
from sppb.engine.windows import BLOCK, blocks_of, window
from sppb.support.arrays import EPSILON, Bools, Counts, Floats, Indices, Ints
from sppb.support.jit import compiled, lean_helper, summing_helper

PADDING = np.uint64(64)  # Spare slots after the copies, so that loops can work in whole strides.


class Copies(NamedTuple):
    """The resampled copies of one domain in one replicate.

    Attributes:
        unit: The unit that each is a copy of.
        weight: Its weight.
        noise: Its ε.
    """

    unit: Indices
    weight: Floats
    noise: Floats


class Resample(NamedTuple):
    """One resample of one domain.

    Attributes:
        counts: How many copies of each unit it holds.
        weights: The weight of each of those.
        numbers: Room for the number of copies before each block of units.
        totals: Room for their weight.
    """

    counts: Counts
    weights: Floats
    numbers: Ints
    totals: Floats


class Search(NamedTuple):
    """What stays the same through the replicates.

    Attributes:
        smoothings, outline, anchors: See their records.
        wanted: Whether each smoothing's quantile is to be found.
        largest: No ε is larger.
        spans: The first and last block round each anchor.
        values: Room for the smoothed values in a bracket.
        held: Room for their weights.
    """

    smoothings: Smoothings
    outline: Outline
    anchors: Anchors
    wanted: Bools
    largest: float
    spans: Ints
    values: Floats
    held: Floats


@summing_helper
def _running_totals(counts: Counts, weights: Floats, numbers: Ints, totals: Floats) -> None:
    """Equals the number and the weight of the copies before each block, and of them all."""
    numbers[0], totals[0], whole = 0, 0.0, len(counts) // BLOCK
    for block in range(whole):
        number, weight, first = 0, 0.0, np.uint64(block * BLOCK)
        for k in range(BLOCK):
            number += counts[first + np.uint64(k)]
            weight += counts[first + np.uint64(k)] * weights[first + np.uint64(k)]
        numbers[block + 1], totals[block + 1] = numbers[block] + number, totals[block] + weight
    numbers[whole + 1], totals[whole + 1] = numbers[whole], totals[whole]
    for i in range(whole * BLOCK, len(counts)):
        numbers[whole + 1] += counts[i]
        totals[whole + 1] += counts[i] * weights[i]


@lean_helper
def _list_copies(counts: Counts, weights: Floats, first: int, last: int, numbers: Ints, room: Copies) -> None:
    """Equals `unit = repeat(arange(n), counts)` and `weight = weights[unit]`, within some blocks.

    Four slots are always written, which spares an unpredictable branch. The next unit overwrites the spare ones.
    """
    unit, weight, _ = room
    size = np.uint64(numbers[first])
    for i in range(np.uint64(first * BLOCK), np.uint64(min(last * BLOCK, len(counts)))):
        count = np.uint64(counts[i])
        for k in range(4):
            unit[size + np.uint64(k)] = i
        if count > 4:
            for slot in range(size, size + count):
                unit[slot] = i
        size += count
    for j in range(np.uint64(numbers[first]), size):
        weight[j] = weights[unit[j]]


@summing_helper
def _smooth(copies: Copies, centre: Floats, spread: Floats, values: Floats) -> None:
    unit, _, noise = copies
    for j in range(np.uint64(len(noise))):
        values[j] = centre[unit[j]] + spread[unit[j]] * noise[j]


@summing_helper
def sift(values: Floats, weight: Floats, low: float, high: float, mark: float, held: Floats) -> tuple[int, float, int]:
    """Of a value for each `weight`, move those in [low, high] to the front, and put their weights in `held`.

    Returns how many were kept, the weight below `low`, and the number at or below `mark`. The values are tested 64 at
    a time with vector instructions, and a bit mask then points at the few to keep.
    """
    size = np.uint64(len(weight))
    for j in range(size, size + PADDING):
        values[j] = np.nan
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
def select(values: Floats, weights: Floats, size: int, target: float, tolerance: float) -> float:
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


@summing_helper
def _expected_weight(counts: Counts, weights: Floats, below: Floats) -> float:
    total = 0.0
    for i in range(len(counts)):
        total += counts[i] * weights[i] * below[i]
    return total


@lean_helper
def _bracket(
    t: int, target: float, resample: Resample, anchors: Anchors, below: Floats, span: Ints
) -> tuple[float, float]:
    """Where to look first, and how far: round the anchor or, under little noise, where the counts predict."""
    if anchors.copy_weight[t] == 0:
        return anchors.value[t], anchors.reach[t]
    near = slice(span[0] * BLOCK, span[1] * BLOCK)
    short = (
        target - resample.totals[span[0]] - _expected_weight(resample.counts[near], resample.weights[near], below[near])
    )
    spread = np.sqrt(anchors.jitter[t] + abs(short) * anchors.copy_weight[t])
    return anchors.value[t] + short * anchors.step[t], BRACKET * spread * anchors.step[t]


@lean_helper
def _search(d: int, resample: Resample, copies: Copies, search: Search, quantiles: Floats, marked: Floats) -> None:
    """Fill in the smoothings of one domain in one replicate. Where a bracket misses, wider ones are tried, then all."""
    smoothings, outline, anchors, wanted, largest, spans, values, held = search
    counts, weights, numbers, totals = resample
    _running_totals(counts, weights, numbers, totals)
    total = totals[blocks_of(len(counts))]
    tolerance = (numbers[blocks_of(len(counts))] + 64) * EPSILON * total
    listed_from = listed_to = 0
    for t in range(smoothings.first[d], smoothings.first[d + 1]):
        found, number, mark, own = np.nan, 0, anchors.value[t], slice(smoothings.offset[t], smoothings.offset[t + 1])
        # A level within rounding error of 0 or 1 means the smallest or the largest value.
        target = min(max(smoothings.p[t] * total, 2 * tolerance), total - 2 * tolerance)
        middle, width = _bracket(t, target, resample, anchors, anchors.below[own], spans[t])
        misses = 0
        while wanted[t] and total > 0:
            low, high = middle - width, middle + width
            first, last = window(smoothings, outline, t, min(low, mark), max(high, mark), largest)
            if not listed_from <= first <= listed_to:
                listed_from = listed_to = first
            if last > listed_to:
                _list_copies(counts, weights, listed_to, last, numbers, copies)
                listed_to = last
            here = slice(numbers[first], numbers[last])
            near = Copies(copies.unit[here], copies.weight[here], copies.noise[here])
            _smooth(near, smoothings.centre[own], smoothings.spread[own], values)
            size, below, number = sift(values, near.weight, low, high, mark, held)
            number += numbers[first]
            found = select(values, held, size, target - totals[first] - below, tolerance)
            if found == found or width == np.inf:
                break
            misses += 1
            width = 2.5 * width if misses < 3 and width > 0 else np.inf
        quantiles[t], marked[t] = found, number


@lean_helper
def _search_all(block: Resample, noise: Noise, room: Copies, search: Search, quantiles: Floats, marked: Floats) -> None:
    start, replicates = search.smoothings.start, len(block.counts)
    for t in range(len(search.spans)):
        anchor = search.anchors.value[t]
        search.spans[t, 0], search.spans[t, 1] = window(
            search.smoothings, search.outline, t, anchor, anchor, search.largest
        )
    for d in range(len(start) - 1):
        a, b = start[d], start[d + 1]
        for r in range(replicates):
            resample = Resample(block.counts[r, a:b], block.weights[r, a:b], block.numbers, block.totals)
            copies = Copies(room.unit, room.weight, noise.values[noise.start[d * replicates + r] :])
            _search(d, resample, copies, search, quantiles[:, r], marked[:, r])


@compiled
def smoothed_quantiles(
    counts: Counts,
    weights: Floats,
    noise: Noise,
    largest: float,
    smoothings: Smoothings,
    outline: Outline,
    anchors: Anchors,
    wanted: Bools,
) -> tuple[Floats, Floats]:
    """Equals the weighted quantile of `repeat(centre, counts) + repeat(spread, counts) * noise`.

    Returns that and the number of copies at or below the anchor, for each wanted smoothing and each replicate. Only the
    copies in a bracket are searched. Units that noise up to `largest` cannot bring there are only counted.
    """
    size, blocks, most = len(smoothings.p), counts.shape[1] // BLOCK + 2, 0
    for k in range(len(noise.start) - 1):
        most = max(most, noise.start[k + 1] - noise.start[k] + np.int64(PADDING))
    quantiles, marked = np.empty((size, len(counts))), np.empty((size, len(counts)))
    search = Search(
        smoothings, outline, anchors, wanted, largest, np.empty((size, 2), np.int64), np.empty(most), np.empty(most)
    )
    block = Resample(counts, weights, np.empty(blocks, np.int64), np.empty(blocks))
    _search_all(
        block, noise, Copies(np.empty(most, np.uint32), np.empty(most), noise.values), search, quantiles, marked
    )
    return quantiles, marked
