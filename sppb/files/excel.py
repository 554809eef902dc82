"""Excel and OpenDocument workbooks."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sppb import limits
from sppb.arrays import Floats
from sppb.display import optional
from sppb.errors import InputError, listing, unknown_name
from sppb.files.sheet import FIRST_ROWS, Column, Request, Sheet, choose_columns, find_header, text_array
from sppb.files.source import blaming_the_file

DIMENSION = re.compile(rb'<dimension ref="[A-Z]+[0-9]+:([A-Z]+)([0-9]+)"')


def _check_extent(file: Path) -> None:
    """The reader allocates the whole rectangle that a sheet spans, so one stray cell far away could exhaust memory."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                match = DIMENSION.search(member.read(4096)) if name.startswith("xl/worksheets/") else None
            if match:
                width = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(match[1])))
                remedy = f"Delete what lies beyond the table, out to the cell {(match[1] + match[2]).decode()}."
                limits.check(width * int(match[2]), limits.SHEET_CELLS, "cells in one sheet", remedy)


def _sheet_name(names: list[str], wanted: str | int | None) -> str:
    for name in names:
        if wanted is None or name.casefold() == str(wanted).casefold():
            return name
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(names):
        return names[int(str(wanted)) - 1]
    raise InputError(unknown_name("sheet", wanted, names))


def _column(text: Any, typed: Any, numbers: Any) -> tuple[np.ndarray, Floats]:
    """The reader rounds numbers that it gives as text, so they are read again. Dates and truth values stay text."""
    numeric = (typed.is_not_null() & text.cast(float, strict=False).is_not_null()).to_numpy()
    return text_array(text.to_list()), np.where(numeric, numbers.to_numpy(), np.nan)


def load(file: Path, request: Request) -> Sheet:
    fastexcel = optional("fastexcel", "files")
    with blaming_the_file(request.name):
        _check_extent(file)
        book = fastexcel.read_excel(file.read_bytes())
        sheet = _sheet_name(book.sheet_names, request.sheet)
        others = [repr(name) for name in book.sheet_names if name != sheet]
        hint = f" That is the sheet {sheet!r}. `sheet=` chooses another: {listing(others)}." if others else ""

        def cells(kind: str, **part: Any) -> Any:
            return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind, **part)

        strings = cells("string")
        text = strings.to_polars()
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
        failures, columns = strings.to_arrow_with_errors()[1], {}
        for name, k in chosen.items():
            written, values = _column(text[:, k], typed[text.columns[k]], numbers[text.columns[k]])
            for failure in failures.errors if failures else []:
                if failure.offset_position[1] == k and "(NA)" not in failure.detail:
                    written[failure.offset_position[0]] = "#ERROR"  # A failed formula is not a missing value.
            columns[name] = Column(written[rows], values[rows])
    return Sheet(columns, rows + 1)
