"""The columns of `derive=`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.conditions import columns_in
from sppb.samples.expressions.evaluating import Evaluator
from sppb.samples.expressions.in_polars import as_series
from sppb.samples.expressions.syntax import as_one_comparison, parse
from sppb.samples.expressions.tokens import blaming
from sppb.samples.table import Table
from sppb.support.errors import InputError


def _cells(column: Column) -> Any:
    """A column as a table holds one."""
    if column.levels is None and not column.is_condition:
        return np.where(column.known, column.cells, np.nan)
    if column.is_condition and column.known.all():
        return np.array(column.cells)
    if column.levels and isinstance(column.levels[0], tuple):
        raise InputError("it gives a list for each row. Take one item of it, with array_get.")
    return as_series(column)


class Derivation(NamedTuple):
    """A new column's name, and the expression that gives it."""

    name: str
    text: str

    def added_to(self, table: Table) -> tuple[Table, list[str]]:
        """The table with the new column, and what the user should know of that."""
        evaluator = Evaluator.of(table)
        with blaming(f"In `derive=`, {self.name} =", self.text):
            table.fetch(sources := columns_in(table, self.text))
            column = evaluator.value(evaluator.read(self.text)).of_size(table.size)
            cells = _cells(column)
        remarks = [f"in {self.name}, {remark.rstrip('.')}" for remark in evaluator.remarks(with_absent_numbers=False)]
        if count := int(column.undefined.sum()):
            remarks.append(
                f"{self.name} = {self.text} is missing in {count:,} row{'s' * (count > 1)} with a division by zero or "
                "another undefined value"
            )
        return table.with_column(
            self.name, cells, sources, dict.fromkeys(column.order) | dict(column.codebook)
        ), remarks


def check_derivations(derive: Any) -> list[Derivation]:
    items = {} if derive is None else derive
    if not isinstance(items, Mapping) or not all(isinstance(text, str) for pair in items.items() for text in pair):
        raise InputError("`derive=` maps each new name to its expression, as in {'each': 'income / persons'}.")
    for name, text in items.items():
        if not as_one_comparison(text):  # Whether the text is that one comparison depends on the data.
            with blaming(f"In `derive=`, {name} =", text):
                parse(text)
    return [Derivation(name, text) for name, text in items.items()]


def with_derived(tables: list[Table], derivations: list[Derivation]) -> tuple[list[Table], list[str]]:
    """Each imputation's table with the new columns, each of which may use the earlier ones, and remarks on them."""
    remarks: list[str] = []
    for one in derivations:
        found = [one.added_to(table) for table in tables]
        tables, remarks = [table for table, _ in found], remarks + max((own for _, own in found), key=len)
    return tables, remarks
