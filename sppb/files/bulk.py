"""Regular text, parsed by Polars. It gives the table that the careful reader in `delimited.py` would, or gives up."""

import io
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from sppb.files import regular
from sppb.files.bulk_columns import BulkColumn, shows_mark
from sppb.files.cells import MISSING
from sppb.files.sheet import Column, Request, Role
from sppb.support import limits
from sppb.support.arrays import Bools, Ints

WHOLE = re.compile(r"-?[0-9]{1,15}")
DECIMAL = {mark: re.compile(rf"-?[0-9]*[{mark}]?[0-9]+(?:[eE][-+]?[0-9]+)?") for mark in ".,"}
FEW_COLUMNS = 1 / 40  # A smaller share of the columns is sooner read as text than watched in every byte of the file.


class Start(NamedTuple):
    """What the careful reader found at the top of the file: the first rows of data, and the line of the first."""

    separator: str
    width: int
    line: int
    rows: list[list[str]]


class _Guess(NamedTuple):
    """A column's type, and how it spells a missing number."""

    dtype: Any = pl.String
    gap: str | None = None


def _decimal_mark(start: Start) -> str:
    """The mark with which Polars is to read. A column with the other one is read as text."""
    cells = set().union(*start.rows) if start.separator != "," else set()
    return "," if shows_mark(filter(DECIMAL[","].fullmatch, cells), ",") else "."


def _guess(cells: Sequence[str], separator: str, mark: str) -> _Guess:
    """The type of a column that starts with these cells. Polars fails if a later one does not fit it."""
    distinct = {cell.strip() for cell in cells}
    written, gaps = distinct.difference(MISSING), distinct.intersection(MISSING) - {""}
    if not written or len(gaps) > 1 or not all(map(DECIMAL[mark].fullmatch, written)):
        return _Guess()
    gap = gaps.pop() if gaps else None
    if all(map(WHOLE.fullmatch, written)):
        return _Guess(pl.Int64, gap)
    return _Guess(pl.Float64, gap) if separator == "," or shows_mark(written, mark) else _Guess()


def _parse(
    content: Path | bytes, start: Start, is_row: Bools, mark: str, guesses: dict[int, _Guess]
) -> dict[int, pl.Series]:
    """Some columns, by their positions."""
    frame = pl.read_csv(
        content,
        has_header=False,
        separator=start.separator,
        skip_lines=start.line - 1,
        schema={f"column_{k + 1}": guesses.get(k, _Guess()).dtype for k in range(start.width)},
        columns=sorted(guesses),
        null_values={f"column_{k + 1}": guess.gap for k, guess in guesses.items() if guess.gap} or None,
        decimal_comma=mark == ",",
        glob=False,
    )
    if len(frame) != len(is_row):
        raise pl.exceptions.ShapeError("Polars found other lines than there are.")
    frame = frame if is_row.all() else frame.filter(is_row)
    return dict(zip(sorted(guesses), frame.get_columns(), strict=True))


def _loosened(guess: _Guess, separator: str) -> _Guess:
    """A guess that allows for NA and, where a point can only be a decimal mark, for decimals. It is slower to parse."""
    if guess.dtype == pl.String:
        return guess
    return _Guess(pl.Float64 if separator == "," else guess.dtype, guess.gap or "NA")


def _parse_as_guessed(parse: Callable[..., Any], guesses: dict[int, _Guess], separator: str) -> dict[int, pl.Series]:
    """Where a later cell belies a guess, try looser ones, and then text alone."""
    looser = {k: _loosened(guess, separator) for k, guess in guesses.items()}
    attempts = [guesses, looser, dict.fromkeys(guesses, _Guess())]
    for k, attempt in enumerate(attempts):
        try:
            if attempt not in attempts[:k]:
                return dict(parse(attempt))
        except (pl.exceptions.PolarsError, OSError):
            continue
    return {}


def read(
    content: Path | bytes, start: Start, chosen: dict[str, int], request: Request
) -> tuple[dict[str, Column], Ints] | None:
    """The chosen columns of UTF-8 text, and the line of each row. None if the text is not regular."""
    roles: dict[int, Role] = {}
    for name, k in chosen.items():  # Text serves every purpose, should a column be read under two names.
        roles[k] = "labels" if k in roles else request.role(name)
    mark = _decimal_mark(start)
    guesses = {
        k: _Guess() if role == "labels" else _guess([row[k] for row in start.rows], start.separator, mark)
        for k, role in roles.items()
    }
    # A number shows neither its leading zeros, which make labels of a column unless it is said to hold numbers, nor
    # that it had a point, which Polars takes for a decimal mark beside the comma. Such columns are read as text.
    watched = {
        regular.leading_zeros: [k for k in roles if roles[k] is None and guesses[k].dtype != pl.String],
        regular.points: [k for k in roles if mark == "," and guesses[k].dtype == pl.Float64],
    }
    finders = [find for find, columns in watched.items() if len(columns) > FEW_COLUMNS * start.width]
    guesses |= {k: _Guess() for find, columns in watched.items() if find not in finders for k in columns}
    with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as stream:
        lines = regular.inspect(stream, start.line - 1, start.separator, start.width, finders)
    if lines is None:
        return None
    row_lines = lines.is_row.nonzero()[0] + start.line
    limits.check_rows(len(row_lines))
    for find, found in zip(finders, lines.found, strict=True):
        guesses |= {k: _Guess() for k in watched[find] if found[k]}

    parse = partial(_parse, content, start, lines.is_row, mark)
    if not (parsed := _parse_as_guessed(parse, guesses, start.separator)):
        return None

    def as_text(k: int) -> pl.Series:
        return parse({k: _Guess()})[k]

    columns = {name: BulkColumn(parsed[k], partial(as_text, k), start.separator, mark) for name, k in chosen.items()}
    return dict(columns), row_lines
