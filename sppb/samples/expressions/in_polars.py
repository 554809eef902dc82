"""The functions of text, dates and trigonometry, which Polars' SQL computes.

Polars is given a listed function's name, columns with names of our own, and constants that are written anew.
"""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.signatures import OF_NUMBERS, OF_TEXT
from sppb.samples.labels import EXACT
from sppb.samples.table import Table
from sppb.support import limits
from sppb.support.errors import InputError
from sppb.support.forks import require_polars

FORMS = {
    "like": "{} LIKE {}",
    "ilike": "{} ILIKE {}",
    "interval": "INTERVAL {}",
    "trim": "TRIM(BOTH {1} FROM {0})",
    "||": "{} || {}",
    **{sign: f"{{}} {sign} {{}}" for sign in ("+", "-", "<", "<=", ">", ">=")},
}
JOINING = ("||", "concat", "concat_ws")
LONGEST_FIELD = 40  # Characters that one code of a date's format can give.


def as_series(column: Column) -> Any:
    import polars as pl

    if column.levels is not None:
        levels = [list(level) if isinstance(level, tuple) else level for level in column.levels]
        series = pl.Series(values=levels, strict=False).gather(column.cells.clip(0))
    elif column.cells.dtype == object:
        series = pl.Series(values=column.cells.tolist(), dtype=pl.Int128, strict=False)
    else:
        series = pl.Series(np.where(column.known, column.cells, column.cells.dtype.type(0)))
    return (
        series.scatter(np.flatnonzero(~column.known), None)
        if series.dtype != pl.List and series.dtype.is_numeric()
        else series.zip_with(pl.Series(column.known), series.clear(len(series)))
    )


def _argument(column: Column) -> Any:
    """Whole numbers are integers to Polars, however the table held them."""
    import polars as pl

    series, cells = as_series(column), column.cells[column.known]
    is_whole = series.dtype.is_float() and ((np.abs(cells) < EXACT) & (cells == np.trunc(cells))).all()
    return series.cast(pl.Int64) if is_whole else series


def _constant(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else repr(value) if isinstance(value, int) else f"{float(value):.17e}"


def _longest(name: str, parts: Sequence[Column]) -> float:
    """A bound on the length of the text that a function gives."""
    lengths = [[len(str(level)) for level in part.levels or [0]] for part in parts]
    first, *others = map(max, lengths)
    if name in JOINING:
        return sum(others) + first * (len(others) if name == "concat_ws" else 1)
    if name in ("lpad", "rpad", "repeat") and others:
        return np.abs(np.nan_to_num(parts[1].floats())).max() * (first if name == "repeat" else 1)
    if name in ("replace", "regexp_replace") and len(others) > 1:
        matches = (first + 1) // max(min(lengths[1]), 1) if name == "replace" else first + 1
        return first + matches * others[1]
    if name in ("strftime", "to_char", "array_to_string"):
        return sum(others) * (first if name == "array_to_string" else LONGEST_FIELD / 2)
    return 0


def computed(name: str, parts: Sequence[Column], is_typed: Sequence[bool], size: int) -> Column:
    """A function of some columns, of which some are constants that were typed."""
    require_polars(f"compute {name}")
    import polars as pl

    if name in OF_NUMBERS:
        parts = [Column(part.name, part.numbers(), part.known, undefined=part.undefined) for part in parts]
    elif name in (*OF_TEXT, *JOINING, "like", "ilike"):
        parts = [part.as_text() if name in JOINING or k == 0 else part for k, part in enumerate(parts)]
    if parts:
        longest = _longest(name, parts)
        limits.check(longest, limits.DERIVED_TEXT, f"characters that {name} may give", "Make the text shorter.")
        limits.check(longest * size, limits.ALL_DERIVED_TEXT, "characters in all the rows", "Make the text shorter.")
    columns, arguments = {"rows": pl.Series(np.zeros(size, np.int8))}, []
    for k, part in enumerate(parts):
        if is_typed[k] and (k or name in ("interval", "date_part", "date_trunc", "date_diff", "datediff", "concat_ws")):
            arguments.append(_constant(_argument(part).item()))
        else:
            arguments.append(f"column_{k}")
            columns[arguments[-1]] = _argument(part.of_size(size))
    is_form = name in FORMS and len(parts) == FORMS[name].count("{")
    sql = FORMS[name].format(*arguments) if is_form else f"{name}({', '.join(arguments)})"
    try:
        series = pl.DataFrame(columns).with_columns(found=pl.sql_expr(sql))["found"]
        if series.dtype == pl.List:
            cells = np.fromiter((cell and tuple(cell) for cell in series.to_list()), object, size)
        found = Column.of(Table({name: cells if series.dtype == pl.List else series}), name)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OverflowError, ValueError, TypeError) as error:
        cause = re.sub(r"column_(\d+)", lambda match: f"argument {int(match[1]) + 1}", str(error).partition("\n")[0])
        raise InputError(f"{name} cannot take these arguments: {cause.rstrip('.')}.") from error
    known = found.known & np.isfinite(found.cells) if found.cells.dtype.kind == "f" else found.known
    undefined = reduce(np.logical_or, (part.undefined for part in parts), series.is_not_null().to_numpy())
    return Column(name, found.cells, known, found.levels, undefined=undefined & ~known)
