"""From `by=` and `between=` to the group of each row of a table."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sppb.samples.cuts import Bands, Ntiles
from sppb.samples.design.variables import as_list
from sppb.samples.expressions.conditions import Subset, select_rows
from sppb.samples.labels import Labels
from sppb.samples.table import Table, is_series, name_rows
from sppb.support.arrays import Ints
from sppb.support.errors import InputError
from sppb.support.sorting import combine


class Whole(str):
    """The label of all the domains together."""

    __slots__ = ()


def labels_of_the_whole(labels: dict[str, Labels]) -> dict[str, Any]:
    return {name: Whole("All domains" if "All" in levels else "All") for name, (_, levels) in labels.items()}


def by_labels(table: Table, by: Any, at_quantiles: Callable[[Ntiles], Ints]) -> dict[str, Labels]:
    """The labels of each thing in `by`: a column's name, a Series, bands, or groups that are cut at quantiles."""
    found: dict[str, Labels] = {}
    for item in as_list(by):
        if is_series(item):
            name, labels = str(item.name or f"by_{len(found) + 1}"), table.outside_column(item, "`by=`").labels("`by=`")
        elif isinstance(item, Bands):
            name, labels = item.column, item.labels(table)
        elif isinstance(item, Ntiles):
            name, labels = item.column, Labels(at_quantiles(item), item.labels)
        else:
            name, labels = item, table.labels(item)
        if name in found and not np.array_equal(found[name].codes, labels.codes):
            raise InputError(f"Two things in `by=` are named {name!r}. Rename one of them.")
        found[name] = labels
    return found


def breakdowns(by: list[str], by_each: list[str], overall: bool) -> list[list[str]]:
    """The labels that are crossed in each part of a table."""
    if twice := [name for name in by_each if name in by]:
        raise InputError(f"{twice[0]!r} is in both `by=` and `by_each=`. Leave it out of one.")
    return [by] * overall + [[*by, name] for name in by_each] if by_each else [by] + [[]] * bool(overall and by)


def is_ordered(table: Table, by: Any, labels: dict[str, Labels]) -> bool:
    """Whether the domains have an order to keep: all but the mere names of one column do. "18 to 24" has one."""
    if len(labels) != 1:
        return True
    (item, *_), ((name, (_, levels)),) = as_list(by), labels.items()
    if isinstance(item, Bands) or sum(any(map(str.isdigit, str(level)[:12])) for level in levels) > len(levels) / 2:
        return True
    return bool((table.outside_column(item, name) if is_series(item) else table).order(name))


def crossed(labels: Sequence[Labels], size: int) -> Ints:
    """For each row, the number of its combination of labels. A missing label is one of its own, which comes last."""
    codes = [np.where(codes < 0, len(levels), codes) if codes.min() < 0 else codes for codes, levels in labels]
    return combine(*codes) if codes else np.zeros(size, np.int64)


def sides(table: Table, between: Any) -> tuple[np.ndarray, list[Subset]]:
    """For each row of the table, 1 in the first of two groups, 2 in the second, and 0 in neither.

    One condition marks the first, and leaves the second the rows that fail it. A pair marks each.
    """
    is_pair = isinstance(between, list | tuple) and not all(isinstance(item, bool | np.bool_) for item in between)
    if is_pair and len(between) not in (1, 2):
        raise InputError(f"`between=` takes a condition for the first group, or one for each, not {len(between)}.")
    subsets = [select_rows(table, condition, "between") for condition in (between if is_pair else [between])]
    first = subsets[0].kept
    second = subsets[1].kept if len(subsets) == 2 else ~first & ~subsets[0].undecided
    if len(both := np.flatnonzero(first & second)):
        raise InputError(f"The two groups of `between=` share {name_rows(both)}. Make their conditions exclusive.")
    return (first + 2 * second).astype(np.uint8), subsets
