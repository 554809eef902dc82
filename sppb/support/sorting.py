"""Sorting rows by several keys, at about the cost of sorting one column.

NumPy sorts plain integers three times as fast as it finds their order. So the leading bits of a row's keys and the
row's position are packed into one integer, and only the rows that those bits leave tied are looked at again.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sppb.support.arrays import Bools, Ints, marked, run_index, run_starts

FEW = 1500  # With fewer rows, packing costs more than it saves.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples, less their whole parts, mix positions evenly.
MIXED = (np.arange(FEW) * GOLDEN % 1).argsort().argsort().astype(np.uint16)  # Small integers are sorted by counting.


def is_constant(key: NDArray) -> bool:
    return bool(key[0] == key[-1]) and not np.count_nonzero(key != key[0])


def _ranks(key: NDArray) -> tuple[NDArray[np.uint64], int]:
    """New integers from 0 that are ordered like the key, with NaN last, and how many bits they need."""
    if key.dtype.kind != "f":
        whole = key.astype(np.int64, copy=False)
    elif (lowest := key.min()) > 0:
        whole = key.astype(np.float64, copy=False).view(np.int64)  # Positive floats are ordered like their bits.
    else:
        whole = np.add(np.where(key == key, key, np.nan) if np.isnan(lowest) else key, 0.0, dtype=float).view(np.int64)
        if lowest != 0:
            whole ^= (whole >> 63) & (2**63 - 1)
    low, high = int(whole.min()), int(whole.max())
    spare = None if np.may_share_memory(whole, key) else whole
    return np.subtract(whole, low, out=spare).view(np.uint64), (high - low).bit_length()


def _pack(keys: Sequence[NDArray], room: int) -> tuple[NDArray[np.uint64], list[NDArray]]:
    """The first `room` bits of each row's keys, and the keys that hold the rest."""
    packed = None
    for k, key in enumerate(keys):
        ranks, width = _ranks(key)
        rest = []
        if width > room:  # Whole numbers that are stored as floats all end in zeros, which need no room.
            every = int(np.bitwise_or.reduce(ranks))
            if zeros := (every & -every).bit_length() - 1:
                ranks >>= zeros
                width -= zeros
        if width > room:
            rest = [ranks & (2 ** (width - room) - 1), *keys[k + 1 :]]
            ranks >>= width - room
            width = room
        if packed is not None:
            packed <<= width
            ranks |= packed
        packed, room = ranks, room - width
        if rest:
            break
    assert packed is not None
    return packed, rest


def _order_of_few(keys: Sequence[NDArray], mix_ties: bool) -> Ints:
    if keys[0].dtype.kind == "f":
        ascending = keys[0][order := keys[0].argsort()]
        if np.count_nonzero(ascending[1:] > ascending[:-1]) == len(order) - 1:
            return order
    return np.lexsort([*([MIXED[: len(keys[0])]] if mix_ties else []), *reversed(keys)])


def sort_order(*keys: NDArray, mix_ties: bool = False) -> Ints:
    """Equals `lexsort(keys[::-1])`: the order that sorts by the first key, then the second, and so on.

    With `mix_ties`, rows that tie on every key come in a fixed order that is unrelated to their positions.
    """
    if (size := len(keys[0])) < FEW:
        return _order_of_few(keys, mix_ties)
    if len(keys) == 1 and keys[0].dtype.kind in "biu" and not mix_ties and 0 <= keys[0].min() <= keys[0].max() < 256:
        return keys[0].astype(np.uint8).argsort(kind="stable")  # This only counts.
    bits = (size - 1).bit_length()
    packed, rest = _pack(keys, 64 - bits)
    positions, mask, step = np.arange(size, dtype=np.uint64), 2**bits - 1, int(GOLDEN * 2**bits) | 1
    if mix_ties:  # Multiplying by an odd number permutes the last bits, and can be undone.
        positions *= step
        positions &= mask
    packed <<= bits
    packed |= positions
    packed.sort()
    if rest:
        tied = same_as_previous(np.right_shift(packed, bits, out=positions))
    if mix_ties:
        packed *= pow(step, -1, 2**bits)
    packed &= mask
    order = packed.view(np.int64)
    return break_ties(order, tied, rest) if rest else order


def same_as_previous(key: NDArray) -> Bools:
    same = np.zeros(len(key), np.bool_)
    np.equal(key[1:], key[:-1], out=same[1:])
    return same


def break_ties(order: Ints, tied: Bools, keys: Sequence[NDArray]) -> Ints:
    """`order` with each run of tied rows sorted by `keys`. `tied[i]` says that `order[i]` ties with `order[i − 1]`."""
    if not (ties := np.count_nonzero(tied)):
        return order
    rows, places = order, None
    if 2 * ties < len(order):
        places = (tied | np.append(tied[1:], False)).nonzero()[0]
        rows, tied = order[places], tied[places]
    taken = (key[rows] for key in keys)
    telling = [key for key in taken if np.count_nonzero((key[1:] != key[:-1]) & tied[1:])]
    if not telling:
        return order
    runs = [run_index(np.append(~tied, True).nonzero()[0])] if ties < len(order) - 1 else []
    rows = rows[sort_order(*runs, *telling)]
    if places is None:
        return rows
    order = order.copy()
    order[places] = rows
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
