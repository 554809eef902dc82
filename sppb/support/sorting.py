"""Ordering rows by several keys, and numbering the combinations of keys. NumPy does the sorting."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sppb.support.arrays import Bools, Ints, marked, run_index, run_starts


def is_constant(key: NDArray) -> bool:
    return bool(key[0] == key[-1]) and not np.count_nonzero(key != key[0])


def _digits(key: NDArray) -> list[NDArray]:
    """Codes as digits of two bytes, the lowest first, since NumPy sorts those by counting. Other keys stay whole."""
    if key.dtype.kind != "i" or key.min(initial=0) < 0:
        return [key]
    return [(key >> bits).astype(np.uint16) for bits in range(0, int(key.max(initial=1)).bit_length(), 16)]


def sort_order(*keys: NDArray) -> Ints:
    """Equals `np.lexsort(keys[::-1])`, so rows that tie on all the keys keep their order on any processor."""
    if keys[-1].dtype.kind != "f":
        return np.lexsort([digit for key in reversed(keys) for digit in _digits(key)])
    # NumPy's stable sort of floats takes three times as long as its other one, even with the ties put back in order.
    ascending = keys[-1][order := keys[-1].argsort()]
    ties = np.append(0, (ascending[1:] != ascending[:-1]) & ~np.isnan(ascending[:-1])).cumsum() * len(order)
    order = np.sort(ties + order) - ties
    return order[sort_order(*(key[order] for key in keys[:-1]))] if len(keys) > 1 else order


def same_as_previous(key: NDArray) -> Bools:
    same = np.zeros(len(key), np.bool_)
    np.equal(key[1:], key[:-1], out=same[1:])
    return same


def break_ties(order: Ints, tied: Bools, keys: Sequence[NDArray]) -> Ints:
    """`order` with each run of tied rows sorted by `keys`. `tied[i]` says that `order[i]` ties with `order[i − 1]`."""
    places = (tied | np.append(tied[1:], False)).nonzero()[0]
    rows, tied = order[places], tied[places]
    taken = (key[rows] for key in keys)
    if telling := [key for key in taken if np.count_nonzero((key[1:] != key[:-1]) & tied[1:])]:
        order = order.copy()
        order[places] = rows[sort_order((~tied).cumsum(), *telling)]
    return order


def renumber(codes: Ints, count: int) -> tuple[Ints, Ints]:
    """Close the gaps in codes from 0 to `count − 1`, without a sort. Also returns the codes that occur."""
    present = marked(codes, count)
    found = present.nonzero()[0]
    return codes if len(found) == count else (present.cumsum() - 1)[codes], found


def combine(*keys: NDArray) -> Ints:
    """Number the combinations of keys that occur, from 0, in sorted order."""
    if len(keys[0]) and all(key.dtype == np.int64 and key.min() >= 0 for key in keys):
        counts = [int(key.max()) + 1 for key in keys]
        if math.prod(counts) <= 2 * len(keys[0]):
            cell = keys[0]
            for key, count in zip(keys[1:], counts[1:], strict=True):
                cell = cell * count + key
            return renumber(cell, math.prod(counts))[0]
    order = sort_order(*keys)
    combined = np.empty(len(order), np.int64)
    combined[order] = run_index(run_starts(*(key[order] for key in keys)))
    return combined
