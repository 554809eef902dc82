"""What the workbook library does not see: formulas without a value, and how far a sheet reaches.

It reads such a formula as 0 or as empty, and it allocates the whole rectangle that a sheet's values span.
"""

import posixpath
import re
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree
from zipfile import ZipFile

from sppb.files.sheet import FAILED, UNCALCULATED
from sppb.support import limits

Marks = dict[tuple[int, int], str]  # What stands in for some cells, by row and column from 0.
XLSX, ODS = "xl/workbook.xml", "content.xml"
DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+[0-9]+:([A-Z]+[0-9]+)"')
FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
CALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)["']""")
NOT_AVAILABLE = {"#N/A", "#NV", "#N/D", "#N/B", "#Н/Д"}  # A program shows it in its own language.
ERROR_TEXT = re.compile(r"#[^\d#\s]\S*[!?]|Err:\d+")


def _check_extent(rows: int, columns: int) -> None:
    remedy = f"Delete what lies beyond the table, out to row {rows:,} and column {columns:,}."
    limits.check(rows * columns, limits.SHEET_CELLS, "cells in one sheet", remedy)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Under their names without a namespace."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _elements(archive: ZipFile, member: str, *tags: str) -> Iterator[ElementTree.Element]:
    """The elements of some kinds, one at a time, since a whole sheet would take much memory."""
    with archive.open(member) as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag.rpartition("}")[2] in tags:
                yield element
                element.clear()


def _xlsx_member(archive: ZipFile, sheet: str) -> str:
    sheets = map(_attributes, ElementTree.fromstring(archive.read(XLSX)).iterfind(".//{*}sheets/{*}sheet"))
    link = next(one["id"] for one in sheets if one["name"] == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
    path = posixpath.normpath("xl/" + target.removeprefix("/").removeprefix("xl/"))
    return next(name for name in archive.namelist() if name.casefold() == path.casefold())


def _place(address: str) -> tuple[int, int]:
    """The row and the column of an address such as C7, from 0."""
    letters = address.rstrip("0123456789")
    column = sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
    return int(address[len(letters) :]) - 1, column - 1


def in_xlsx(archive: ZipFile, sheet: str) -> Marks:
    xml = archive.read(member := _xlsx_member(archive, sheet))
    if (stated := DIMENSION.search(xml, 0, 4096)) and not FORMULA.search(xml):
        last_row, last_column = _place(stated[1].decode())
        if (last_row + 1) * (last_column + 1) <= limits.SHEET_CELLS:
            return {}
    stored: dict[tuple[int, int], str | None] = {}  # The value of each formula.
    row = last_row = last_column = -1
    for cells in _elements(archive, member, "row"):
        row, column = int(cells.get("r", row + 2)) - 1, -1
        for cell in cells:
            column = _place(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if len(cell):  # A blank cell that only has a format costs nothing.
                last_row, last_column = max(last_row, row), max(last_column, column)
            if cell.find("{*}f") is not None:
                value = cell.findtext("{*}v", cell.findtext("{*}is"))
                stored[row, column] = value if cell.get("t") in ("str", "inlineStr") else value or None
    _check_extent(last_row + 1, last_column + 1)
    # Some programs store 0 for every formula, and ask the spreadsheet to calculate when it opens the file.
    are_placeholders = set(stored.values()) <= {None, "0"} and CALCULATE_ON_OPENING.search(archive.read(XLSX))
    return {place: UNCALCULATED for place, value in stored.items() if value is None or are_placeholders}


def _ods_mark(cell: ElementTree.Element) -> str | None:
    """The text for a cell that has no stored value, or None if the library reads it rightly."""
    attributes, paragraphs = _attributes(cell), cell.findall("{*}p")
    shown = "".join(text for paragraph in paragraphs for text in paragraph.itertext()).strip()
    kind, is_formula = attributes.get("value-type"), "formula" in attributes
    # The standard has no type for an error. Some programs add one, and others store 0 and only show the error.
    is_error, error = kind == "error" or "error-value" in attributes, shown or attributes.get("string-value", "")
    if (is_error or is_formula) and error in NOT_AVAILABLE:
        return ""
    if is_error or (is_formula and ERROR_TEXT.fullmatch(error)):
        return FAILED
    if any(name.endswith("value") for name in attributes):
        return None
    # An empty paragraph is how a formula stores empty text.
    if is_formula and (not paragraphs or (not shown and kind not in (None, "string"))):
        return UNCALCULATED
    return shown if shown and kind != "string" else None


def in_ods(archive: ZipFile) -> dict[str, Marks]:
    """The library reads every sheet of an OpenDocument workbook, so all count towards the limit."""
    sheets: dict[str, Marks] = {}
    marks: Marks = {}
    row = last_column = 0
    for element in _elements(archive, ODS, "table-row", "table"):
        if element.tag.endswith("}table"):
            sheets[_attributes(element).get("name", "")], marks, row, last_column = marks, {}, 0, 0
            continue
        rows, column = range(row, row := row + int(_attributes(element).get("number-rows-repeated", 1))), 0
        for cell in element:
            attributes = _attributes(cell)
            columns = range(column, column := column + int(attributes.get("number-columns-repeated", 1)))
            mark = _ods_mark(cell)
            if mark is not None or "value-type" in attributes:
                _check_extent(row, last_column := max(last_column, column))
            if mark is not None:
                marks |= dict.fromkeys(product(rows, columns), mark)
    return sheets
