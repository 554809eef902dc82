"""What the reader of every format is asked and answers, and how it finds the header and the columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse
from types import MappingProxyType
from typing import Any, NamedTuple

import polars as pl

from sppb.files.precision import DOUBLE, Precision
from sppb.support.arrays import Ints
from sppb.support.errors import InputError, listing, unknown_name

Code = float | str
Batches = Iterator[tuple[int, pl.DataFrame] | None]
FIRST_ROWS = 200  # The header, the separator and the decimal mark are looked for in these.
NUMBER_LIKE = re.compile(r"[-+]?[\d.,]+")
# The text of a workbook's cell whose formula failed, or was never calculated.
FAILED, UNCALCULATED = "#ERROR", "#UNCALCULATED"


class Request(NamedTuple):
    """How to read a file. `wanted` are names that the user gave, which help to find its header."""

    wanted: list[str]
    separator: str | None
    encoding: str | None


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as the file holds them, as text or as numbers. Text may still have its padding.

    A workbook's column is text, and `typed` has those of its cells that are stored as numbers. `categories` are those
    of a column of text that has an order but no codes.
    """

    cells: pl.Series
    typed: pl.Series | None = None
    value_labels: Mapping[Code, str] = field(default_factory=dict)
    categories: Sequence[str] = ()
    precision: Precision = DOUBLE

    @property
    def is_text(self) -> bool:
        return not self.cells.dtype.is_numeric()


class Sheet(NamedTuple):
    """The rows of one file: some of its columns, and where each row is in the file, counted in `unit`.

    `separator` and `first_cells`, which are from all the columns, help to settle a decimal mark. `batches` reads
    further columns of numbers a part at a time, each with its first row. It gives None at a cell that is not plain.
    """

    columns: list[Column]
    lines: range | Ints
    unit: str = "row"
    separator: str | None = None
    first_cells: frozenset[str] = frozenset()
    batches: Callable[[dict[str, int]], Batches] | None = None


class Reader(NamedTuple):
    """A file whose header has been found. `read` takes the places of columns in it.

    `hint` is added to the message for a column that the file lacks. `unreadable` has the fault of each column that
    was left out of the header, under its folded name.
    """

    header: list[str]
    read: Callable[[list[int]], Sheet]
    hint: str = ""
    unreadable: Mapping[str, str] = MappingProxyType({})


def text_series(cells: Iterable[Any]) -> pl.Series:
    """Any cells as text, without their padding."""
    return pl.Series([None if cell is None else str(cell).strip() for cell in cells], dtype=pl.String)


def number_series(cells: Any) -> pl.Series:
    return pl.Series(values=cells, dtype=pl.Float64).fill_nan(None)


def folded(name: str) -> str:
    """A name without its case, its accents or its padding."""
    if name.isascii():
        return " ".join(name.lower().split())
    letters = unicodedata.normalize("NFKD", name.casefold())
    return " ".join("".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf")).split())


class Header(NamedTuple):
    row: int
    matched: int  # How many of the wanted names it holds.
    worded: bool
    regular: int  # How many rows have the usual number of cells, if that is more than one.


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> Header:
    """The header among some first rows, none of them empty: the one with the wanted names, else the first full one."""
    filled = [len(row) - list(map(str.strip, row)).count("") for row in rows]
    width, regular = Counter(map(len, reversed(rows))).most_common(1)[0]
    # A header may lack one name, as over an index column. Rows may end with a separator that it does not.
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    names = set(map(folded, wanted))
    cells: Iterable[str] = set().union(*rows) if names else ()
    if not any(map(str.isdigit, names)):  # Most cells are digits, and folding them all would be slow.
        cells = filterfalse(str.isdecimal, cells)
    meant = {cell: name for cell in cells if (name := folded(cell)) in names}
    matched = [
        len({meant[cell] for cell in meant.keys() & row}) if meant and (len(row) >= usual or count > 1) else 0
        for row, count in zip(rows, filled, strict=True)
    ]
    worded = [not all(NUMBER_LIKE.fullmatch(cell.strip()) for cell in row if cell.strip()) for row in rows]
    if max(matched):
        best = matched.index(max(matched))
    elif width == 1:
        best = max(worded.index(False) - 1, 0) if not all(worded) else 0
    else:
        padded = [
            len(row) >= usual and (count >= max(usual - 1, 2) or not row[0].strip())
            for row, count in zip(rows, filled, strict=True)
        ]
        best = padded.index(True) if any(padded) else 0
    return Header(best, matched[best], worded[best], regular * (width > 1))


def choose_sheet(names: list[str], asked: str | int | None, what: str = "sheet") -> tuple[str, str]:
    """The sheet to read, and a hint for messages that names the others."""
    wanted = "1" if asked is None else str(asked)
    matches = [name for name in names if asked is not None and name.casefold() == wanted.casefold()]
    if not matches and not (wanted.isdecimal() and 1 <= int(wanted) <= len(names)):
        raise InputError(unknown_name(what, asked, names))
    sheet = matches[0] if matches else names[int(wanted) - 1]
    others = [repr(name) for name in names if name != sheet]
    return sheet, f" That is the {what} {sheet!r}. `sheet=` chooses another: {listing(others)}." if others else ""


class Names:
    """A header in which names are looked up. Letter case and accents need not match, but an exact match wins."""

    def __init__(self, header: Sequence[str]) -> None:
        self.all = [name.strip().lstrip("\ufeff") for name in header]
        self._alike: dict[str, list[int]] = {}
        for k, name in enumerate(self.all):
            self._alike.setdefault(folded(name), []).append(k)

    def __contains__(self, wanted: str) -> bool:
        return folded(wanted) in self._alike

    def place(self, wanted: str, hint: str = "") -> int:
        alike = self._alike.get(folded(wanted), [])
        places = [k for k in alike if self.all[k] == str(wanted)] or alike
        if not places:
            raise InputError(unknown_name("column", wanted, filter(None, self.all)) + hint)
        if len(places) > 1:
            raise InputError(
                f"{wanted!r} could be any of the columns {listing([k + 1 for k in places])}. Rename the others."
            )
        return places[0]

    def spelling(self, wanted: str) -> str:
        return self.all[self.place(wanted)]
