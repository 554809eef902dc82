"""From a file's cells to numbers."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sppb.files.sheet import FAILED, UNCALCULATED, Column, Sheet
from sppb.support.arrays import Bools, Floats
from sppb.support.errors import InputError, SppbWarning, warn

DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}
MISSING = ("", "NA", ".", "NaN", "nan")
TRUTHS = {"true": 1.0, "false": 0.0}
SPACERS = " \xa0\u202f\u2009'’"
CHUNK = 50_000


def _pattern(decimal: str, thousands: str) -> str:
    indian = rf"(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:[{thousands}{SPACERS}][0-9]{{3}})++|{indian})"
    digits = rf"(?:(?:[0-9]++|{grouped})(?:[{decimal}][0-9]*+)?|[{decimal}][0-9]++)"
    return rf"[-+−]?(?:{digits}(?:[eE][-+]?[0-9]++)?|[Ii]nf)"


NUMBER = {".": re.compile(_pattern(".", ",")), ",": re.compile(_pattern(",", "."))}
NUMBERS = {mark: re.compile(rf"(?:{number.pattern}\0)*+") for mark, number in NUMBER.items()}
TO_PLAIN = {mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(SPACERS + other)) for mark, other in (".,", ",.")}
IDENTIFIER = re.compile(r"\0(?:0[0-9]|[0-9]{16,}\0)")  # A leading zero, or more digits than a float holds.
FORMULA_FAULTS = {
    FAILED: f"a formula that failed. Correct it, or give `missing=` the code '{FAILED}' if it means a missing value",
    UNCALCULATED: "a formula with no stored value. Open the workbook in a spreadsheet, recalculate it and save it",
}


def _joined(cells: np.ndarray) -> Iterator[str]:
    """The cells a chunk at a time, each followed by a NUL, so that one call of a pattern tests them all."""
    for first in range(0, len(cells), CHUNK):
        yield "\0".join(cells[first : first + CHUNK].tolist()) + "\0"


def _first_misfit(cells: np.ndarray, mark: str) -> int | None:
    """The first cell that is no number with this decimal mark."""
    for k, text in enumerate(_joined(cells)):
        if (end := NUMBERS[mark].match(text).end()) < len(text):  # type: ignore[union-attr]
            return k * CHUNK + text.count("\0", 0, end)
    return None


def _among(text: np.ndarray, words: Iterable[str]) -> Bools:
    return np.logical_or.reduce([text == word for word in words])


def numeric_codes(codes: Sequence[str]) -> list[float]:
    return [float(code.translate(TO_PLAIN["."])) for code in codes if NUMBER["."].fullmatch(code)]


def missing_numbers(column: Column, codes: Sequence[str]) -> Floats:
    """The codes that are numbers, as the column would store them."""
    return column.precision.stored(np.array(numeric_codes(codes), np.float64))


def check_formulas(sheet: Sheet, name: str, codes: Sequence[str]) -> None:
    """Refuse a workbook's column in which a formula has no value, whether it is to hold numbers or labels."""
    text = sheet.columns[name].text
    if not sheet.has_formulas or text is None:
        return
    for mark, fault in FORMULA_FAULTS.items():
        if mark not in codes and len(rows := sheet.lines[text == mark]):
            raise InputError(f"In the column {name!r}, {sheet.unit} {rows[0]} holds {mark!r}, {fault}.")


def _settled_mark(sheet: Sheet, cells: np.ndarray) -> str | None:
    """The decimal mark of a column whose cells fit both, if the rest of the file or custom settles it."""
    commas, points = (np.strings.find(cells, mark) >= 0 for mark in ",.")
    if not commas.any() and (sheet.separator == "," or not points.any()):
        return "."
    fits = {tuple(mark for mark in NUMBER if NUMBER[mark].fullmatch(cell)) for cell in sheet.first_cells}
    seen = {marks[0] for marks in fits if len(marks) == 1}
    if len(seen) == 1:
        return seen.pop()
    return None


