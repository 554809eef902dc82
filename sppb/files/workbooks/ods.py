"""What the workbook library does not see in an .ods file: it takes a cell without a value for 0, or for empty."""

import html
import re
import zipfile

from sppb.files.sheet import FAILED, NOT_AVAILABLE, UNCALCULATED
from sppb.support import limits

CONTENT = "content.xml"
ATTRIBUTES = rb"""((?:\s+[\w:.-]+\s*=\s*(?:"[^"]*+"|'[^']*+'))*+)\s*"""
ATTRIBUTE = re.compile(r"""([\w:.-]+)\s*=\s*(["'])(.*?)\2""", re.DOTALL)
TABLE = re.compile(rb"<table:table" + ATTRIBUTES + rb"(?:/>|>.*?</table:table>)", re.DOTALL)
ROW = re.compile(rb"<table:table-row" + ATTRIBUTES + rb"(?:/>|>(.*?)</table:table-row>)", re.DOTALL)
CELL_OPENING = re.compile(rb"<table:(?:covered-)?table-cell" + ATTRIBUTES)
REPEATS = re.compile(rb"""-repeated=["']([0-9]+)""")
CELL = re.compile(rb"<table:table-cell" + ATTRIBUTES + rb"(?:/>|>(.*?)</table:table-cell>)", re.DOTALL)
COMMENT_OR_DRAWING = re.compile(r"<(office:annotation|draw:[\w-]+)\b[^>]*(?<!/)>.*?</\1>", re.DOTALL)
TAG = re.compile(r"<[^>]*>")
VALUES = {"office:value", "office:date-value", "office:time-value", "office:boolean-value", "office:string-value"}
NOT_AVAILABLE_TEXTS = {"#N/A", "#NV", "#N/D", "#N/B", "#Н/Д"}  # A program shows it in its own language.
ERROR_TEXT = re.compile(r"#[^\d#\s]\S*[!?]|Err:\d+")


def _attributes(xml: bytes) -> dict[str, str]:
    return {name: value for name, _, value in ATTRIBUTE.findall(xml.decode())}


def _sheet_name(table: re.Match[bytes]) -> str:
    return html.unescape(_attributes(table[1]).get("table:name", ""))


def sheet_names(archive: zipfile.ZipFile) -> list[str]:
    return [name for table in TABLE.finditer(archive.read(CONTENT)) if (name := _sheet_name(table))]


def _mark(attributes: dict[str, str], body: str) -> str | None:
    """The text to put in a cell that has no stored value, or None if the library reads it rightly."""
    shown = TAG.sub("", body).strip()
    kind, formula = attributes.get("office:value-type"), "table:formula" in attributes
    # The standard has no type for an error. Some programs add one, and others store 0 and only show the error.
    declared = "error" in (kind, attributes.get("calcext:value-type")) or "gnm:error-value" in attributes
    error = shown or attributes.get("office:string-value", "")
    if (declared or formula) and error in NOT_AVAILABLE_TEXTS:
        return NOT_AVAILABLE
    if declared or (formula and ERROR_TEXT.fullmatch(error)):
        return FAILED
    if not VALUES.isdisjoint(attributes):
        return None
    # An empty paragraph is how a formula stores empty text.
    if formula and ("<text:p" not in body or (not shown and kind not in (None, "string"))):
        return UNCALCULATED
    return shown if shown and kind != "string" else None


def _mend(cell: re.Match[bytes]) -> bytes:
    if b"office:value=" in cell[1] and b"formula" not in cell[1] and b"error" not in cell[1]:
        return cell[0]  # A typed number, as most cells are.
    attributes = _attributes(cell[1])
    mark = _mark(attributes, COMMENT_OR_DRAWING.sub("", (cell[2] or b"").decode()))
    if mark is None:
        return cell[0]
    repeats = attributes.get("table:number-columns-repeated", "1")
    opening = f'<table:table-cell table:number-columns-repeated="{repeats}" office:value-type="string">'
    return f"{opening}<text:p>{mark}</text:p></table:table-cell>".encode()


def _repeats(attributes: bytes) -> int:
    return int(found[1]) if (found := REPEATS.search(attributes)) else 1


def _check_extent(table: bytes) -> None:
    """The library allocates the whole rectangle that the values span, so one far away could exhaust memory."""
    row_number = last_row = last_column = 0
    for row in ROW.finditer(table):
        row_number, column_number = row_number + _repeats(row[1]), 0
        for attributes in CELL_OPENING.findall(row[2] or b""):
            column_number += _repeats(attributes)
            if b"value" in attributes:
                last_row, last_column = row_number, max(last_column, column_number)
    remedy = f"Delete what lies beyond the table, out to row {last_row:,} and column {last_column:,}."
    limits.check(last_row * last_column, limits.SHEET_CELLS, "cells in one sheet", remedy)


def mended(archive: zipfile.ZipFile, sheet: str) -> dict[str, bytes]:
    """The content with text in the cells that have no value, and without the other sheets, which would all be read."""

    def mend(table: re.Match[bytes]) -> bytes:
        if _sheet_name(table) != sheet:
            return b""
        _check_extent(marked := CELL.sub(_mend, table[0]))
        return marked

    return {CONTENT: TABLE.sub(mend, archive.read(CONTENT))}
