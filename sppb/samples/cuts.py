"""Domains that are cut from a number: at bounds that the user gives, or at its estimated quantiles."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.runs import count_below
from sppb.samples.design.variables import as_list
from sppb.samples.labels import Labels
from sppb.samples.table import Table
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, listing

MOST_GROUPS = 100


@dataclass(frozen=True)
class Bands:
    """What `cut` returns."""

    column: str
    bounds: tuple[float, ...]
    names: tuple[str, ...]

    def labels(self, table: Table) -> Labels:
        values, cells = table.numbers(self.column, copy=False), table.cells(self.column, as_numbers=True)
        bounds = np.array([table.as_stored(self.column, bound) for bound in self.bounds])
        bounds = bounds.astype(cells.dtype) if cells.dtype.kind == "f" else bounds  # In the column's own precision.
        return Labels(np.where(np.isnan(values), -1, bounds.searchsorted(values, side="right")), list(self.names))


@checked
def cut(column: str, bounds: float | Sequence[float], *, labels: Sequence[str] | None = None) -> Bands:
    """Bands of a number, for `by=` or for `sppb.proportion`. Each band includes its lower bound.

        sppb.quantile(sample, "income", by=sppb.cut("age", [20, 40]))  # Below 20, 20 to below 40, 40 and over.

    Args:
        column: The column of numbers.
        bounds: Where each band but the first begins, in ascending order.
        labels: A name for each band, which is one more than there are bounds.
    """
    given = list(bounds) if np.iterable(bounds) and not isinstance(bounds, str) else [bounds]
    if not given or not all(isinstance(bound, numbers.Real) and math.isfinite(bound) for bound in given):
        raise InputError(
            f"The bands of {column!r} need finite numbers as bounds, such as [20, 40], not {bounds!r}. The first band "
            "and the last are open."
        )
    texts = [f"{bound:.15g}" for bound in given]
    for k in (k for k, (low, high) in enumerate(pairwise(given)) if not low < high):
        raise InputError(f"The bounds of the bands of {column!r} must rise, but {texts[k + 1]} follows {texts[k]}.")
    names = [f"below {texts[0]}", *(f"{a} to below {b}" for a, b in pairwise(texts)), f"{texts[-1]} and over"]
    own = names if labels is None else list(map(str, as_list(labels)))
    if not len(own) == len(set(own)) == len(names):
        raise InputError(f"`labels=` needs a different name for each of the {len(names)} bands: {listing(names)}.")
    return Bands(column, tuple(map(float, given)), tuple(own))


@dataclass(frozen=True)
class Ntiles:
    """What `ntiles` returns."""

    column: str
    count: int
    within: tuple[str, ...] = ()

    @property
    def levels(self) -> Floats:
        return np.arange(1, self.count) / self.count

    def cuts(self, classes: Ranked) -> Floats:
        """For each class, the first value at which its distribution function reaches each level."""
        return replace(classes, rule="hf1").quantiles_at(self.levels)

    def groups(self, values: Floats, weights: Floats, classes: Ints) -> Ints:
        """The group of each row, from 0, by the cuts of its class. A value that equals a cut is in the lower group."""
        is_known, count = ~np.isnan(values), int(classes.max()) + 1
        ranked = Ranked.in_groups(values, weights, np.where(is_known & (weights != 0), classes, count), count)
        cuts, counted = np.full((count, self.count - 1), np.inf), ranked.n.nonzero()[0]
        if len(counted):
            cuts[counted] = self.cuts(ranked.take(counted))
        return np.where(is_known, count_below(cuts.ravel(), np.arange(count + 1) * cuts.shape[1], classes, values), -1)


@checked
def ntiles(column: str, n: int, *, within: Any = None) -> Ntiles:
    """Groups of equal weight, cut at a column's estimated quantiles, for `by=`. Standard errors allow for the cuts.

        sppb.indicator(sample, "spending", "mean", by=sppb.ntiles("income", 10))

    The groups are numbered from 1. The cuts are those of the rows that `where=` keeps, in each period, and are the same
    for all the labels of any other `by` column. A value that equals a cut is in the lower group.

    Args:
        column: The column of numbers to cut.
        n: The number of groups, such as 5 for quintiles.
        within: Columns whose labels each get cuts of their own, such as the country.
    """
    if isinstance(n, bool) or not isinstance(n, numbers.Real) or n % 1 or not 2 <= n <= MOST_GROUPS:
        raise InputError(f"The groups of {column!r} need a whole number from 2 to {MOST_GROUPS}, not {n!r}.")
    return Ntiles(column, int(n), tuple(as_list(within)))


def columns_of(by: Any) -> list[Any]:
    """What `by=` names, with each cut replaced by the columns that it reads."""
    return [
        name
        for item in as_list(by)
        for name in ([item.column, *getattr(item, "within", ())] if isinstance(item, Bands | Ntiles) else [item])
    ]
