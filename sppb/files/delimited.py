"""CSV and its relatives. The standard library parses them: it reports lines, and imports in no time."""

import codecs
import contextlib
import csv
import itertools
from array import array
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from sppb.files import quotes
from sppb.files.encodings import is_known, unknown_encoding
from sppb.files.quotes import BLANK, QuoteError, Shape, is_blank
from sppb.files.sheet import FIRST_ROWS, TEXT, Column, Request, Sheet, choose_columns, find_header
from sppb.support import limits
from sppb.support.errors import InputError

NO_SEPARATOR = "\x1f"
SEPARATORS = (
    "\t",
    ";",
    "|",
    ",",
    NO_SEPARATOR,
)  # On equal evidence the earlier wins, since a comma is often a decimal.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LONGEST_LINE = 2**24
CHUNK = 500  # Rows held at once. More would set the garbage collector to work.
END = "\udc00"  # No decoded file holds this. If it does not come out as a row, a quote has swallowed it.

Row = tuple[int, list[str]]  # The line on which it starts, and its cells.


def sniff_encodings(start: bytes) -> list[str]:
    """The encodings to try on a file that starts so."""
    if marked := [name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)]:
        return marked[:1]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]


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
    found = {mark: find_header(rows, wanted)[1:] for mark in SEPARATORS if (rows := _first_rows(lines, mark))}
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


def _table(rows: Iterator[Row], spanning: list[Row], separator: str, request: Request) -> Sheet:
    first = list(itertools.islice(rows, FIRST_ROWS))
    if not first:
        raise InputError(f"{request.name} is empty: it has no header and no rows.")
    place = find_header([row for _, row in first], request.wanted).row
    header, body = first[place][1], first[place + 1 :]
    chosen, width = choose_columns(header, request), len(header)
    shape = Shape(separator, max(k + 1 for k, name in enumerate(header) if name.strip()))

    numbers = array("q")
    pieces: dict[str, list[np.ndarray]] = {name: [np.empty(0, TEXT)] for name in chosen}
    rest = itertools.chain(body, rows)
    while (chunk := list(itertools.islice(rest, CHUNK))) or spanning:
        for line, row in spanning:
            quotes.check_row(row, line, shape, request.name)
        spanning.clear()
        for line, row in chunk:
            if len(row) != width and not shape.fits(row):
                raise InputError(
                    f"{request.name} has {len(row)} cell{'s' * (len(row) > 1)} on line {line:,}, but {width} in its "
                    f"header on line {first[place][0]}. Correct or remove that line, or give the `separator=`."
                )
        numbers.extend(map(itemgetter(0), chunk))
        limits.check_rows(len(numbers))
        for name, k in chosen.items():
            pieces[name].append(np.array([row[k].strip() for _, row in chunk], TEXT))
    columns = {name: Column(np.concatenate(pieces.pop(name))) for name in chosen}
    cells = [cell.strip() for _, row in body for cell in row]
    return Sheet(columns, np.array(numbers, np.int64), "line", separator if width > 1 else ",", cells)


def _parse(stream: Any, request: Request) -> Sheet:
    start = _first_lines(stream, request.name)
    separator = _check_separator(request.separator) if request.separator else sniff_separator(start, request.wanted)
    spanning: list[Row] = []
    reader = _reader(itertools.chain(_lines(stream, request.name), [END]), separator)
    try:
        return _table(_rows(reader, request.name, spanning), spanning, separator, request)
    except QuoteError:
        # Many programs write tab-separated text with no quoting at all. If that fails too, the quote is to blame.
        if separator == "\t" and quotes.are_plain_text(_lines(stream, request.name)):
            with contextlib.suppress(InputError):
                return _table(quotes.row_per_line(_lines(stream, request.name)), [], separator, request)
        raise


def load(file: Path, request: Request) -> Sheet:
    with file.open("rb") as raw:
        encodings = [request.encoding] if request.encoding else sniff_encodings(raw.read(4096))
    for encoding in encodings:
        if not is_known(encoding):
            raise unknown_encoding(encoding)
        try:
            with file.open(encoding=encoding, newline="") as stream:
                return _parse(stream, request)
        except UnicodeError:
            continue
    raise InputError(f"{request.name} is not text in {' or '.join(encodings)}. Give its `encoding=`.")
