"""From a file's cells to numbers."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from sppb.files.sheet import FAILED, FIRST_ROWS, UNCALCULATED, Column, Sheet
from sppb.support.errors import InputError, SppbWarning, warn

DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}
MISSING = ("", "NA", ".", "NaN", "nan")
SPACERS = " \xa0\u202f\u2009'’"
WHOLE = ""  # The decimal mark of a column that has none.
THOUSANDS = {WHOLE: SPACERS, ".": "," + SPACERS, ",": "." + SPACERS}
IDENTIFIER = r"^\s*(?:0[0-9]|[0-9]{16,}\s*$)"  # A leading zero, or more digits than a float holds.
NUMBERED_ITEM = re.compile(r"^[0-9]+\.[1-9][0-9]*$")  # As in 1.9, 1.10 and 2.1.
FORMULA_FAULTS = {
    FAILED: f"a formula that failed. Correct it, or give `missing=` the code '{FAILED}' if it means a missing value",
    UNCALCULATED: "a formula with no stored value. Open the workbook in a spreadsheet, recalculate it and save it",
}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    indian = rf"(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:[{thousands}{SPACERS}][0-9]{{3}})+|{indian})"
    digits = rf"(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"^[-+−]?(?:{digits}(?:[eE][-+]?[0-9]+)?|[Ii]nf)$")


NUMBER = {WHOLE: re.compile(r"^[-+]?[0-9]{1,15}$"), ".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    return any(number.match(cell) for number in NUMBER.values())


def without(cells: pl.Series, gaps: Collection[object]) -> pl.Series:
    """The cells, with null in place of these."""
    return cells.set(cells.is_in(list(gaps)).fill_null(False), None) if gaps else cells


def _as_float(cell: str, mark: str) -> float:
    return float(re.sub(f"[{THOUSANDS[mark]}]", "", cell).replace(",", ".").replace("−", "-"))


def numeric_codes(codes: Sequence[str]) -> list[float]:
    return [_as_float(code, ".") for code in codes if NUMBER["."].match(code)]


def stored_codes(column: Column, codes: Sequence[str]) -> list[float]:
    """The codes that are numbers, as the column would store them."""
    return column.precision.stored(np.array(numeric_codes(codes), np.float64)).tolist()


def without_codes(column: Column, codes: Sequence[str]) -> pl.Series:
    """A column of numbers, with null for these codes."""
    if not (declared := stored_codes(column, codes)):
        return column.cells
    return column.cells.set(column.cells.cast(pl.Float64).is_in(declared).fill_null(False), None)


def check_formulas(sheet: Sheet, column: Column, name: str, codes: Sequence[str]) -> None:
    """Refuse a workbook's column in which a formula has no value, whether it is to hold numbers or labels."""
    if column.typed is None:
        return
    for mark, fault in FORMULA_FAULTS.items():
        if mark not in codes and (row := column.cells.index_of(mark)) is not None:
            raise InputError(f"In the column {name!r}, {sheet.unit} {sheet.lines[row]} holds {mark!r}, {fault}.")


class Parsed(NamedTuple):
    """Text as numbers under one decimal mark, and the first row that is neither such a number nor missing."""

    numbers: pl.Series
    misfit: int | None = None


