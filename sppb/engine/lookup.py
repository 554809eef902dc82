"""Straight lines between uneven knots, looked up without a search."""

from typing import NamedTuple

import numpy as np

from sppb.support.arrays import Floats, Ints
from sppb.support.jit import inlined_helper


class Table(NamedTuple):
    """An increasing function, straight between its knots and level beyond them.

    Attributes:
        knots: Its arguments.
        values: Its values there.
        guide: For evenly spaced arguments, the knot before each.
    """

    knots: Floats
    values: Floats
    guide: Ints


@inlined_helper
def fill_guide(table: Table) -> float:
    """Fill in the guide. Returns how many of its entries one unit of the argument spans."""
    knots, _, guide = table
    density = (len(guide) - 1) / (knots[-1] - knots[0])
    for j in range(len(guide)):
        guide[j] = 0
    for k in range(len(knots) - 1):
        guide[min(int((knots[k] - knots[0]) * density) + 1, len(guide) - 1)] = k
    for j in range(1, len(guide) - 1):
        guide[j] = max(guide[j], guide[j - 1])
    guide[-1] = guide[-2]
    return density


@inlined_helper
def locate(table: Table, density: float, point: float) -> tuple[np.uint64, float]:
    """The knot before a point, and how far it lies towards the next."""
    knots, _, guide = table
    point = min(max(point, knots[0]), knots[len(knots) - 1])
    one = np.uint64(1)
    k = np.uint64(guide[np.uint64(np.int64((point - knots[0]) * density))])
    k += np.uint64(knots[k + one] < point)
    while knots[k + one] < point:
        k += one
    return k, (point - knots[k]) / (knots[k + one] - knots[k])


@inlined_helper
def value_at(values: Floats, where: tuple[np.uint64, float]) -> float:
    k, share = where
    return values[k] + (values[k + np.uint64(1)] - values[k]) * share


@inlined_helper
def look_up(table: Table, density: float, point: float) -> float:
    """Equals `np.interp(point, table.knots, table.values)`."""
    return value_at(table.values, locate(table, density, point))
