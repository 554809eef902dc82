"""Telling a quoted cell of several lines from a stray quote that has swallowed the rows after it."""

import re
from typing import BinaryIO

import numpy as np

from sppb.files.cells import MISSING, is_number
from sppb.files.text.layout import Layout, is_blank, named_width
from sppb.support.errors import InputError

BLOCK = 2**18
LINE_END = re.compile(r"\r\n|\r|\n")


def _holds_rows(row: list[str], place: int, layout: Layout) -> bool:
    """Whether the lines of the cell at `place` would be rows of the table, were its quotes taken as plain text."""
    first, *middle, last = (line.split(layout.separator) for line in LINE_END.split(row[place]))
    middle, needed = [line for line in middle if not is_blank(line)], named_width(layout.header.cells)
    rows = [row[:place] + first, *middle, last + row[place + 1 :]]
    if 2 * sum(len(cells) >= needed and is_blank(cells[needed:]) for cells in rows) <= len(rows):
        return False
    swallowed = [*enumerate(first, place), *(cell for line in [*middle, last] for cell in enumerate(line))]
    if needed > 1 and is_blank(cell for k, cell in swallowed if k != place):
        return False  # Its lines only end in a comma, as in a letter.
    if layout.separator == "\t":
        return True
    # Prose has commas too, and may have just enough of them. It has words where the table has numbers.
    numeric = {k for k, cell in enumerate(row) if is_number(cell.strip())}
    due = [cell.strip() for k, cell in swallowed if k in numeric and cell.strip() not in MISSING]
    return 2 * sum(map(is_number, due)) >= len(due)


def check_row(row: list[str], line: int, layout: Layout, name: str) -> None:
    """Refuse a row of several lines if one of its cells seems to hold other rows."""
    for place, cell in enumerate(row):
        if (breaks := len(LINE_END.findall(cell))) and _holds_rows(row, place, layout):
            raise InputError(
                f"{name} has a quote on line {line:,} that makes one cell of {breaks + 1:,} lines, though they look "
                "like rows. Remove the quote if they are rows, or the line breaks if they are one cell."
            )


def never_closed(name: str, line: int) -> InputError:
    return InputError(f"{name} has a quote on line {line:,} that is never closed, or a huge cell there. Correct it.")


def has_quotes(stream: BinaryIO) -> bool:
    return any(b'"' in block for block in iter(lambda: stream.read(BLOCK), b""))


def count_lines(stream: BinaryIO, separator: str, name: str) -> int:
    """The number of lines. A quote that is still open at the end is an error, since Arrow would close it."""
    breaks = quotes = line_of_last = 0
    last_byte, last_opens_a_cell = b"\n", False
    while block := stream.read(BLOCK):
        breaks += _count(block, "\n")
        if (last := block.rfind(b'"')) >= 0:
            quotes += _count(block, '"')
            last_opens_a_cell = (block[:last][-1:] or last_byte) in f"{separator}\r\n".encode()
            line_of_last = breaks - block.count(b"\n", last) + 1
        last_byte = block[-1:]
    if quotes % 2 and last_opens_a_cell:
        raise never_closed(name, line_of_last)
    return breaks + (last_byte != b"\n")


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))
