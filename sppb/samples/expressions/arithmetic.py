"""Arithmetic on columns. Whole numbers stay exact, and what has no finite answer is missing."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from sppb.samples.expressions.columns import Column
from sppb.samples.labels import EXACT

LONGEST = 1e38  # Past this, a whole number is no key, and is taken as a float.


def _towards_zero(first: Any, second: Any) -> Any:
    """Division without a remainder, as in SQL."""
    return np.abs(first) // np.abs(second) * np.sign(first) * np.sign(second)


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "//": _towards_zero,
    "^": np.power,
}


def made_of(name: str, cells: np.ndarray, parts: Sequence[Column]) -> Column:
    """Cells that were computed from some parts, and so are missing wherever one of those is."""
    known = reduce(np.logical_and, (part.known for part in parts))
    undefined = reduce(np.logical_or, (part.undefined for part in parts))
    if cells.dtype.kind == "f":
        undefined, known = undefined | (known & ~np.isfinite(cells)), known & np.isfinite(cells)
    cells, known = np.broadcast_arrays(cells, known)
    return Column(name, cells, known, undefined=undefined)


def _as_whole(numbers: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """Python's integers, with 1 in place of what is missing. None unless all the numbers are exactly whole."""
    numbers = np.where(known, numbers, 1)
    if numbers.dtype == object:
        return numbers if all(number % 1 == 0 for number in numbers) else None
    return numbers.astype(np.int64).astype(object) if ((numbers % 1 == 0) & (np.abs(numbers) < EXACT)).all() else None


@np.errstate(all="ignore")
def apply(sign: str, left: Column, right: Column) -> Column:
    numbers = left.numbers(), right.numbers()
    found = made_of(left.name, OPERATORS[sign](*(one.astype(np.float64, copy=False) for one in numbers)), [left, right])
    largest = np.abs(found.cells).max(initial=0, where=found.known)
    if sign == "/" or largest > LONGEST or not (largest >= EXACT or object in (numbers[0].dtype, numbers[1].dtype)):
        return found
    first, second = (_as_whole(one, found.known) for one in numbers)
    if first is None or second is None or (sign == "^" and (second < 0).any()):
        return found
    exact = OPERATORS[sign](first, second)
    return made_of(left.name, exact if np.abs(exact).max() >= EXACT else exact.astype(np.float64), [found])
