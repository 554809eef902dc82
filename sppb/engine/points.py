"""Resamples and pseudo-populations as lists of weighted points, for when the copies of a unit differ in value."""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.bits import new_key, uniform
from sppb.engine.bundles import Points, Resamples
from sppb.engine.copies import whole_copies
from sppb.engine.selection import PADDING, select, sift
from sppb.support.arrays import EPSILON, Bools, Floats, Indices, Ints
from sppb.support.jit import compiled, lean_helper, summing_helper

SLICES = 8  # Many copies of a unit are stood for by a point from each of this many slices, and one more.


class Listing(NamedTuple):
    """How the columns of a pseudo-population become points.

    Attributes:
        values: The value of each column.
        unknown: Whether its copies each draw a value instead.
        smoothed: Whether copies have noise.
        most: Up to this many copies of a unit are listed one by one.
        kernel: The kernel's quantiles, at evenly spaced levels.
    """

    values: Floats
    unknown: Bools
    smoothed: bool
    most: float
    kernel: Floats


class Part(NamedTuple):
    """One domain among the columns.

    Under its smoothing `t`, a point of its unit `i` has the smoothed value
    `centre[t, i] + shrink[t, i] · (factor · value − values[i]) + spread[t, i] · noise`.

    Attributes:
        columns: The column of each of its units.
        factor: What puts a point's value in the domain's units.
        values, centre, spread: As in `SmoothedSample`, with a row for each smoothing.
        shrink: Likewise, or without rows if the centres are the values.
        p: The level of each smoothing's quantile.
    """

    columns: Ints
    factor: float
    values: Floats
    centre: Floats
    spread: Floats
    shrink: Floats
    p: Floats


@compiled
def list_resamples(values: Floats, replicates: Resamples, noise: Floats) -> Points:
    """Equals repeating each column's value and weight by its counts.

    Four slots are always written, which spares an unpredictable branch. The next column overwrites the spare ones.
    """
    size, start = len(noise), np.empty(replicates.counts.size + 1, np.int64)
    repeated, weights, first = np.empty(size + 4), np.empty(size + 4), np.uint64(0)
    for r in range(len(replicates.counts)):
        for i in range(len(values)):
            start[r * len(values) + i], last = first, first + np.uint64(replicates.counts[r, i])
            value, weight = values[i], replicates.weights[r, i]
            for k in range(4):
                repeated[first + np.uint64(k)], weights[first + np.uint64(k)] = value, weight
            for slot in range(first + np.uint64(4), last):
                repeated[slot], weights[slot] = value, weight
            first = last
    start[-1] = size
    return Points(start, repeated[:size], noise, weights[:size])


@lean_helper
def _stand_ins(listing: Listing, i: int, copies: float, count: int) -> tuple[int, int, int, float, float]:
    """How many points of a column are resampled copies, other single copies and slices, and the last two's weights.

    For u copies that are not listed, one is drawn and weighs √u, so that it varies as they would. The rest of their
    weight goes to points from equally likely slices of their law, which hardly vary.
    """
    if copies <= 0 or not (listing.smoothed or listing.unknown[i]):
        return 0, int(copies > 0), 0, copies, 0.0
    resampled, others, weight = 0, copies, 1.0
    if not listing.unknown[i]:
        number = whole_copies(copies, count)
        resampled, others, weight = count, float(number - count), copies / number
    whole = int(others + 0.5)
    if whole <= listing.most and abs(others - whole) <= 1e-9 * whole:
        return resampled, whole, 0, weight, 0.0
    if others < 1:
        return resampled, 1, 0, weight * others, 0.0
    return resampled, 1, SLICES, weight * math.sqrt(others), weight * (others - math.sqrt(others)) / SLICES


@compiled
def population_offsets(listing: Listing, replicates: Resamples) -> Ints:
    """The `start` of the pseudo-populations' points."""
    size = len(listing.values)
    start = np.zeros(len(replicates.copies) * size + 1, np.int64)
    for r in range(len(replicates.copies)):
        for i in range(size):
            resampled, single, slices, _, _ = _stand_ins(listing, i, replicates.copies[r, i], replicates.counts[r, i])
            start[r * size + i + 1] = start[r * size + i] + resampled + single + slices
    return start