def _assumed_mark(sheet: Sheet, name: str, cells: np.ndarray, lines: np.ndarray) -> str:
    """Where nothing settles the decimal mark, a point in every cell is taken for it, with a warning."""
    k = next(k for k, cell in enumerate(cells) if "," in cell or "." in cell)
    first, second = (float(cells[k].translate(TO_PLAIN[mark])) for mark in NUMBER)
    cell = f"In the column {name!r}, {cells[k]!r} on {sheet.unit} {lines[k]}"
    doubt = f"{cell} is ambiguous: it could be {first:g} or {second:g}."
    remedy = "Give the decimal mark with `decimal=`: '.' or ','."
    if sheet.separator == ";" or not (np.strings.find(cells, ".") >= 0).all():
        raise InputError(f"{doubt} {remedy}")
    warn(f"{doubt} It was read as {first:g}. {remedy}", SppbWarning)
    return "."


def _parse(sheet: Sheet, name: str, cells: np.ndarray, lines: np.ndarray, decimal: str | None) -> Floats:
    if len(cells) and cells[0].lower() in TRUTHS and _among(np.strings.lower(cells), TRUTHS).all():
        return (np.strings.lower(cells) == "true").astype(np.float64)
    misfits = {mark: _first_misfit(cells, mark) for mark in ([DECIMALS[decimal]] if decimal else NUMBER)}
    marks = [mark for mark, misfit in misfits.items() if misfit is None]
    if not marks:
        k = max(misfit for misfit in misfits.values() if misfit is not None)
        where = f"The column {name!r} must hold numbers, but {sheet.unit} {lines[k]} holds {cells[k][:60]!r}"
        if any(number.fullmatch(cells[k]) for number in NUMBER.values()):
            raise InputError(f"{where}, which has another decimal mark than the rest. Correct it, or check `decimal=`.")
        raise InputError(f"{where}. Correct it, or declare it with `missing=` if it means a missing value.")
    mark = marks[0] if len(marks) == 1 else _settled_mark(sheet, cells) or _assumed_mark(sheet, name, cells, lines)
    chunks = (text.translate(TO_PLAIN[mark]).split("\0")[:-1] for text in _joined(cells))
    return np.concatenate([np.empty(0), *(np.array(chunk, np.float64) for chunk in chunks)])


def as_numbers(sheet: Sheet, name: str, codes: Sequence[str], decimal: str | None) -> np.ndarray:
    """A column as floats, with NaN for what is missing. Any other word is an error."""
    column = sheet.columns[name]
    values = np.full(len(sheet.lines), np.nan) if column.numbers is None else column.numbers.copy()
    if column.text is not None:
        written = np.isnan(values) & ~_among(column.text, [*MISSING, *codes])
        values[written] = _parse(sheet, name, column.text[written], sheet.lines[written], decimal)
    values[np.isin(values, missing_numbers(column, codes))] = np.nan
    return column.precision.narrowed(values)


def all_numbers(cells: np.ndarray) -> bool:
    """Whether all are numbers, and none is an identifier that would not survive as one."""
    fit = any(_first_misfit(cells, mark) is None for mark in NUMBER)
    return fit and not any(IDENTIFIER.search("\0" + text) for text in _joined(cells))


def holds_numbers(column: Column, codes: Sequence[str]) -> bool:
    """Whether a column of which the user said nothing is numeric."""
    if column.categories:
        return False
    if column.text is not None:
        cells = column.text[~_among(column.text, [*MISSING, *codes])]
        return all_numbers(cells) and (len(cells) > 0 or not (column.text == "NA").any())
    assert column.numbers is not None
    labelled = [code for code in column.value_labels if not isinstance(code, str)]
    return not labelled or not np.isin(column.numbers[~np.isnan(column.numbers)], labelled).all()
