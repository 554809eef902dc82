"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sppb.files.opening.plain_file import blaming_the_file
from sppb.files.sheet import (
    FAILED,
    FIRST_ROWS,
    NOT_AVAILABLE,
    TEXT,
    Column,
    Request,
    Sheet,
    choose_columns,
    choose_sheet,
    find_header,
)
from sppb.files.workbooks import ods, xlsx
from sppb.samples.table import label_text
from sppb.support.errors import InputError
from sppb.support.optional import optional

DATE_OUT_OF_RANGE = re.compile(r"ExcelDateTime \{ value: ([-+.e0-9]+)")


def _repacked(archive: zipfile.ZipFile, changed: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, changed[name] if name in changed else archive.read(name))
    return packed.getvalue()


def _open(file: Path, request: Request) -> tuple[Any, str, str]:
    """The workbook with its valueless cells marked, the sheet to read, and a hint that names the other sheets."""
    fastexcel = optional("fastexcel", "files")
    content = file.read_bytes()
    if content.startswith(b"PK"):
        with zipfile.ZipFile(file) as archive:
            changed = {}
            if ods.CONTENT in archive.namelist():
                sheet, hint = choose_sheet(ods.sheet_names(archive), request)
                return fastexcel.read_excel(_repacked(archive, ods.mended(archive, sheet))), sheet, hint
            if xlsx.WORKBOOK in archive.namelist():
                changed = xlsx.mended(archive, choose_sheet(list(xlsx.sheet_parts(archive)), request)[0])
            content = _repacked(archive, changed) if changed else content
    book = fastexcel.read_excel(content)
    return book, *choose_sheet(book.sheet_names, request)


def _text_of_failure(detail: str) -> str:
    """A failed formula is not a missing value, unless it gives #N/A. A date out of range is its stored number."""
    if date := DATE_OUT_OF_RANGE.search(detail):
        return label_text(float(date[1]))
    return NOT_AVAILABLE if "(NA)" in detail else FAILED


def _text(strings: Any) -> Any:
    """A sheet as a table of text, with a mark in each cell that the library cannot give as text."""
    text, failures = strings.to_polars(), strings.to_arrow_with_errors()[1]
    marks: dict[int, dict[int, str]] = {}
    for failure in failures.errors if failures else []:
        row, k = failure.offset_position
        marks.setdefault(k, {})[row] = _text_of_failure(failure.detail)
    return text.with_columns(text[:, k].scatter(list(cells), list(cells.values())) for k, cells in marks.items())


def _column(text: Any, typed: Any, numbers: Any) -> Column:
    """The library rounds numbers that it gives as text, so they are read again. Dates and truth values stay text."""
    rounded = text.cast(float, strict=False)
    values = np.where((typed.is_not_null() & rounded.is_not_null()).to_numpy(), numbers.to_numpy(), np.nan)
    written = np.array([(cell or "").strip() for cell in text.to_list()], TEXT)
    written[written == NOT_AVAILABLE] = ""
    # As labels, numbers keep the 15 digits that a spreadsheet shows.
    cut = ~np.isnan(values) & (rounded.to_numpy() != values)
    written[cut] = [label_text(float(f"{value:.15g}")) for value in values[cut].tolist()]
    return Column(written, values)


def load(file: Path, request: Request) -> Sheet:
    with blaming_the_file(request.name):
        book, sheet, hint = _open(file, request)

        def cells(kind: str, **part: Any) -> Any:
            return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind, **part)

        text = _text(cells("string"))
        filled = np.zeros(len(text), np.bool_)
        for column in text:
            filled |= (column.str.strip_chars().fill_null("") != "").to_numpy()
        rows = np.flatnonzero(filled)
        if not len(rows):
            raise InputError(f"{request.name} is empty: it has no header and no rows.{hint}")
        first = [[cell or "" for cell in row] for row in text[rows[:FIRST_ROWS]].rows()]
        place = find_header(first, request.wanted).row
        chosen, rows = choose_columns(first[place], request, hint), rows[place + 1 :]
        # Only cells that hold a number can be read as truth values, which tells them from numbers typed as text.
        typed, numbers = (
            cells(kind, use_columns=lambda c: c.index in chosen.values()).to_polars() for kind in ("boolean", "float")
        )
        columns = {
            name: _column(*(table[text.columns[k]].gather(rows) for table in (text, typed, numbers)))
            for name, k in chosen.items()
        }
    return Sheet(columns, rows + 1, has_formulas=True)
