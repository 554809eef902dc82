"""CSV and its relatives: the careful reader.

It finds the separator and the header of every file, and hands the rows of a large, regular one to Polars in `bulk.py`.
The standard library parses the rest: it reports lines, and imports in no time.
"""

import contextlib
import csv
import itertools
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from sppb.files.encodings import is_known, unknown_encoding
from sppb.files.sheet import (
    FIRST_ROWS,
    NUMBER_LIKE,
    TEXT,
    Column,
    Request,
    Sheet,
    choose_columns,
    find_header,
    without_streamed,
)
from sppb.files.text import quotes
from sppb.files.text.guessed_encoding import Decoding, sniff_encoding, when_not_utf8
from sppb.files.text.quotes import BLANK, QuoteError, Shape, is_blank
from sppb.support import limits
from sppb.support.arrays import Ints
from sppb.support.errors import InputError, SppbWarning, warn
from sppb.support.forks import polars_would_hang

NO_SEPARATOR = "\x1f"
SEPARATORS = (
    "\t",
    ";",
    "|",
    ",",
    NO_SEPARATOR,
)  # On equal evidence the earlier wins, since a comma is often a decimal.
LARGE = 2**18  # In bytes. A smaller file is read before Polars could be imported.
SHORTEST_RECORD = 7  # Shorter lines of digits may be one column, under a name such as a year.
LONGEST_LINE = 2**24
CHUNK = 500  # Rows held at once. More would set the garbage collector to work.
END = "\udc00"  # No decoded file holds this. If it does not come out as a row, a quote has swallowed it.

Row = tuple[int, list[str]]  # The line on which it starts, and its cells.
Content = Callable[[], Path | bytes]  # Gives the text in UTF-8.


def _lines(stream: Any, name: str) -> Iterator[str]:
    """The lines from the start, without a byte-order mark: an encoding that was given may leave it in."""
    stream.seek(0)
    if stream.read(1) != "\ufeff":
        stream.seek(0)
    while line := stream.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE or "\0" in line:
            raise InputError(f"{name} does not look like a table in text. Save it as CSV, or give its `encoding=`.")
        yield line


