"""The kinds of row whose proportions are wanted, as a column that numbers them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.cuts import Bands, Ntiles
from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.conditions import columns_in, select_rows
from sppb.samples.labels import label_text
from sppb.samples.table import Table
from sppb.support import limits
from sppb.support.errors import InputError

MOST_LABELS = 1000


class Categories(NamedTuple):
    """A condition, which numbers the rows that meet it 1 and the others 0, or a column with its bands or labels."""

    variable: str
    labels: list[str] | None

    @property
    def column(self) -> str:
        return self.variable if self.labels is None else f"{self.variable} = {' or '.join(self.labels)}"


class Marked(NamedTuple):
    """A table with a column for each set of categories, which is missing where a row's is not known, and any doubts."""

    table: Table
    categories: list[Categories]
    doubts: list[str]


def _labels_in_any(tables: Sequence[Table], name: str) -> list[str]:
    """A label that only some imputations have is a category in all of them."""
    labels = list(dict.fromkeys(label_text(level) for table in tables for level in table.labels(name).levels))
    limits.check(len(labels), MOST_LABELS, f"labels of {name!r}", "Cut it into bands, or give a condition.")
    if not labels:
        raise InputError(f"The column {name!r} cannot be used: all values are missing.")
    return labels


def _is_flag(column: Column) -> bool:
    """Whether it holds nothing but true and false, and has no labels that say otherwise."""
    return not column.codebook and column.truths() is not None


def _marks(table: Table, tables: Sequence[Table], item: Any) -> tuple[Categories, Any, list[Any], list[str]]:
    """The categories of one item, each row's, the columns from which those are made, and any doubts."""
    if isinstance(item, Bands):
        name, (codes, levels) = item.column, item.labels(table)
        wanted = levels
    elif isinstance(item, str) and item in table.names and not all(_is_flag(Column.of(one, item)) for one in tables):
        name, (codes, levels), wanted = item, table.labels(item), _labels_in_any(tables, item)
    elif isinstance(item, str):
        kept, undecided, doubts = select_rows(table, item, "of")
        return Categories(item, None), np.where(undecided, np.nan, kept), columns_in(table, item), doubts
    else:
        remedy = " Ask for groups at quantiles in a call of their own." * isinstance(item, Ntiles)
        raise InputError(
            f"A proportion is of a condition such as 'bmi >= 30', of a column's labels or of bands, "
            f"not of {item!r}.{remedy}"
        )
    number = {label: k for k, label in enumerate(wanted)}
    numbers = np.array([*(number[label_text(level)] for level in levels), np.nan])
    return Categories(name, list(wanted)), numbers[codes], [name], []


def with_categories(table: Table, tables: Sequence[Table], items: Sequence[Any]) -> Marked:
    """Mark one of the imputations' `tables`."""
    marked, found, doubts = table, {}, []
    for item in items:
        categories, numbers, sources, more = _marks(table, tables, item)
        marked, found[categories.column] = marked.with_column(categories.column, numbers, sources), categories
        doubts += more
    return Marked(marked, list(found.values()), doubts)
