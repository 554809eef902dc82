"""Domains that are cut from a number: at bounds that the user gives, or at its estimated quantiles."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.runs import count_below, count_through
from sppb.samples.design.variables import as_list
from sppb.samples.labels import Labels
from sppb.samples.table import Table
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, Ints, offsets, ranges
from sppb.support.errors import InputError, listing, unknown_name

MOST_GROUPS = 100
SPLIT, LOWER, SUBSET, ALL = "split", "lower", "subset", "all"
ROUNDING = 1e-11  # A share of the weight that is nearer a level than this equals it.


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


class Members(NamedTuple):
    """An entry for each row and each group that it is in, with the portion of its weight that it has there.

    The rows ascend. The groups are numbered from 0, and are −1 where the value is missing.
    """

    rows: Ints
    groups: Ints
    portions: Floats


@dataclass(frozen=True)
class Ntiles:
    """What `ntiles` returns. `shares` are the levels of the cuts."""

    column: str
    shares: tuple[float, ...]
    within: tuple[str, ...] = ()
    ties: str = SPLIT
    among: str = SUBSET

    @property
    def levels(self) -> Floats:
        return np.array(self.shares)

    @property
    def count(self) -> int:
        return len(self.shares) + 1

    @property
    def labels(self) -> list[int]:
        return list(range(1, self.count + 1))

    def cuts(self, classes: Ranked) -> tuple[Floats, Floats]:
        """For each class and level, the first value at which the distribution function reaches that.

        It comes with the part of the weight at that value which lies below the cut.
        """
        each = classes.each[:, np.newaxis]
        if classes.weights.min() > 0:
            values = classes.values[classes.entry_at(each, np.tile(self.levels - ROUNDING, (len(classes), 1)))]
        else:  # Some replicate weights are negative.
            values = replace(classes, rule="hf1").quantiles_at(self.levels)
        if self.ties == LOWER:
            return values, np.ones(values.shape)
        below, through = (
            classes.share_of(each, own(each, values)) for own in (classes.count_below, classes.count_through)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = np.clip((self.levels - below) / (through - below), 0, 1)
        return values, np.where(through - self.levels > ROUNDING, parts, 1.0)

    def members(self, values: Floats, weights: Floats, classes: Ints) -> Members:
        """The groups of some rows, by the cuts of their classes."""
        is_known, count, width = ~np.isnan(values), int(classes.max()) + 1, len(self.shares)
        ranked = Ranked.of(np.where(is_known, values, np.inf), weights)  # Values that ascend are not sorted again.
        ranked = ranked.regrouped(np.where(is_known & (weights != 0), classes, count)[ranked.rows], count)
        cuts, parts, counted = (
            np.full((count, width), np.inf),
            np.ones((count, width + 1)),
            (ranked.size > 0).nonzero()[0],
        )
        if len(counted):
            cuts[counted], parts[counted, :-1] = self.cuts(ranked.take(counted))
        start = np.arange(count + 1) * width
        first = np.where(is_known, count_below(cuts.ravel(), start, classes, values), -1)

        # A row at a cut has in each group the part of it below the upper cut, less the part below the lower one.
        tied = (cuts.ravel()[classes * width + np.minimum(first, width - 1)] == values).nonzero()[0]
        sizes = np.ones(len(values), np.int64)
        sizes[tied] += count_through(cuts.ravel(), start, classes[tied], values[tied]) - first[tied]
        rows, places = np.arange(len(values)).repeat(sizes), ranges(offsets(sizes)[tied], sizes[tied])
        groups, portions, own, step = first[rows], np.ones(len(rows)), rows[places], ranges(0 * tied, sizes[tied])
        groups[places] += step
        upper = np.where(step < sizes[own] - 1, parts[classes[own], groups[places]], 1.0)
        portions[places] = upper - np.where(step > 0, parts[classes[own], groups[places] - 1], 0.0)
        members = Members(rows, groups, portions)
        return members if portions.all() else Members(*(column[portions > 0] for column in members))

    def in_words(self, period: str | None, has_subset: bool) -> str:
        is_even = np.allclose(self.levels * self.count, np.arange(1, self.count))
        levels = "quantiles" if is_even else listing([f"P{100 * p:.10g}" for p in self.shares], MOST_GROUPS)
        among = (" among all rows" if self.among == ALL else " among the subset") * has_subset
        each = " and ".join([*self.within, *filter(None, [period])])
        ties = "a tie at a cut is split" if self.ties == SPLIT else "a tie at a cut is in the lower group"
        cuts = f"{self.count} cut at the estimated {levels} of {self.column}{among}" + f", in each {each}" * bool(each)
        return f"Groups: {cuts}; 1 is the lowest, and {ties}"


def _levels(column: str, n: Any) -> tuple[float, ...]:
    if isinstance(n, numbers.Real) and (count := float(n)) in range(2, MOST_GROUPS + 1):
        return tuple(k / count for k in range(1, int(count)))
    given = list(n) if np.iterable(n) and not isinstance(n, str) else [n]
    is_usable = 0 < len(given) < MOST_GROUPS and all(isinstance(level, numbers.Real) for level in given)
    if not is_usable or not all(low < high for low, high in pairwise([0, *given, 1])):
        raise InputError(
            f"The groups of {column!r} need a whole number from 2 to {MOST_GROUPS}, or rising levels between 0 and 1 "
            f"such as [0.5, 0.9], not {n!r}."
        )
    return tuple(map(float, given))


@checked
def ntiles(
    column: str, n: int | float | Sequence[float], *, within: Any = None, ties: str = SPLIT, among: str = SUBSET
) -> Ntiles:
    """Groups cut at a column's estimated quantiles, for `by=` or `sppb.proportion`. Standard errors allow for the cuts.

        sppb.indicator(sample, "spending", "mean", by=sppb.ntiles("income", 10))

    The groups are numbered from 1. Each period has its own cuts, which are the same for all the labels of any other
    `by` column.

    Args:
        column: The column of numbers to cut.
        n: The number of equal groups, such as 5 for quintiles, or the levels of the cuts, such as [0.5, 0.9].
        within: Columns whose labels each get cuts of their own, such as the country.
        ties: "split" divides the rows at a cut between the groups, so that each group holds exactly its share of the
            weight. "lower" puts them in the lower group, as Stata's xtile does.
        among: The cuts are those of the "subset" that `where=` keeps, or of "all" rows.
    """
    for option, choice, choices in [("ties", ties, (SPLIT, LOWER)), ("among", among, (SUBSET, ALL))]:
        if choice not in choices:
            raise InputError(unknown_name(f"choice for `{option}=`", choice, choices))
    return Ntiles(column, _levels(column, n), tuple(as_list(within)), ties, among)


def columns_of(by: Any) -> list[Any]:
    """What `by=` names, with each cut replaced by the columns that it reads."""
    return [
        name
        for item in as_list(by)
        for name in ([item.column, *getattr(item, "within", ())] if isinstance(item, Bands | Ntiles) else [item])
    ]
