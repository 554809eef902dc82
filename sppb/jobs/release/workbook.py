"""A release as one workbook: a sheet of contents, a sheet for each table, and a sheet of methods."""

import io
import math
from typing import Any

from sppb.jobs.release.pages import Page, Publication
from sppb.jobs.release.plan import OWN_SHEETS
from sppb.results.writing.layout import Column
from sppb.results.writing.workbook import MOST_COLUMNS, MOST_ROWS, WIDEST, Style, new_workbook, write_cell, write_values
from sppb.support import limits

LINE, TEXT_WIDTH = 15, 100  # The height of a line in points, and the width of a paragraph in characters.
HIGHEST = 409  # Of a row, in Excel.
WIDEST_CHART = 1780  # Pixels of a column, in Excel.
TITLE = {"bold": True, "font_size": 13}


def _new_sheet(book: Any, name: str) -> Any:
    sheet = book.add_worksheet(name)
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    return sheet


def _paragraph(sheet: Any, row: int, last: int, width: float, text: str, style: Any) -> None:
    """Text across the columns up to the `last`, in a row that is high enough. Excel fits no merged row by itself."""
    sheet.merge_range(row, 0, row, last, "", style)
    sheet.set_row(row, LINE * math.ceil(max(len(text), 1) / width) * (1.3 if row == 0 else 1))
    write_cell(sheet, row, 0, " ".join(text.split()), style)


def _write_column(sheet: Any, top: int, place: int, column: Column, style: Style) -> int:
    """Returns its width."""
    side = {"align": "right"} if column.steps else {"align": "left", "indent": int(place > 0)}
    write_cell(sheet, top, place, column.title, style(bold=True, top=1, bottom=1, text_wrap=True, **side))
    write_values(sheet, top + 1, place, column, style, **side)
    width = min(max(*map(len, column.texts()), *map(len, column.title.split()), len(column.title) // 2 + 3) + 4, WIDEST)
    sheet.set_column(place, place, width)
    return width


def _insert_chart(sheet: Any, row: int, column: int, png: bytes) -> None:
    """It lies within one column, and over rows of a set height. Across columns, another font would stretch it."""
    from matplotlib.image import imread

    width = imread(io.BytesIO(png)).shape[1]
    scale = min(WIDEST_CHART / width, 1.0)
    sheet.set_column_pixels(column, column, math.ceil(scale * width))
    sheet.set_default_row(LINE + 0.75)  # Any height but the usual one is kept as it is set.
    picture = {"image_data": io.BytesIO(png), "description": "A chart of the table", "object_position": 3}
    sheet.insert_image(row, column, "chart.png", picture | {"x_scale": scale, "y_scale": scale})


def _write_page(sheet: Any, page: Page, style: Style) -> None:
    columns, top = page.layout.columns, len(page.heading) + 2
    notes = page.layout.notes
    foot = top + len(columns[0].values) + 1
    limits.check(foot + len(notes), MOST_ROWS, "rows of a sheet", f"Split {page.place}.")
    limits.check(len(columns), MOST_COLUMNS, "columns of a sheet", f"Give {page.place} the long layout.")
    width = sum(_write_column(sheet, top, place, column, style) for place, column in enumerate(columns))
    sheet.set_row(top, 2 * LINE)
    for place in range(len(columns)):
        sheet.write_blank(foot, place, None, style(top=1))
    sheet.set_column(len(columns), len(columns), rest := max(TEXT_WIDTH - width, 2))
    last, wrapping = len(columns), {"text_wrap": True, "valign": "top", "num_format": "@"}
    _paragraph(sheet, 0, last, 0.8 * (width + rest), page.title, style(**TITLE, **wrapping))
    for row, line in enumerate(page.heading, 1):
        _paragraph(sheet, row, last, width + rest, line, style(**wrapping))
    for row, note in enumerate(notes, foot + 1):
        _paragraph(sheet, row, last, 1.1 * (width + rest), note, style(font_size=9, **wrapping))
    sheet.freeze_panes(top + 1, 0)
    sheet.repeat_rows(top)
    if page.draw:
        _insert_chart(sheet, top + 1, last + 1, page.chart("png"))


def _write_list(sheet: Any, title: str, note: str | None, lines: list[tuple[str, str]], style: Style) -> int:
    """A title, and then names with their paragraphs. Returns the row of the first."""
    width, wrapping = min(max(len(name) for name, _ in lines) + 3, 34), {"text_wrap": True, "valign": "top"}
    sheet.set_column(0, 0, width)
    sheet.set_column(1, 1, TEXT_WIDTH)
    _paragraph(sheet, 0, 1, 0.8 * (width + TEXT_WIDTH), title, style(**TITLE, **wrapping))
    if note:
        _paragraph(sheet, 1, 1, width + TEXT_WIDTH, note, style(**wrapping))
    for row, (name, text) in enumerate(lines, first := 2 + bool(note)):
        sheet.set_row(row, min(LINE * math.ceil(1.1 * max(len(text) / TEXT_WIDTH, len(name) / width)) + 4, HIGHEST))
        write_cell(sheet, row, 0, name, style(bold=True, **wrapping))
        write_cell(sheet, row, 1, " ".join(text.split()), style(**wrapping))
    return first


def as_bytes(publication: Publication) -> bytes:
    content, (contents, methods) = io.BytesIO(), OWN_SHEETS
    with new_workbook(content) as (book, style):
        lines = [*((page.sheet, page.title) for page in publication.pages), (methods, "How the figures were made")]
        first = _write_list(sheet := _new_sheet(book, contents), publication.title, publication.note, lines, style)
        link = style(font_color="blue", underline=1, valign="top", num_format="@")
        for row, (name, _) in enumerate(lines, first):
            sheet.write_url(row, 0, "internal:'{}'!A1".format(name.replace("'", "''")), link)
            write_cell(sheet, row, 0, name, link)
        for page in publication.pages:
            _write_page(_new_sheet(book, page.sheet), page, style)
        _write_list(_new_sheet(book, methods), methods, None, [*publication.facts, *publication.methods], style)
    return content.getvalue()
