"""Functions that take each row's value from one column or another, or change its type."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppb.samples.expressions import in_polars
from sppb.samples.expressions.arithmetic import apply, made_of
from sppb.samples.expressions.columns import Column, in_common
from sppb.samples.expressions.comparing import compare
from sppb.support.arrays import Bools
from sppb.support.errors import InputError, unknown_name

TYPES = {
    "integer": r"u?(tiny|small|medium|big|huge)?int(eger|\d+)?",
    "double": r"double|real|float\d*|decimal|numeric|dec",
    "text": r"text|string|(var)?char(acter)?",
    "boolean": r"bool(ean)?",
    "date": "date",
    "timestamp": "timestamp|datetime",
    "time": "time",
}


def chosen(rows: Bools, first: Column, second: Column) -> Column:
    """The first column in some rows, and the second in the others."""
    first, second = in_common([first, second])
    cells, known, undefined = (
        np.where(rows, getattr(first, one), getattr(second, one)) for one in ("cells", "known", "undefined")
    )
    cells, known = np.broadcast_arrays(cells, known)
    return replace(first, cells=cells, known=known, undefined=undefined)


def coalesced(first: Column, second: Column) -> Column:
    found = chosen(first.known, first, second)
    return replace(found, undefined=(first.undefined | second.undefined) & ~found.known)


def extreme(sign: str, first: Column, second: Column) -> Column:
    """As in SQL, a missing value is passed over."""
    return chosen(~second.known | (first.known & compare(sign, first, second)), first, second)


@np.errstate(all="ignore")
def cast(parts: Sequence[Column], spelled: str, is_lenient: bool, size: int) -> Column:
    """The first part as a type. A decimal type may have the number of its decimals as a fourth part."""
    column, kind = parts[0], next((kind for kind, pattern in TYPES.items() if re.fullmatch(pattern, spelled)), None)
    if kind is None:
        raise InputError(unknown_name("type", spelled, TYPES))
    if kind == "text":
        return column.as_text()
    if kind in ("date", "timestamp", "time"):
        return in_polars.computed(kind, [column.as_text()], [False], size)
    if is_lenient and column.levels is not None:
        column = replace(column, known=column.known & column.spread([one is not None for one in column.level_numbers]))
    if kind == "boolean":
        return made_of(column.name, column.numbers() != 0, [column])
    if kind == "integer":
        return apply("//", column, Column.constant(1))
    if len(parts) == 4:
        return in_polars.computed("round", [column, parts[3]], [False, len(parts[3].cells) == 1], size)
    return made_of(column.name, column.floats(), [column])
