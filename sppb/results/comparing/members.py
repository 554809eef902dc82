"""The rows of the sample behind figures that are made of two others.

Such a figure keeps a pair in place of an array, with what each of its parts has. It is listed only when it is needed.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from sppb.support.arrays import Ints, offsets
from sppb.support.columns import Objects, objects

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def paired(first: Objects, second: Objects) -> Objects:
    return objects(list(zip(first, second, strict=True)))


def _flat(rows: Any) -> Ints:
    return np.concatenate(list(map(_flat, rows))) if isinstance(rows, tuple) else rows


def listed(column: Objects) -> list[Ints]:
    """The rows behind each figure, perhaps with repeats."""
    return list(map(_flat, column)) if tuple in set(map(type, column)) else column.tolist()


def membership(column: Objects, unit_of_row: Ints | None = None) -> "csr_array":
    """A matrix of marks: for each figure, which rows of the sample it rests on, or which of their units."""
    from scipy.sparse import csr_array

    members = np.concatenate(each := listed(column))
    members = members if unit_of_row is None else unit_of_row[members]
    shape = len(column), int(members.max(initial=0)) + 1
    matrix = csr_array((np.ones(len(members), bool), members, offsets(list(map(len, each)))), shape=shape)
    matrix.sum_duplicates()
    return matrix
