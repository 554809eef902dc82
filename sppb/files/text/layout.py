"""What the first lines of a text file show: its separator, its header below any title, and the width of its rows."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple, TextIO

from sppb.files.sheet import FIRST_ROWS, NUMBER_LIKE, Request, find_header
from sppb.support import limits
from sppb.support.errors import InputError

BLANK = " \t\r\n\xa0\ufeff\x1a"
NO_SEPARATOR = "\x1f"
SEPARATORS = ("\t", ";", "|", ",", NO_SEPARATOR)  # On equal evidence the earlier wins, as a comma is often a decimal.
SHORTEST_RECORD = 7  # Shorter lines of digits may be one column, under a name such as a year.
LONGEST_LINE = 2**20


class Row(NamedTuple):
    first_line: int
    last_line: int
    cells: list[str]


class Layout(NamedTuple):
    """Each row has `width` cells. That differs from the header's if only one of them ends with a separator.

    The file `is_padded` if spaces before a cell would mislead: before a quote, or where spaces are the separator.
    """

    separator: str
    header: Row
    width: int
    is_padded: bool
    has_rows: bool
    first_cells: frozenset[str]


def is_blank(cells: Iterable[str]) -> bool:
    return not "".join(cells).strip(BLANK)


def _first_lines(stream: TextIO, name: str) -> list[str]:
    lines, filled = list[str](), 0
    while filled < FIRST_ROWS and (line := stream.readline(LONGEST_LINE)):
        if len(line) == LONGEST_LINE or "\0" in line:
            raise InputError(f"{name} does not look like a table in text. Save it as CSV, or give its `encoding=`.")
        lines.append(line if lines else line.removeprefix("\ufeff"))
        filled += not is_blank(line)
        limits.check(len(lines), 50 * FIRST_ROWS, "lines with so little on them", "Remove the empty lines.")
    return lines


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Those that are not blank, up to any cell that is too long to be meant as one."""
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    with suppress(csv.Error):
        for cells in reader:
            if not is_blank(cells):
                yield Row(line + 1, reader.line_num, cells)
            line = reader.line_num


def _likeliest_separator(lines: list[str], wanted: list[str]) -> str:
    """The one that gives a header with the wanted names, or else with words, over the most regular rows.

    `csv.Sniffer` knows nothing of the header, so a title or decimal commas mislead it.
    """
    text = "".join(lines)
    first_absent = next((mark for mark in SEPARATORS if mark not in text), None)  # The other absent ones would tie.
    tables = {mark: list(_rows(lines, mark)) for mark in SEPARATORS if mark == first_absent or mark in text}
    evidence = {mark: find_header([row.cells for row in rows], wanted)[1:] for mark, rows in tables.items() if rows}
    return max(evidence, key=evidence.__getitem__, default=",")


def _checked_separator(separator: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise InputError(f"`separator=` must be one ASCII character such as ';', or tab, not {separator!r}.")
    return separator


def _is_fixed_width(header: list[str], body: list[list[str]]) -> bool:
    """Whether rows of one cell each are really several: numbers set off by spaces, or digits under no header."""
    if not body or any(len(row) > 1 for row in (header, *body)):
        return False
    name, lines = header[0].strip(), [row[0].strip() for row in body]
    if sum(map(str.isdigit, name)) > len("".join(name.split())) / 2:
        return all(len(line) >= max(len(name) - 2, SHORTEST_RECORD) for line in (name, *lines))
    in_columns = all(len(words := line.split()) > 1 and any(map(NUMBER_LIKE.fullmatch, words)) for line in lines)
    return in_columns and len(name.split()) > 1 and any("  " in line for line in (name, *lines))


def named_width(header: list[str]) -> int:
    """How many cells reach to the header's last name."""
    return max((k + 1 for k, name in enumerate(header) if name.strip()), default=1)


def layout_of(stream: TextIO, name: str, request: Request) -> Layout:
    lines = _first_lines(stream, name)
    given = request.separator
    separator = _checked_separator(given) if given else _likeliest_separator(lines, request.wanted)
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    if not (rows := list(_rows(lines, separator))):
        raise InputError(f"{name} is empty: it has no header and no rows.")
    place = find_header([row.cells for row in rows], request.wanted).row
    header, body = rows[place].cells, [row.cells for row in rows[place + 1 :]]
    if not given and header[0].strip() not in request.wanted and _is_fixed_width(header, body):
        raise InputError(
            f"{name} has no separator between its columns, and looks like a fixed-width file. Those are not read. If "
            "it has a header and no empty cells, set `separator=` to space. Otherwise convert it to CSV with the "
            "layout in its codebook, or download the survey in another format."
        )
    widths = {len(row) for row in body}
    width = min(widths) if widths and len(header) not in widths and min(widths) >= named_width(header) else len(header)
    has_rows = len(lines) > rows[place].last_line or bool(stream.read(1))
    # If the header has spaces after its separators, the first quote may come at any line.
    searched = chain(lines, stream if f"{separator} " in lines[rows[place].first_line - 1] else ())
    is_padded = separator == " " or any(f'{separator} "' in line or line.startswith(' "') for line in searched)
    first_cells = frozenset(cell.strip() for cell in set().union(*body))
    return Layout(separator, rows[place], width, is_padded, has_rows, first_cells)
