"""What the workbook library does not see in an .xlsx file: formulas without a value, and how far a sheet reaches."""

import posixpath
import re
import zipfile
from xml.etree import ElementTree

from sppb.files.sheet import FAILED, NOT_AVAILABLE, UNCALCULATED
from sppb.support import limits

WORKBOOK = "xl/workbook.xml"
DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+[0-9]+:([A-Z]+)([0-9]+)"')
CELL = re.compile(rb"<(?P<prefix>\w+:|)c(?P<attributes>\s[^>]*+|)(?<!/)>(?P<body>.*?)</(?P=prefix)c>", re.DOTALL)
ADDRESS = re.compile(rb"""\sr=["']([A-Z]+)([0-9]+)["']""")
KIND = re.compile(rb"""\st=["'](\w+)["']""")
FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
VALUE = re.compile(rb"<(?:\w+:)?(?:v|is)(?:\s[^>]*)?/?>([^<]*)")
FORMULA_OR_ERROR = re.compile(rb"""<(?:\w+:)?f[\s/>]|t=["']e["']""")
CALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)["']""")


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name, and the member of the archive that holds it."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    members = {name.casefold(): name for name in archive.namelist()}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read(WORKBOOK)).iterfind(".//{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = targets.get(link, "").removeprefix("/").removeprefix("xl/")
        parts[sheet.get("name", "")] = members.get(posixpath.normpath(f"xl/{target}").casefold(), target)
    return parts


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _check_extent(xml: bytes) -> None:
    """The library allocates the whole rectangle that the values span, so one far away could exhaust memory."""
    stated = DIMENSION.search(xml, 0, 4096)
    if stated and _column_number(stated[1]) * int(stated[2]) <= limits.SHEET_CELLS:
        return
    # The stated size also counts blank cells that have a format, and those cost nothing.
    columns, last_row = {b"A"}, 1
    for cell in CELL.finditer(xml):
        if VALUE.search(cell["body"]) and (address := ADDRESS.search(cell["attributes"])):
            columns.add(address[1])
            last_row = max(last_row, int(address[2]))
    last_column = max(columns, key=_column_number)
    remedy = f"Delete what lies beyond the table, out to the cell {last_column.decode()}{last_row}."
    limits.check(_column_number(last_column) * last_row, limits.SHEET_CELLS, "cells in one sheet", remedy)


def _has_only_placeholders(xml: bytes, workbook: bytes) -> bool:
    """Some programs store 0 for every formula, and ask the spreadsheet to calculate when it opens the file."""
    if not CALCULATE_ON_OPENING.search(workbook):
        return False
    values = (VALUE.search(cell["body"]) for cell in CELL.finditer(xml) if FORMULA.search(cell["body"]))
    return all(value is None or value[1] in (b"", b"0") for value in values)


def _mark(cell: re.Match[bytes], placeholders: bool) -> str | None:
    """The text to put in a cell that has no value, or None if it has one."""
    kind = found[1] if (found := KIND.search(cell["attributes"])) else b"n"
    value = found[1].strip() if (found := VALUE.search(cell["body"])) else None
    if kind == b"e":  # The library refuses the whole sheet for a newer error such as #SPILL!.
        return NOT_AVAILABLE if value == b"#N/A" else FAILED
    if not FORMULA.search(cell["body"]):
        return None
    if kind in (b"str", b"inlineStr"):  # Empty text is a value.
        return UNCALCULATED if value is None else None
    return UNCALCULATED if not value or placeholders else None


def mended(archive: zipfile.ZipFile, sheet: str) -> dict[str, bytes]:
    """The member that holds a sheet, with text in the cells that have no value. Nothing, if there are none."""
    part = sheet_parts(archive)[sheet]
    xml = result = archive.read(part)
    if FORMULA_OR_ERROR.search(xml):
        placeholders = _has_only_placeholders(xml, archive.read(WORKBOOK))

        def mend(cell: re.Match[bytes]) -> bytes:
            if (mark := _mark(cell, placeholders)) is None:
                return cell[0]
            prefix, attributes = cell["prefix"].decode(), KIND.sub(b"", cell["attributes"]).decode()
            return f'<{prefix}c{attributes} t="str"><{prefix}v>{mark}</{prefix}v></{prefix}c>'.encode()

        result = CELL.sub(mend, xml)
    _check_extent(result)
    return {} if result == xml else {part: result}