def _reader(lines: Any, separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _first_rows(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return [row for row in _reader(lines, separator) if not is_blank(row)]
    except csv.Error:
        return []


def sniff_separator(lines: list[str], wanted: list[str]) -> str:
    """The separator that gives a header with the wanted names, or else with words, over the most regular rows."""
    text = "".join(lines)
    first_absent = next((mark for mark in SEPARATORS if mark not in text), None)  # The other absent ones would tie.
    marks = [mark for mark in SEPARATORS if mark == first_absent or mark in text]
    found = {mark: find_header(rows, wanted)[1:] for mark in marks if (rows := _first_rows(lines, mark))}
    return max(found, key=found.__getitem__, default=",")


def _check_separator(separator: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"`separator=` must be one character such as ';', or tab, not {separator!r}.")
    return separator


def _rows(reader: Any, name: str, spanning: list[Row]) -> Iterator[Row]:
    """Each row that is not blank. Those of several lines are also added to `spanning`."""
    line = 1
    try:
        for row in reader:
            if row == [END]:
                return
            if row and row[-1].endswith(END):
                break
            if reader.line_num > line:
                spanning.append((line, row))
            if (row and row[0].strip(BLANK)) or not is_blank(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise QuoteError(f"{name} has a quote on line {line:,} that is never closed, or a huge cell there. Correct it.")


def _first_lines(stream: Any, name: str) -> list[str]:
    start = []
    for opening in _lines(stream, name):
        start.append(opening)
        if (
            len(start) >= FIRST_ROWS
            and sum(not is_blank([text.strip()]) for text in start[-FIRST_ROWS:]) > FIRST_ROWS / 4
        ):
            break
        limits.check(len(start), 50 * FIRST_ROWS, "lines with so little on them", "Remove the empty lines.")
    return start


def _read_rows(
    rest: Iterator[Row], spanning: list[Row], header: Row, separator: str, chosen: dict[str, int], file_name: str
) -> tuple[dict[str, Column], Ints]:
    """The chosen columns of the rows below the header, and the line of each row."""
    header_line, names = header
    shape, width = Shape(separator, max(k + 1 for k, name in enumerate(names) if name.strip())), len(names)
    numbers = array("q")
    pieces: dict[str, list[np.ndarray]] = {name: [np.empty(0, TEXT)] for name in chosen}
    while (chunk := list(itertools.islice(rest, CHUNK))) or spanning:
        for line, row in spanning:
            quotes.check_row(row, line, shape, file_name)
        spanning.clear()
        for line, row in chunk:
            if len(row) != width and not shape.fits(row):
                raise InputError(
                    f"{file_name} has {len(row)} cell{'s' * (len(row) > 1)} on line {line:,}, but {width} in its "
                    f"header on line {header_line}. Correct or remove that line, or give the `separator=`."
                )
        numbers.extend(map(itemgetter(0), chunk))
        limits.check_rows(len(numbers))
        for name, k in chosen.items():
            pieces[name].append(np.array([row[k].strip() for _, row in chunk], TEXT))
    return {name: Column(np.concatenate(pieces.pop(name))) for name in chosen}, np.array(numbers, np.int64)


def _table(
    rows: Iterator[Row], spanning: list[Row], separator: str, request: Request, content: Content | None = None
) -> Sheet:
    first = list(itertools.islice(rows, FIRST_ROWS))
    if not first:
        raise InputError(f"{request.name} is empty: it has no header and no rows.")
    place = find_header([row for _, row in first], request.wanted).row
    header, body = first[place], first[place + 1 :]
    if not "".join(header[1]).strip():
        raise InputError(f"{request.name} has only spaces or line breaks in its header on line {header[0]}. Remove it.")
    if (
        not request.separator
        and header[1][0].strip() not in request.wanted
        and _is_fixed_width(header[1], [row for _, row in body])
    ):
        raise InputError(
            f"{request.name} has no separator between its columns, and looks like a fixed-width file. Those are not "
            "read. If it has a header and no empty cells, set `separator=` to space. Otherwise convert it to CSV with "
            "the layout in its codebook, or download the survey in another format."
        )
    chosen, width, found = choose_columns(header[1], request), len(header[1]), None
    if content and chosen and body and not spanning and _named_in_full(header[1], body):
        from sppb.files.text import bulk

        found = bulk.read(content(), bulk.Start(separator, width, body[0][0]), *without_streamed(chosen, request))
    found = found or Sheet(*_read_rows(itertools.chain(body, rows), spanning, header, separator, chosen, request.name))
    cells = frozenset(cell.strip() for cell in set().union(*(row for _, row in body)))
    return replace(found, unit="line", separator=separator if width > 1 else ",", first_cells=cells)


def _is_fixed_width(header: list[str], body: list[list[str]]) -> bool:
    """Whether rows of one cell each are really several: numbers set off by spaces, or digits under no header."""
    if not body or any(len(row) > 1 for row in (header, *body)):
        return False
    name, lines = header[0].strip(), [row[0].strip() for row in body]
    if sum(map(str.isdigit, name)) > len("".join(name.split())) / 2:
        return all(len(line) >= max(len(name) - 2, SHORTEST_RECORD) for line in (name, *lines))
    in_columns = all(len(words := line.split()) > 1 and any(map(NUMBER_LIKE.fullmatch, words)) for line in lines)
    return in_columns and len(name.split()) > 1 and any("  " in line for line in (name, *lines))


def _named_in_full(header: list[str], body: list[Row]) -> bool:
    """Whether the rows have as many cells as the header, which has a name over the last."""
    return bool(header[-1].strip()) and all(len(row) == len(header) for _, row in body)


def _parse(stream: Any, request: Request, content: Content | None) -> Sheet:
    start = _first_lines(stream, request.name)
    separator = _check_separator(request.separator) if request.separator else sniff_separator(start, request.wanted)
    spanning: list[Row] = []
    reader = _reader(itertools.chain(_lines(stream, request.name), [END]), separator)
    try:
        return _table(_rows(reader, request.name, spanning), spanning, separator, request, content)
    except QuoteError:
        # Many programs write tab-separated text with no quoting at all. If that fails too, the quote is to blame.
        if separator == "\t" and quotes.are_plain_text(_lines(stream, request.name)):
            with contextlib.suppress(InputError):
                return _table(quotes.row_per_line(_lines(stream, request.name)), [], separator, request)
        raise


def _load_as(file: Path, request: Request, decoding: Decoding) -> Sheet:
    def content() -> Path | bytes:
        return file if decoding.is_utf8 else file.read_bytes().decode(decoding.encoding, decoding.errors).encode()

    with file.open(encoding=decoding.encoding, errors=decoding.errors, newline="") as stream:
        table = _parse(stream, request, content if file.stat().st_size >= LARGE and not polars_would_hang() else None)
    if decoding.doubt:
        warn(decoding.doubt, SppbWarning)
    return table


def load(file: Path, request: Request) -> Sheet:
    with file.open("rb") as raw:
        encoding = request.encoding or sniff_encoding(raw.read(4096))
    if not is_known(encoding):
        raise unknown_encoding(encoding)
    with contextlib.suppress(UnicodeError):
        return _load_as(file, request, Decoding(encoding))
    if not request.encoding and Decoding(encoding).is_utf8:
        encoding = "utf-8 or cp1252"
        with contextlib.suppress(UnicodeError):
            return _load_as(file, request, when_not_utf8(file, request.name))
    raise InputError(f"{request.name} is not text in {encoding}. Give its `encoding=`.")
