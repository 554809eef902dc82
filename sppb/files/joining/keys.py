"""Telling which cells of two files are the same key, however each file stores them."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from sppb.files.cells import MISSING, without, without_codes
from sppb.files.labels import as_text
from sppb.files.sheet import Column

# A whole number as programs write it: pandas gives 7.0, and R gives 1e+05.
WHOLE = r"^(?:-?(?:0|[1-9][0-9]*)(?:[.,]0+)?|-?[1-9](?:[.,][0-9]+)?[eE]\+[0-9]{1,2})$"
DECIMAL = r"^(?:[-+]?[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?|-?[0-9]+,0{1,2})$"


def _as_stored(column: Column) -> Column:
    """A workbook's column counts as numbers if every cell is stored as one."""
    if column.typed is None or column.typed.null_count() > column.cells.null_count():
        return column
    return Column(column.typed)


def _as_text(column: Column, codes: Sequence[str]) -> pl.Series:
    if not column.is_text:
        column = Column(without_codes(column, codes), precision=column.precision)
    return without(as_text(column).str.normalize("NFC"), ["", ".", *codes])


def _plain(text: pl.Series) -> pl.Series:
    """Each number in one spelling, which keeps all the digits of a whole one. Words stay as they are."""
    cell = pl.first()
    number = pl.when(cell.str.contains(f"{WHOLE}|{DECIMAL}")).then(cell.str.replace(",", ".").cast(float, strict=False))
    digits = cell.str.replace(r"[.,]0*$", "").cast(pl.Int128, strict=False)
    whole = pl.when(number == number.floor()).then(number.cast(pl.Int128, strict=False))
    return text.to_frame().select(pl.coalesce(digits.cast(str), whole.cast(str), number.cast(str), cell)).to_series()


def comparable(first: Column, second: Column, codes: Sequence[str] = ()) -> tuple[pl.Series, pl.Series]:
    """Two columns in one type, equal where they hold the same key, and null where it is missing.

    Keys that differ within a file stay different.
    """
    first, second = _as_stored(first), _as_stored(second)
    if not first.is_text and not second.is_text and first.precision == second.precision:
        return without_codes(first, codes).cast(pl.Float64), without_codes(second, codes).cast(pl.Float64)
    sides = [_as_text(first, codes), _as_text(second, codes)]
    filled = without(pl.concat(sides), MISSING)
    if filled.str.contains(DECIMAL).all():  # Among words, NA is a name.
        sides = [without(side, MISSING) for side in sides]
    # A stored number has no leading zeros to compare. Between two files of text, they count.
    if not (first.is_text and second.is_text) or filled.str.contains(WHOLE).all():
        plain = [_plain(side) for side in sides]
        if [side.n_unique() for side in plain] == [side.n_unique() for side in sides]:
            sides = plain
    return sides[0], sides[1]


def lost_digits(column: Column, other: Column) -> bool:
    """Whether keys are too long for the type that stores them, so that they could equal the wrong ones of `other`."""
    column, other = _as_stored(column), _as_stored(other)
    if column.is_text or (not other.is_text and other.precision == column.precision):
        return False
    numbers = column.cells.cast(pl.Float64).to_numpy()
    largest = np.floor(np.abs(numbers[np.isfinite(numbers)]).max(initial=0))
    neighbours = column.precision.stored(np.array([largest, largest + 1]))
    return bool(neighbours[1] - neighbours[0] != 1)
