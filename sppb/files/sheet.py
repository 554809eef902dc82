"""What every reader is asked and answers, and how it finds the header and the columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import Any, Literal, NamedTuple

import numpy as np

from sppb.files.precision import DOUBLE, Precision
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, listing, unknown_name

Code = float | str
Role = Literal["numbers", "labels", None]  # What a column is wanted as, if that is said.
TEXT = np.dtypes.StringDType()
FIRST_ROWS = 200  # The header, the separator and the decimal mark are looked for in these.
NUMBER_LIKE = re.compile(r"[-+]?[\d.,]+")
# The text of a workbook's cell whose formula failed, was never calculated, or gives #N/A. The last is a missing value.
FAILED, UNCALCULATED, NOT_AVAILABLE = "#ERROR", "#UNCALCULATED", "#N/A (missing)"


class Request(NamedTuple):
    """`wanted` are the names that the user gave. With `everything`, the other columns are read too.

    `more` is shown the header, and names further columns to read. A file that is `joined` with others need not have
    the wanted names: they only help to find its header. It is loaded twice, first for the header alone, and a reader
    that must parse all of it for that may keep the result in `parsed`. `role` says what a column will be wanted as,
    which may save a reader work. A reader that can stream leaves in the file the columns that are `streamed`.
    """

    name: str
    kind: str
    wanted: list[str]
    everything: bool
    sheet: str | int | None
    separator: str | None
    encoding: str | None
    more: Callable[[list[str]], list[str]] = lambda header: []
    joined: bool = False
    parsed: dict[str, Any] | None = None
    role: Callable[[str], Role] = lambda name: None
    streamed: Callable[[str], bool] = lambda name: False


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as the file holds them: as text, as numbers, or, in a workbook, as text with numbers where it has them.

    `categories` are those of a column of text that has an order but no codes.
    """

    text: np.ndarray | None = None
    numbers: Floats | None = None
    value_labels: Mapping[Code, str] = field(default_factory=dict)
    categories: Sequence[str] = ()
    precision: Precision = DOUBLE

    def __len__(self) -> int:
        cells = self.numbers if self.text is None else self.text
        return 0 if cells is None else len(cells)

    @property
    def is_text(self) -> bool:
        return self.text is not None

    def in_bulk(self, role: Role, codes: Sequence[str], decimal: str | None) -> Any:
        """The finished column as a Polars series, if it can be had without looking at each cell. Else None."""
        return None


class Waiting(NamedTuple):
    """Columns of numbers that were left in their file.

    `batches(names)` gives Polars tables of some of them, each with its first row. It gives None and stops at cells
    that need the careful rules.
    """

    names: list[str]
    batches: Callable[[list[str]], Iterator[tuple[int, Any] | None]]


@dataclass(frozen=True, eq=False)
class Sheet:
    """`lines` says where each row is in the file, counted in `unit`. `first_cells` are from all of the columns.

    A table of several files has the sheet of each in `parts`, under the file's name.
    """

    columns: dict[str, Column]
    lines: Ints
    unit: str = "row"
    separator: str | None = None
    first_cells: frozenset[str] = frozenset()
    has_formulas: bool = False
    waiting: Waiting | None = None
    parts: Mapping[str, "Sheet"] = field(default_factory=dict)


def text_array(cells: Any) -> np.ndarray:
    """Cells without their padding. None becomes an empty cell."""
    return np.array(["" if cell is None else str(cell).strip() for cell in cells], TEXT)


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


def choose_sheet(names: list[str], request: Request, what: str = "sheet") -> tuple[str, str]:
    """The sheet to read, and a hint for messages that names the others."""
    wanted = "1" if request.sheet is None else str(request.sheet)
    matches = [name for name in names if request.sheet is not None and name.casefold() == wanted.casefold()]
    if not matches and not (wanted.isdecimal() and 1 <= int(wanted) <= len(names)):
        raise InputError(unknown_name(what, request.sheet, names))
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


def without_streamed(chosen: dict[str, int], request: Request) -> tuple[dict[str, int], dict[str, int]]:
    """The columns to read now, and those to leave in the file."""
    later = {name: k for name, k in chosen.items() if request.streamed(name)}
    return ({name: k for name, k in chosen.items() if name not in later}, later) if later != chosen else (chosen, {})


def choose_columns(header: Sequence[str], request: Request, hint: str = "") -> dict[str, int]:
    """The position of each column to read, under the name that the user gave it."""
    names = Names(header)
    required = [] if request.joined else request.wanted
    chosen = {wanted: names.place(wanted, hint) for wanted in [*required, *request.more(list(names.all))]}
    if request.everything:
        if repeated := [name for name, count in Counter(names.all).items() if name and count > 1]:
            raise InputError(
                f"{request.name} has several columns named {listing(repeated)}. Rename them, or read only the others."
            )
        taken = set(chosen.values())
        chosen |= {name: k for k, name in enumerate(names.all) if name and k not in taken}
    return dict(sorted(chosen.items(), key=lambda item: item[1]))
