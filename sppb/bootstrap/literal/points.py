"""Resamples and pseudo-populations as lists of weighted points."""

import math
from typing import NamedTuple

import numpy as np

from sppb.bootstrap.literal.copies import Resamples, whole_copies
from sppb.engine.bits import new_key, uniform
from sppb.support.arrays import Bools, Floats, Indices, Ints
from sppb.support.jit import compiled, helper

SLICES = 8  # Many copies of a unit are stood for by a point from each of this many slices, and one more.


class Points(NamedTuple):
    """The copies in a block of replicates, or weighted points that stand for them.

    Attributes:
        start: Those of column `i` of `n` in replicate `r` begin at `start[r · n + i]`.
        column: The column of each.
        values: The value of each, before smoothing.
        noise: Its ε.
        weights: Its weight.
    """

    start: Ints
    column: Indices
    values: Floats
    noise: Floats
    weights: Floats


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


@compiled
def list_resamples(values: Floats, replicates: Resamples, noise: Floats) -> Points:
    """Equals repeating each column's value and weight by its counts.

    Four slots are always written, which spares an unpredictable branch. The next column overwrites the spare ones.
    """
    size, start = len(noise), np.empty(replicates.counts.size + 1, np.int64)
    column, first = np.empty(size + 4, np.uint32), np.uint64(0)
    repeated, weights = np.empty(size), np.empty(size)
    for r in range(len(replicates.counts)):
        for i in range(len(values)):
            start[r * len(values) + i], last = first, first + np.uint64(replicates.counts[r, i])
            for k in range(4):
                column[first + np.uint64(k)] = i
            for slot in range(first + np.uint64(4), last):
                column[slot] = i
            first = last
        for j in range(np.uint64(start[r * len(values)]), first):
            repeated[j], weights[j] = values[column[j]], replicates.weights[r, column[j]]
    start[-1] = size
    return Points(start, column[:size], repeated, noise, weights)


@helper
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
            for k in range(np.uint64(first), np.uint64(first + resampled + single + slices)):
                points.column[k], points.values[k], points.weights[k] = i, listing.values[i], weight
            for k in range(resampled):
                points.noise[first + k] = noise[source + k]
                points.weights[first + k] = copies / whole_copies(copies, count)
            first, source = first + resampled, source + count
            for k in range(first, first + single * listing.unknown[i]):
                levels[k] = uniform(key, k)
            first += single
            offset = uniform(key, first)
            for k in range(slices):
                points.weights[first + k] = slice_weight
                if listing.unknown[i]:
                    levels[first + k] = (k + offset) / SLICES
                else:
                    points.noise[first + k] = listing.kernel[min(int((k + offset) * cells), len(listing.kernel) - 1)]
    return levels
