"""Excel and OpenDocument workbooks.

fastexcel reads them. `polars.read_excel` calls it too, but does not pass on which formulas failed.
"""

import re
import zipfile
from collections import defaultdict
from typing import Any

import polars as pl

from sppb.files.opening.plain_file import Source
from sppb.files.sheet import FAILED, FIRST_ROWS, Column, Reader, Request, Sheet, choose_sheet, find_header
from sppb.files.workbooks import formulas
from sppb.samples.labels import label_text
from sppb.support.errors import InputError
from sppb.support.optional import optional

DATE_OUT_OF_RANGE = re.compile(r"ExcelDateTime \{ value: ([-+.e0-9]+)")
NEWER_ERROR = re.compile(r"Unsupported cell error value '(.*)'")  # Such as #SPILL!, at which the library gives up.


def _opened(source: Source) -> tuple[Any, str, str, formulas.Marks]:
    """The workbook, the sheet to read, a hint that names the other sheets, and its formulas without a value."""
    read_excel, content = optional("fastexcel", "files").read_excel, source.file.read_bytes()
    if not content.startswith(b"PK"):
        book = read_excel(content)
        return book, *choose_sheet(book.sheet_names, source.sheet), {}
    with zipfile.ZipFile(source.file) as archive:
        by_sheet = formulas.in_ods(archive) if formulas.ODS in archive.namelist() else {}
        book = read_excel(content)
        sheet, hint = choose_sheet(book.sheet_names, source.sheet)
        marks = formulas.in_xlsx(archive, sheet) if formulas.XLSX in archive.namelist() else by_sheet.get(sheet, {})
    return book, sheet, hint, marks


def _text_of_failure(detail: str) -> str:
    """A failed formula is not a missing value, unless it gives #N/A. A date out of range is its stored number."""
    if date := DATE_OUT_OF_RANGE.search(detail):
        return label_text(float(date[1]))
    return "" if "(NA)" in detail else FAILED


def _text(sheet: Any, marks: formulas.Marks) -> pl.DataFrame:
    """A sheet as a table of text, with a mark in each cell that has no value. Only an empty cell is null."""
    text, failures = sheet.to_polars().select(pl.all().replace("", None)), sheet.to_arrow_with_errors()[1]
    names = {column.absolute_index: column.name for column in sheet.selected_columns}
    marked: dict[str, dict[int, str]] = defaultdict(dict)
    for failure in failures.errors if failures else []:
        row, place = failure.offset_position
        marked[text.columns[place]][row] = _text_of_failure(failure.detail)
    for (row, place), mark in marks.items():
        if place in names:
            marked[names[place]][row] = mark
    if marks and (missing_rows := max(row for row, _ in marks) + 1 - len(text)) > 0:
        text = pl.concat([text, text.clear(missing_rows)])
    return text.with_columns(text[name].scatter(list(cells), list(cells.values())) for name, cells in marked.items())


def _column(text: pl.Series, is_typed: pl.Series, numbers: pl.Series) -> Column:
    """The library rounds numbers that it gives as text, so they are read again. Dates and truth values stay text."""
    rounded = text.cast(pl.Float64, strict=False)
    typed = numbers.set(is_typed.is_null() | rounded.is_null(), None)
    cut = (rounded != typed).fill_null(False).arg_true()
    # As labels, numbers keep the 15 digits that a spreadsheet shows.
    shown = pl.Series([label_text(float(f"{number:.15g}")) for number in typed.gather(cut)], dtype=pl.String)
    return Column(text.str.strip_chars().replace("", None).scatter(cut, shown), typed)


def open_table(source: Source, request: Request) -> Reader:
    book, sheet, hint, marks = _opened(source)

    def cells(kind: str, **part: Any) -> Any:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind, **part)

    try:
        text = _text(cells("string"), marks)
    except Exception as error:
        if newer := NEWER_ERROR.search(str(error)):
            raise InputError(f"{source.name} has a formula that gives {newer[1]}. Correct it.{hint}") from error
        raise
    is_filled = pl.any_horizontal(pl.all().str.contains(r"^$|\S"))
    if text.is_empty() or not len(filled := text.select(is_filled).to_series().arg_true()):
        raise InputError(f"{source.name} is empty: it has no header and no rows.{hint}")
    first = [list(row) for row in text[filled.head(FIRST_ROWS)].fill_null("").rows()]
    header = find_header(first, request.wanted).row
    rows = filled[header + 1 :]

    def read(places: list[int]) -> Sheet:
        # Only cells that hold a number can be read as truth values, which tells them from numbers typed as text.
        typed, numbers = (
            cells(kind, use_columns=lambda column: column.index in places).to_polars() for kind in ("boolean", "float")
        )
        tables = [pl.concat([table, table.clear(len(text) - len(table))]) for table in (text, typed, numbers)]
        columns = [_column(*(table[text.columns[place]].gather(rows) for table in tables)) for place in places]
        return Sheet(columns, rows.to_numpy() + 1)

    return Reader(first[header], read, hint)
