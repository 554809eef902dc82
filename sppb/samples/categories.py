"""The kinds of row whose proportions are wanted, each as a column of 0 and 1."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.cuts import Bands, Ntiles
from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.conditions import columns_in, select_rows
from sppb.samples.table import Table, label_text
from sppb.support import limits
from sppb.support.errors import InputError

MOST_LABELS = 1000


class Category(NamedTuple):
    """The condition or the column that was asked for, and the band or the label if it has several."""

    variable: str
    label: str | None

    @property
    def column(self) -> str:
        return self.variable if self.label is None else f"{self.variable} = {self.label}"


class Marked(NamedTuple):
    """A table with a column for each category, which is missing where a row's is not known, and any doubts."""

    table: Table
    categories: list[Category]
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


def _marks(table: Table, tables: Sequence[Table], item: Any) -> tuple[dict[Category, Any], list[Any], list[str]]:
    """The column of each category of one item, the columns from which they are made, and any doubts."""
    if isinstance(item, Bands):
        name, (codes, levels) = item.column, item.labels(table)
        wanted = levels
    elif isinstance(item, str) and item in table.names and not all(_is_flag(Column.of(one, item)) for one in tables):
        name, (codes, levels), wanted = item, table.labels(item), _labels_in_any(tables, item)
    elif isinstance(item, str):
        kept, undecided, doubts = select_rows(table, item, "of")
        return {Category(item, None): np.where(undecided, np.nan, kept)}, columns_in(table, item), doubts
    else:
        remedy = " Groups at quantiles have known shares, so give them as `by=`." * isinstance(item, Ntiles)
        raise InputError(
            f"A proportion is of a condition such as 'bmi >= 30', of a column's labels or of bands, "
            f"not of {item!r}.{remedy}"
        )
    place = {label_text(level): k for k, level in enumerate(levels)}
    marks = {Category(name, label): np.where(codes < 0, np.nan, codes == place.get(label)) for label in wanted}
    return marks, [name], []


def with_categories(table: Table, tables: Sequence[Table], items: Sequence[Any]) -> Marked:
    """Mark one of the imputations' `tables`."""
    marked, categories, doubts = table, [], []
    for item in items:
        marks, sources, more = _marks(table, tables, item)
        doubts += more
        for category, column in marks.items():
            marked = marked.with_column(category.column, column, sources)
            categories.append(category)
    return Marked(marked, list(dict.fromkeys(categories)), doubts)
