"""Rows as an Excel workbook: numbers as numbers, labels as text, and a sheet that says how they were made."""

import io
import math
import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from typing import Any

from sppb.results.writing.display import printable
from sppb.results.writing.layout import Column
from sppb.support import limits
from sppb.support.optional import optional

MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384
MOST_DIGITS = 15  # Excel rounds away any more.
WIDEST = 60
SIGNS = {"margin_of_error": '"± "{}', "standard_error": '"("{}")"', "low": '"("{}', "high": '"to "{}")"'}

Style = Callable[..., Any]


def _number_format(precision: float) -> str:
    """Excel's format for the decimals that show three digits of `precision`."""
    if not 1e-7 < precision < 1e15:
        return "General"
    decimals = max(2 - math.floor(math.log10(precision)), 0)
    return "#,##0" + ("." + "0" * decimals) * (decimals > 0)


def write_cell(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    if value is None or value != value:
        return
    too_long = isinstance(value, numbers.Integral) and abs(int(value)) >= 10**MOST_DIGITS
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, numbers.Real) and not too_long and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif (text := printable(str(value))).startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)  # XlsxWriter would take it for XML.
    else:
        sheet.write_string(row, column, text, style)


def write_values(sheet: Any, top: int, place: int, column: Column, style: Style, **properties: Any) -> None:
    """The cells of a column, from the row `top` down. Each holds its whole number, and shows it rounded."""

    @cache
    def as_number(step: float) -> Any:
        shown, sign = _number_format(step), SIGNS.get(column.part or "")
        return style(num_format=f"{sign.format(shown)};{sign.format('-' + shown)}" if sign else shown, **properties)

    as_text = style(num_format="@", **properties)  # A label such as =1+1 then stays text even when its cell is edited.
    for line, value in enumerate(column.values):
        own = as_number(column.steps[line]) if column.steps and not isinstance(value, str) else as_text
        write_cell(sheet, top + line, place, None if value == "" else value, own)


def _width(values: list[Any]) -> int:
    lengths = (len(f"{v:,.0f}") + 6 if isinstance(v, float) else len(str(v or "")) for v in values)
    return min(max(lengths) + 3, WIDEST)


@contextmanager
def new_workbook(content: io.BytesIO) -> Iterator[tuple[Any, Style]]:
    """A workbook, and a function that gives the style with some properties."""
    with optional("xlsxwriter", "tables").Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # The true time would make two equal runs' files differ.
        yield book, cache(lambda **properties: book.add_format(properties))


def as_workbook(title: str, columns: list[Column], about: dict[str, Any]) -> bytes:
    limits.check(len(columns[0].values), MOST_ROWS, "rows of a sheet", "Write CSV.")
    limits.check(len(columns), MOST_COLUMNS, "columns of a sheet", "Write the long table.")
    content = io.BytesIO()
    with new_workbook(content) as (book, style):
        sheet = book.add_worksheet(title)
        for place, column in enumerate(columns):
            write_cell(sheet, 0, place, column.title, style(bold=True, bottom=1))
            write_values(sheet, 1, place, column, style)
            sheet.set_column(place, place, _width([column.title, *column.values]))
        sheet.freeze_panes(1, 0)

        sheet = book.add_worksheet("About")
        sheet.set_column(0, 0, _width(list(about)))
        sheet.set_column(1, 1, 2 * WIDEST)
        for row, (name, value) in enumerate(about.items()):
            write_cell(sheet, row, 0, name, style(bold=True, valign="top"))
            write_cell(sheet, row, 1, value, style(align="left", text_wrap=True))
    return content.getvalue()
