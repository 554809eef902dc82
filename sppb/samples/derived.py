"""Columns that are computed from others, by Polars' SQL expressions. No other code can run in them."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sppb.samples.table import Table
from sppb.samples.where.typed_values import LEADING_ZERO, as_number
from sppb.support.errors import InputError, unknown_name

TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|//|[<>!=]=|<>|\|\||::|\S""")
DECIMAL = re.compile(r"\d*\.\d*")
ADVICE = (
    "Write SQL, as in income / persons, ln(income), power(age, 2) or CASE WHEN age < 18 AND sex = 'f' THEN 1 ELSE 0 "
    'END. Put labels in single quotes, and a name with spaces or points in double quotes: "api.stu".'
)


def _end_of_operand(tokens: list[str], start: int) -> int:
    """Where the divisor that begins at `start` ends: after a name, a number, a call, brackets or a CASE."""
    depth = 0
    for k in range(start, len(tokens)):
        word = tokens[k].upper()
        depth += (word in ("(", "CASE")) - (word in (")", "END"))
        following = tokens[k + 1].upper() if k + 1 < len(tokens) else ""
        if depth <= 0 and word not in ("+", "-") and following not in ("(", "OVER"):
            return k + 1
    return len(tokens)


def _as_sql(tokens: list[str], guarded: bool) -> str:
    """The expression with every division in floating point and, if `guarded`, missing where it is by zero."""
    # A decimal with an exponent is a float. Without one, Polars would round its quotients.
    parts = [token + "e0" if DECIMAL.fullmatch(token) and token != "." else token for token in tokens]
    for k in (k for k, token in enumerate(tokens) if token == "/" and k + 1 < len(tokens)):
        parts[k] = "* 1e0 / " + "NULLIF(" * guarded
        parts[_end_of_operand(tokens, k + 1) - 1] += ", 0)" * guarded
    return f"({' '.join(parts)})"  # Without brackets, a stray word at the end would be taken for a name.


class Derivation(NamedTuple):
    """A new column's name, and the expression that gives it."""

    name: str
    text: str

    def _refuse(self, cause: str, advice: str = ADVICE) -> NoReturn:
        raise InputError(f"In `derive=`, {self.name} = {self.text} cannot be computed: {cause} {advice}".strip())

    def _expression(self, guarded: bool = True) -> Any:
        import polars

        tokens = TOKEN.findall(self.text)
        if any(token.upper() == "SELECT" for token in tokens):
            self._refuse("an expression holds no query.")
        if "." in tokens:
            self._refuse("a name has a point in it.")
        try:
            return polars.sql_expr(_as_sql(tokens, guarded))
        except polars.exceptions.PolarsError as error:
            cause = str(error).splitlines()[0]
            self._refuse("it is not a whole expression." if "parse" in cause else f"{cause}.")

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        return list(dict.fromkeys(self._expression().meta.root_names()))

    def added_to(self, table: Table) -> tuple[Table, int]:
        """The table with the new column, and the number of rows in which that is undefined, as at a division by 0."""
        import polars

        for name in self.columns:
            if name not in table.names:
                self._refuse(unknown_name("column", name, map(str, table.names)), "")
        table.fetch(self.columns)
        frame = polars.DataFrame([_series(table, name) for name in self.columns] or {"": np.zeros(table.size)})
        try:
            column, plain = (
                frame.with_columns(self._expression(one).alias(self.name))[self.name] for one in (True, False)
            )
        except polars.exceptions.PolarsError as error:
            self._refuse(f"{str(error).splitlines()[0]}.")
        undefined = column.is_null() & plain.is_not_null()
        if column.dtype.is_numeric():
            column = column.cast(polars.Float64)
            undefined = undefined | ~column.is_finite().fill_null(True)
        column = column.zip_with(~undefined, column.clear(len(column)))
        return table.with_column(self.name, column, self.columns), int(undefined.sum())


def _series(table: Table, name: str) -> Any:
    """A column for Polars: numbers in full precision, or else its labels. Text that spells numbers is numbers."""
    import polars

    if (cells := table.cells(name)).dtype.kind in "biuf":
        wide = {"b": np.bool_, "f": np.float64}.get(cells.dtype.kind, np.int64)
        return polars.Series(name, cells.astype(wide), nan_to_null=True)
    codes, levels = table.labels(name)
    numbers = [None if LEADING_ZERO.match(str(level)) else as_number(level) for level in levels]
    return polars.Series(name, [*(levels if None in numbers else numbers), None], strict=False).gather(
        codes % (len(levels) + 1)
    )


def check_derivations(derive: Any) -> list[Derivation]:
    items = {} if derive is None else derive
    if not isinstance(items, Mapping) or not all(isinstance(text, str) for pair in items.items() for text in pair):
        raise InputError("`derive=` maps each new name to its expression, as in {'each': 'income / persons'}.")
    return [Derivation(name, text) for name, text in items.items()]


def with_derived(tables: list[Table], derivations: list[Derivation]) -> tuple[list[Table], list[str]]:
    """Each imputation's table with the new columns, each of which may use the earlier ones, and a note on any gaps."""
    notes = []
    for one in derivations:
        found = [one.added_to(table) for table in tables]
        tables = [table for table, _ in found]
        if count := max(undefined for _, undefined in found):
            notes.append(
                f"{one.name} = {one.text} is missing in {count:,} row{'s' * (count > 1)} with a division by zero or "
                "another undefined value"
            )
    return tables, notes
