"""Loops over arrays that are divided into runs. Run `r` is the items from `start[r]` to `start[r + 1]`."""

import numpy as np

from sppb.engine import summaries
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.jit import compiled


@compiled
def _running_sums(terms: Floats, start: Ints) -> Floats:
    sums = np.empty(len(terms))
    for r in range(len(start) - 1):
        total = 0.0
        for i in range(start[r], start[r + 1]):
            total += terms[i]
            sums[i] = total
    return sums


def running_sums(terms: Floats, start: Ints) -> Floats:
    """The cumulative sum within each run."""
    return terms.cumsum(dtype=np.float64) if len(start) == 2 else _running_sums(read_only(terms), start)


@compiled
def least_from_here(values: Floats, start: Ints) -> Floats:
    """For each item, the least of it and those after it in its run."""
    least = np.empty(len(values))
    for r in range(len(start) - 1):
        lowest = np.inf
        for i in range(start[r + 1] - 1, start[r] - 1, -1):
            lowest = least[i] = min(lowest, values[i])
    return least


@compiled
def _count_through(ascending: Floats, start: Ints, run: Ints, points: Floats) -> Ints:
    counts = np.empty(len(points), np.int64)
    for k in range(len(points)):
        counts[k] = summaries.count_below(ascending[start[run[k]] : start[run[k] + 1]], points[k], np.bool_(True))
    return counts


def pairs_of(run: Ints, points: Floats) -> tuple[Ints, Floats]:
    """Some points in one row, and the run of each."""
    each = np.empty(points.shape, np.int64)
    each[...] = run
    return each.ravel(), read_only(points.ravel())


def count_through(ascending: Floats, start: Ints, run: Ints, points: Floats) -> Ints:
    """How many numbers are at or below each point, in its own run of them. `run` is broadcast against the points."""
    if len(start) == 2:
        return ascending.searchsorted(points, side="right")
    return _count_through(read_only(ascending), start, *pairs_of(run, points)).reshape(points.shape)


def count_below(ascending: Floats, start: Ints, run: Ints, points: Floats) -> Ints:
    return count_through(ascending, start, run, np.nextafter(points, -np.inf))


@compiled
def cells_of(keys: Ints, start: Ints, n_keys: int) -> tuple[Ints, Ints, Ints]:
    """Number the distinct keys of each run in turn, without a sort.

    Returns each item's cell, the key of each cell, and where each run's cells start.
    """
    cell, key, first = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64), np.empty(len(start), np.int64)
    latest, count = np.empty(n_keys, np.int64), 0
    for k in range(n_keys):
        latest[k] = -1
    for r in range(len(start) - 1):
        first[r] = count
        for i in range(start[r], start[r + 1]):
            if latest[keys[i]] < first[r]:
                latest[keys[i]], key[count], count = count, keys[i], count + 1
            cell[i] = latest[keys[i]]
    first[-1] = count
    return cell, key[:count], first
