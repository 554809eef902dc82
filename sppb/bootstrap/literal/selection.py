"""One domain's copies among some points, and their weighted quantiles, which are found without sorting them."""

import math
from typing import NamedTuple

import numpy as np

from sppb.bootstrap.literal.points import Points
from sppb.support.arrays import EPSILON, Floats, Indices, Ints
from sppb.support.jit import compiled, summing_helper


class Members(NamedTuple):
    """The points of one domain. Those of replicate `r` begin at `start[r]`.

    Attributes:
        row: Which of the domain's rows each is a copy of.
        change: Its value less that row's, which is 0 unless it was imputed again. Without imputation it is empty.
    """

    start: Ints
    row: Indices
    change: Floats
    noise: Floats
    weights: Floats


@compiled
def members_of(points: Points, size: int, columns: Ints, factor: float, values: Floats) -> Members:
    """The points in a domain's `columns`, in `size` replicates. `factor` puts their values in the domain's units."""
    n_columns, start = (len(points.start) - 1) // size, np.empty(size + 1, np.int64)
    start[0] = total = 0
    for r in range(size):
        for column in columns:
            total += points.start[r * n_columns + column + 1] - points.start[r * n_columns + column]
        start[r + 1] = total
    row, source, filled = np.empty(total + 4, np.uint32), np.empty(total + 4, np.uint64), np.uint64(0)
    for r in range(size):
        for i in range(len(columns)):
            first, last = points.start[r * n_columns + columns[i]], points.start[r * n_columns + columns[i] + 1]
            for k in range(4):  # As in `list_resamples`.
                row[filled + np.uint64(k)], source[filled + np.uint64(k)] = i, first + k
            for k in range(4, last - first):
                row[filled + np.uint64(k)], source[filled + np.uint64(k)] = i, first + k
            filled += np.uint64(last - first)
    change, noise, weights = np.empty(total), np.empty(total), np.empty(total)
    for j in range(total):
        change[j], noise[j] = factor * points.values[source[j]] - values[row[j]], points.noise[source[j]]
        weights[j] = points.weights[source[j]]
    return Members(start, row[:total], change, noise, weights)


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
def _smooth(
    members: Members, first: int, size: int, centre: Floats, shrink: Floats, spread: Floats, values: Floats
) -> None:
    row, change, noise = members.row[first:], members.change[first:], members.noise[first:]
    for j in range(size):
        values[j] = centre[row[j]] + spread[row[j]] * noise[j]
    for j in range(min(size, len(change))):
        values[j] += shrink[row[j]] * change[j]


@summing_helper
def _weight_below(values: Floats, weights: Floats, low: float) -> tuple[float, float]:
    """The weight below `low`, and all of it."""
    below = total = 0.0
    for j in range(len(weights)):
        below += weights[j] * (values[j] < low)
        total += weights[j]
    return below, total


@compiled
def quantiles_of(
    members: Members, centre: Floats, shrink: Floats, spread: Floats, p: Floats, middle: Floats, reach: Floats
) -> Floats:
    """For each smoothing, its quantile in each replicate. That is first sought within `reach` of `middle`."""
    start, quantiles = members.start, np.empty((len(p), len(members.start) - 1))
    values, inside, held = np.empty(start[-1]), np.empty(start[-1]), np.empty(start[-1])
    for r in range(quantiles.shape[1]):
        size, weights = start[r + 1] - start[r], members.weights[start[r] : start[r + 1]]
        for t in range(len(p)):
            _smooth(members, start[r], size, centre[t], shrink[t], spread[t], values)
            for width in (reach[t], 3 * reach[t], np.inf):
                low, high, kept = middle[t] - width, middle[t] + width, np.uint64(0)
                below, total = _weight_below(values, weights, low)
                for j in range(size):
                    inside[kept], held[kept] = values[j], weights[j]
                    kept += np.uint64((values[j] >= low) & (values[j] <= high))
                # A level within rounding error of 0 or 1 means the smallest or the largest value.
                tolerance = (size + 64) * EPSILON * total
                target = min(max(p[t] * total, 2 * tolerance), total - 2 * tolerance)
                quantiles[t, r] = select(inside, held, np.int64(kept), target - below, tolerance)
                if not math.isnan(quantiles[t, r]):
                    break
    return quantiles
