"""Telling which cells of two files are the same key, however each file stores them."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from sppb.files.cells import MISSING, missing_numbers
from sppb.files.labels import distinct_cells, spelled
from sppb.files.sheet import Column
from sppb.samples.table import label_text
from sppb.support.arrays import Floats, Ints

ABSENT = -1
EXACT_DIGITS = 15
# A whole number as programs write it: pandas gives 7.0, and R gives 1e+05.
WHOLE = re.compile(r"-?(?:0|[1-9][0-9]*)(?:[.,]0+)?|-?[1-9](?:[.,][0-9]+)?[eE]\+[0-9]{1,2}")
DECIMAL = re.compile(r"[-+]?[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?|-?[0-9]+,0{1,2}")


def _as_stored(column: Column) -> Column:
    """A workbook's column counts as numbers if every cell is stored as one."""
    if column.text is None or column.numbers is None or (np.isnan(column.numbers) & (column.text != "")).any():
        return column
    return Column(numbers=column.numbers)


def _plain(text: str) -> str:
    """A number as `label_text` spells it, but with all the digits of a whole one."""
    if text.isdigit():
        return text.lstrip("0") or "0"
    number = Decimal(text.replace(",", "."))
    return str(int(number)) if number == int(number) else label_text(float(number))


def _compared_as(sides: Sequence[list[str]]) -> dict[str, str]:
    """How to compare the distinct cells of text of one file, or of both. Those that differ in a file stay different."""
    filled = [[text for text in side if text not in MISSING] for side in sides]
    every = [text for side in filled for text in side]
    if len(sides) == 1:  # The other file has numbers, and a number has no leading zeros to compare.
        plain = {text: _plain(text) for text in every if DECIMAL.fullmatch(text)}
    else:
        plain = {text: _plain(text) for text in every} if all(map(WHOLE.fullmatch, every)) else {}
    if any(len({plain.get(text, text) for text in side}) < len(side) for side in filled):
        plain = {}
    # Among words, NA is a name.
    gaps = MISSING if all(map(DECIMAL.fullmatch, every)) else ("", ".")
    return plain | dict.fromkeys(gaps, "")


def _texts(column: Column, codes: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The distinct cells as text, empty if declared missing, and each row's place among them."""
    cells, index = distinct_cells(column)
    gaps = {*codes, *missing_numbers(column, codes).tolist()}
    return ["" if cell in gaps else label_text(spelled(column, cell)) for cell in cells], index


def _numbered_by_text(columns: Sequence[Column], codes: Sequence[str]) -> list[Ints]:
    distinct = [_texts(column, codes) for column in columns]
    written = [texts for column, (texts, _) in zip(columns, distinct, strict=True) if column.text is not None]
    compared_as, numbers = _compared_as(written), {"": ABSENT}
    return [
        np.array([numbers.setdefault(compared_as.get(text, text), len(numbers)) for text in texts], np.int64)[index]
        for texts, index in distinct
    ]


def _as_numbers(column: Column) -> Floats | None:
    """The cells as numbers, if they are stored so or are plain digits, which compare alike as text and as numbers."""
    if column.text is None:
        return column.numbers
    filled = column.text != ""
    cells = column.text[filled]
    lengths = np.strings.str_len(cells)
    padded = np.strings.startswith(cells, "0") & (lengths > 1)
    if not (np.strings.isdecimal(cells) & ~padded & (lengths <= EXACT_DIGITS)).all():
        return None
    numbers = np.full(len(column), np.nan)
    numbers[filled] = cells.astype(np.float64)
    return numbers


def numbered_alike(first: Column, second: Column, codes: Sequence[str] = ()) -> tuple[Ints, Ints]:
    """A number for each cell of two columns, equal where the cells are, and ABSENT where they are missing."""
    first, second = _as_stored(first), _as_stored(second)
    ours, theirs = _as_numbers(first), _as_numbers(second)
    if ours is None or theirs is None or first.precision != second.precision:
        of_first, of_second = _numbered_by_text([first, second], codes)
        return of_first, of_second
    cells = np.concatenate([ours, theirs])
    absent = np.isnan(cells) | np.isin(cells, missing_numbers(first, codes))
    both = np.where(absent, ABSENT, np.unique(cells, return_inverse=True)[1])
    return both[: len(first)], both[len(first) :]


def lost_digits(column: Column, other: Column) -> bool:
    """Whether keys are too long for the type that stores them, so that they could equal the wrong ones of `other`."""
    column, other = _as_stored(column), _as_stored(other)
    if column.text is not None or column.numbers is None:
        return False
    if other.text is None and other.precision == column.precision:
        return False
    largest = np.floor(np.abs(column.numbers[np.isfinite(column.numbers)]).max(initial=0))
    neighbours = column.precision.stored(np.array([largest, largest + 1]))
    return bool(neighbours[1] - neighbours[0] != 1)


def combined(parts: Sequence[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    """The numbers of a key of several columns, from those of each. It is missing where any of them is."""
    whole, *others = (np.concatenate(part) for part in parts)
    for part in others:
        pairs = np.unique(whole * (part.max() + 1) + part, return_inverse=True)[1]
        whole = np.where((whole == ABSENT) | (part == ABSENT), ABSENT, pairs)
    size = len(parts[0][0])
    return whole[:size], whole[size:]


def shown(column: Column, row: int) -> str:
    """A cell for a message."""
    if column.text is not None:
        return str(column.text[row])
    assert column.numbers is not None
    return spelled(column, float(column.numbers[row]))
