"""Telling a quoted cell of several lines from a stray quote that has swallowed the rows after it."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sppb.files.cells import MISSING, NUMBER
from sppb.support.errors import InputError

BLANK = " \t\xa0\ufeff\x1a"
LINE_END = re.compile(r"\r\n|\r|\n")
QUOTED = re.compile(r' *"((?:[^"]|"")*+)" *')


class QuoteError(InputError):
    """A quote runs on past the end of its line, and seems not to be meant so."""


def is_blank(row: list[str]) -> bool:
    return not "".join(row).strip(BLANK)


class Shape(NamedTuple):
    """The rows of a table: what separates their cells, and how many reach to the header's last name."""

    separator: str
    needed: int

    def fits(self, row: list[str]) -> bool:
        return len(row) >= self.needed and is_blank(row[self.needed :])


def _is_number(cell: str) -> bool:
    return any(number.fullmatch(cell.strip()) for number in NUMBER.values())


def _holds_rows(row: list[str], place: int, shape: Shape) -> bool:
    """Whether the lines of the cell at `place` would be rows of the table, were its quotes taken as plain text."""
    texts = LINE_END.split(row[place])
    lines = list(csv.reader(texts, delimiter=shape.separator, skipinitialspace=True, quoting=csv.QUOTE_NONE))
    first, last = lines[0] or [""], lines[-1] or [""]
    middle = [line for line in lines[1:-1] if not is_blank(line)]
    rows = [row[:place] + first, *middle, last + row[place + 1 :]]
    if 2 * sum(map(shape.fits, rows)) <= len(rows):
        return False
    swallowed = [*enumerate(first, place), *(cell for line in [*middle, last] for cell in enumerate(line))]
    if shape.needed > 1 and is_blank([cell for k, cell in swallowed if k != place]):
        return False  # Its lines only end in a comma, as in a letter.
    if shape.separator == "\t":
        return True
    # Prose has commas too, and may have just enough of them. It has words where the table has numbers.
    numeric = {k for k, cell in enumerate(row) if _is_number(cell)}
    due = [cell for k, cell in swallowed if k in numeric and cell.strip() not in MISSING]
    return 2 * sum(map(_is_number, due)) >= len(due)


def check_row(row: list[str], line: int, shape: Shape, name: str) -> None:
    """Refuse a row of several lines if one of its cells seems to hold other rows."""
    for place, cell in enumerate(row):
        if (breaks := len(LINE_END.findall(cell))) and _holds_rows(row, place, shape):
            raise QuoteError(
                f"{name} has a quote on line {line:,} that makes one cell of {breaks + 1:,} lines, though they look "
                "like rows. Remove the quote if they are rows, or the line breaks if they are one cell."
            )


def are_plain_text(lines: Iterable[str]) -> bool:
    """Whether the quotes of tab-separated lines break the rules of quoting, so that they cannot be meant as such."""
    try:
        for _ in csv.reader(lines, delimiter="\t", skipinitialspace=True, strict=True):
            pass
    except csv.Error:
        return True
    return False


def _unquoted(cell: str) -> str:
    quoted = QUOTED.fullmatch(cell)
    return quoted[1].replace('""', '"') if quoted else cell


def row_per_line(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows of tab-separated text in which only quotes around a whole cell are special."""
    for number, line in enumerate(lines, 1):
        row = [_unquoted(cell) for cell in line.rstrip("\r\n").split("\t")]
        if not LINE_END.search(line) and row[-1].startswith('"') and row[-1].count('"') == 1:
            raise QuoteError("The file ends inside a quoted cell.")
        if not is_blank(row):
            yield number, row