def _marks_swapped(text: pl.Series) -> pl.Series:
    """Points for commas, and commas for points. Arrow holds all the cells in one buffer, so one pass does it."""
    import pyarrow

    cells = text.to_arrow(compat_level=pl.CompatLevel.oldest())
    validity, offsets, letters = cells.buffers()
    swapped = pyarrow.py_buffer(letters.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
    return pl.Series(
        pyarrow.Array.from_buffers(cells.type, len(cells), [validity, offsets, swapped], offset=cells.offset)
    )


def _parsed(text: pl.Series, mark: str, codes: Sequence[str]) -> Parsed:
    """Polars converts the bare numbers. What it leaves may be padded, missing, or written with thousands marks."""
    pointed = _marks_swapped(text) if mark == "," else text
    numbers = pointed.cast(pl.Int64 if mark == WHOLE else pl.Float64, strict=False)
    if numbers.null_count() == text.null_count() and (mark == WHOLE or numbers.is_finite().all()):
        return Parsed(numbers)
    rows = (text.is_not_null() & ~numbers.is_finite().fill_null(False)).arg_true()
    cells = without(text.gather(rows).str.strip_chars(), [*MISSING, *codes])
    if len(misfits := rows.filter(~cells.str.contains(NUMBER[mark].pattern))):
        return Parsed(numbers, misfits[0])
    bare = cells.str.replace_all(f"[{THOUSANDS[mark]}]", "").str.replace_many([",", "−"], [".", "-"])
    return Parsed(numbers.scatter(rows, bare.cast(numbers.dtype)))


def _first_cells(text: pl.Series, codes: Sequence[str]) -> set[str]:
    return {cell.strip() for cell in set(text.head(FIRST_ROWS).to_list()) if cell} - {*MISSING, *codes}


def _readings(text: pl.Series, codes: Sequence[str]) -> dict[str, pl.Series]:
    """The numbers, under each decimal mark that fits every cell. The first cells rule most marks out."""
    first, readings = _first_cells(text, codes), {}
    for mark, number in NUMBER.items():
        if all(map(number.match, first)) and (parsed := _parsed(text, mark, codes)).misfit is None:
            if mark == WHOLE:
                return dict.fromkeys(".,", parsed.numbers)
            readings[mark] = parsed.numbers
    return readings


def _has_identifiers(text: pl.Series) -> bool:
    suspects = text.filter((text < "1") | (text.str.len_bytes() > 15))  # A zero and padding sort before 1.
    return bool(len(suspects) and suspects.str.contains(IDENTIFIER).any())


def _has_numbered_items(text: pl.Series, codes: Sequence[str]) -> bool:
    """Whether all cells are numbered like the items of a list, and as numbers 1.1 and 1.10 would become one."""
    if not (first := _first_cells(text, codes)) or not all(map(NUMBERED_ITEM.match, first)):
        return False
    items = without(text.str.strip_chars(), [*MISSING, *codes]).drop_nulls().unique()
    return items.str.contains(NUMBERED_ITEM.pattern).all() and items.cast(pl.Float64).n_unique() < len(items)


def all_numbers(text: pl.Series) -> bool:
    """Whether all are numbers, and none is an identifier that would not survive as one."""
    return bool(_readings(text, ())) and not _has_identifiers(text)


def _settled_mark(sheet: Sheet, name: str, text: pl.Series, readings: dict[str, pl.Series]) -> str:
    """The decimal mark of a column that fits both, as 1.234 does: from the rest of the file, or from custom."""
    if readings["."] is readings[","] or not len(doubtful := (readings["."] != readings[","]).arg_true()):
        return "."
    if sheet.separator == "," and not text.str.contains(",", literal=True).any():
        return "."
    fits = {tuple(mark for mark in ".," if NUMBER[mark].match(cell)) for cell in sheet.first_cells}
    if len(seen := {marks[0] for marks in fits if len(marks) == 1}) == 1:
        return seen.pop()
    row = doubtful[0]
    cell = f"In the column {name!r}, {text[row].strip()!r} on {sheet.unit} {sheet.lines[row]}"
    doubt = f"{cell} is ambiguous: it could be {readings['.'][row]:g} or {readings[','][row]:g}."
    remedy = "Give the decimal mark with `decimal=`: '.' or ','."
    if sheet.separator == ";" or not text.filter(readings["."].is_not_null()).str.contains(".", literal=True).all():
        raise InputError(f"{doubt} {remedy}")
    warn(f"{doubt} It was read as {readings['.'][row]:g}. {remedy}", SppbWarning)
    return "."


def _stray_cell(sheet: Sheet, name: str, text: pl.Series, codes: Sequence[str], marks: str) -> InputError:
    row = max(_parsed(text, mark, codes).misfit or 0 for mark in marks)
    cell = text[row].strip()
    where = f"The column {name!r} must hold numbers, but {sheet.unit} {sheet.lines[row]} holds {cell[:60]!r}"
    if is_number(cell):
        return InputError(f"{where}, which has another decimal mark than the rest. Correct it, or check `decimal=`.")
    return InputError(f"{where}. Correct it, or declare it with `missing=` if it means a missing value.")


def _truths(text: pl.Series, codes: Sequence[str]) -> pl.Series | None:
    words = without(text.str.strip_chars(), [*MISSING, *codes]).str.to_lowercase()
    return (words == "true").cast(pl.Float64) if words.drop_nulls().is_in(["true", "false"]).all() else None


def _text_as_numbers(
    sheet: Sheet, column: Column, name: str, codes: Sequence[str], decimal: str | None, required: bool
) -> pl.Series | None:
    written = without(column.cells.cast(pl.String), codes)
    text = written if column.typed is None else written.set(column.typed.is_not_null(), None)
    readings = _readings(text, codes)
    if not required and (not readings or _has_identifiers(written) or _has_numbered_items(text, codes)):
        return None
    marks = DECIMALS[decimal] if decimal else ".,"
    if fitting := [mark for mark in marks if mark in readings]:
        numbers = readings[fitting[0] if len(fitting) == 1 else _settled_mark(sheet, name, text, readings)]
    elif (truths := _truths(text, codes)) is not None:
        numbers = truths
    else:
        raise _stray_cell(sheet, name, text, codes, marks)
    if column.typed is not None:
        numbers = column.typed.fill_null(numbers)
    is_only_na = not required and numbers.null_count() == len(numbers) and text.str.contains("NA").any()
    return None if is_only_na else numbers  # With no number beside it, NA may be a name.


def _is_all_labelled(column: Column) -> bool:
    labelled = [code for code in column.value_labels if not isinstance(code, str)]
    return bool(labelled) and column.cells.drop_nulls().cast(pl.Float64).is_in(labelled).all()


def as_numbers(
    sheet: Sheet, column: Column, name: str, codes: Sequence[str], decimal: str | None, required: bool
) -> pl.Series | None:
    """A column as numbers, with null for what is missing.

    If they are `required`, any other word is an error. If not, a column whose own type is not numeric gives None.
    """
    if not required and (column.categories or (not column.is_text and _is_all_labelled(column))):
        return None
    if not column.is_text:
        return column.precision.narrowed(without_codes(column, codes))
    numbers = _text_as_numbers(sheet, column, name, codes, decimal, required)
    return None if numbers is None else without_codes(Column(numbers), codes)