@compiled
def list_populations(
    listing: Listing, replicates: Resamples, noise: Floats, points: Points, rng: np.random.Generator
) -> Floats:
    """Fill in `points`, which come with fresh noise. The resampled copies of a known value keep their `noise`.

    Returns a level in [0, 1) for each point of an unknown value.
    """
    levels, key, size, source = np.empty(len(points.values)), new_key(rng), len(listing.values), 0
    cells = len(listing.kernel) / SLICES
    for r in range(len(replicates.copies)):
        for i in range(size):
            copies, count, first = replicates.copies[r, i], replicates.counts[r, i], points.start[r * size + i]
            resampled, single, slices, weight, slice_weight = _stand_ins(listing, i, copies, count)
            for k in range(resampled):
                points.values[first + k], points.noise[first + k] = listing.values[i], noise[source + k]
                points.weights[first + k] = copies / whole_copies(copies, count)
            first, source = first + resampled, source + count
            for k in range(first, first + single):
                points.values[k], points.weights[k], levels[k] = listing.values[i], weight, uniform(key, k)
            first += single
            offset = uniform(key, first)
            for k in range(slices):
                points.values[first + k], points.weights[first + k] = listing.values[i], slice_weight
                if listing.unknown[i]:
                    levels[first + k] = (k + offset) / SLICES
                else:
                    points.noise[first + k] = listing.kernel[min(int((k + offset) * cells), len(listing.kernel) - 1)]
    return levels


@lean_helper
def _gather(points: Points, start: Ints, part: Part, unit: Indices, source: Ints, own: Points) -> tuple[int, float]:
    """Copy a domain's points in one replicate to `own`, with the unit of each. Returns their number and weight."""
    size = np.uint64(0)
    for i in range(len(part.columns)):
        first, last = start[np.uint64(part.columns[i])], start[np.uint64(part.columns[i] + 1)]
        for k in range(4):  # As in `list_resamples`.
            unit[size + np.uint64(k)], source[size + np.uint64(k)] = i, first + k
        for k in range(4, last - first):
            unit[size + np.uint64(k)], source[size + np.uint64(k)] = i, first + k
        size += np.uint64(last - first)
    total = 0.0
    for j in range(size):
        k = np.uint64(source[j])
        own.values[j], own.noise[j], own.weights[j] = part.factor * points.values[k], points.noise[k], points.weights[k]
        total += own.weights[j]
    return int(np.int64(size)), total


@summing_helper
def _smooth(part: Part, t: int, unit: Indices, own: Points, smoothed: Floats) -> None:
    spread = part.spread[t]
    if len(part.shrink):
        centre, shrink = part.centre[t], part.shrink[t]
        for k in range(len(unit)):
            i = unit[k]
            smoothed[k] = centre[i] + shrink[i] * (own.values[k] - part.values[i]) + spread[i] * own.noise[k]
    else:
        for k in range(len(unit)):
            smoothed[k] = own.values[k] + spread[unit[k]] * own.noise[k]


@compiled
def point_quantiles(points: Points, n_columns: int, part: Part, middle: Floats, reach: Floats) -> Floats:
    """A domain's quantile under each smoothing in each replicate. Each is first sought within `reach` of `middle`."""
    count, most = (len(points.start) - 1) // n_columns, 0
    for r in range(count):
        size = np.int64(PADDING)
        for column in part.columns:
            size += points.start[r * n_columns + column + 1] - points.start[r * n_columns + column]
        most = max(most, size)
    quantiles, unit, source = np.empty((len(part.p), count)), np.empty(most, np.uint32), np.empty(most, np.int64)
    own = Points(points.start, np.empty(most), np.empty(most), np.empty(most))
    smoothed, held = np.empty(most), np.empty(most)
    for r in range(count):
        size, total = _gather(points, points.start[r * n_columns :], part, unit, source, own)
        tolerance = (size + 64) * EPSILON * total
        for t in range(len(part.p)):
            target = min(max(part.p[t] * total, 2 * tolerance), total - 2 * tolerance)
            for width in (reach[t], 3 * reach[t], np.inf):
                _smooth(part, t, unit[:size], own, smoothed)
                kept, below, _ = sift(smoothed, own.weights[:size], middle[t] - width, middle[t] + width, 0.0, held)
                quantiles[t, r] = select(smoothed, held, kept, target - below, tolerance)
                if not math.isnan(quantiles[t, r]):
                    break
    return quantiles
