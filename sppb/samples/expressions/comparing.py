"""Which rows of a column equal a value that the user typed, or lie below it, however the table stores them."""

import operator
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, time, timedelta
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.expressions.columns import Column, as_number, as_truth, in_common
from sppb.samples.labels import label_text
from sppb.support.arrays import Bools, marked
from sppb.support.errors import InputError, listing, unknown_name

SIGNS = {"==": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
LEADING_ZERO = re.compile(r"0[0-9]")
MISSING_WORDS = ("na", "nan", ".", "none", "null", "missing")


class Typed(NamedTuple):
    """A value that was typed. If `quoted`, it is a label and never the code of one."""

    item: Any
    quoted: bool = False


def is_temporal(column: Column) -> bool:
    return bool(column.levels) and isinstance(column.levels[0], date | time | timedelta)  # type: ignore[index]


def _stored(column: Column, number: Any) -> Any:
    return column.stored(number) if column.stored else number


class Matcher:
    """Finds typed values in one column: as labels, as codes or numbers, or as true or false."""

    def __init__(self, column: Column) -> None:
        self.column = column

    @cached_property
    def _places(self) -> dict[tuple[str, Any], list[int]]:
        """The places of the labels, under their text, their code, and the number that they spell."""
        places = defaultdict[tuple[str, Any], list[int]](list)
        for k, level in enumerate(self.column.levels or []):
            text = label_text(level)
            places["text", text].append(k)
            places["code", self.column.codebook.get(level)].append(k)
            if not LEADING_ZERO.match(text):  # With a leading zero it is a name.
                places["number", as_number(level)].append(k)
        return places

    def holds_label(self, text: str) -> bool:
        text = label_text(text)
        return text in self.column.codebook or text in self.column.order or ("text", text) in self._places

    def _found(self, typed: Typed) -> list[Any]:
        """The cells that a value may stand for."""
        column, text, number = self.column, label_text(typed.item), as_number(typed.item)
        code = column.codebook.get(text)
        if None not in (code, number) and code != number and number in column.codebook.values() and not typed.quoted:
            other = next(label for label, its_code in column.codebook.items() if its_code == number)
            raise InputError(
                f"in {column.name!r}, {text} is both a label and the code of the label {other!r}. Put the label "
                f"that you mean in quotes: '{text}' or '{other}'."
            )
        if column.levels is None:
            wanted = number if code is None else as_number(code)
            return [] if wanted is None else [_stored(column, wanted)]
        keys: list[tuple[str, Any]] = [("text", text)]
        if text not in column.codebook:
            keys += [("code", text)] + [("code", number)] * (number is not None)
            if number is not None and not (typed.quoted or LEADING_ZERO.match(text)):
                keys += [("number", number), ("number", _stored(column, number))]
        return next((self._places[key] for key in keys if key in self._places), [])

    @np.errstate(over="ignore")  # A number too large for the column's type is rightly infinite.
    def equals(self, values: Sequence[Typed]) -> tuple[Bools, list[Typed]]:
        """The rows that hold any of some values, and the values that match nothing that the column has or declares."""
        column, wanted, strays = self.column, [], []
        kind = np.float64 if column.is_condition else column.cells.dtype
        distinct = np.unique(column.cells[column.known]) if len(values) > 1 else column.cells[column.known]
        rows = np.zeros(len(column.cells), np.bool_)
        for typed in values:
            wanted += (found := self._found(typed))
            text = label_text(typed.item)
            if any((distinct == cell).any() for cell in np.array(found, kind)):
                continue
            if (truth := as_truth(text)) is not None and (truths := column.truths()) is not None:
                rows |= truths == truth
                if text.lower() in ("true", "false") or (truths == truth)[column.known].any():
                    continue
            if not (self.holds_label(text) or as_number(text) in set(column.codebook.values()) - {None}):
                strays.append(typed)
        if column.levels is not None:
            return rows | column.spread(marked(np.array(wanted, np.int64), len(column.levels))), strays
        return rows | np.isin(column.cells, np.array(wanted, kind)), strays

    def doubt(self, typed: Typed) -> str:
        """What to say of a value that matches nothing. One that can only be a mistake is an error."""
        column, text = self.column, label_text(typed.item)
        if not typed.quoted and text.lower() in MISSING_WORDS:
            raise InputError(f"nothing equals {text}. Write {column.name} is missing, or is not missing.")
        words = text.split()
        if not typed.quoted and len(words) > 1 and (column.levels is None or as_number(words[0]) is not None):
            raise InputError(f"{text!r} is not a value of {column.name!r}. Join comparisons with & or |.")
        named = {code: label for label, code in column.codebook.items()}
        labels = [label_text(named.get(level, level)) for level in column.as_labels().levels or []]
        folded = {label.casefold(): label for label in labels[:1000]}
        nearest = [] if column.levels is None else get_close_matches(text.casefold(), folded, n=1)
        suggestion = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
        shown = listing(list(map(repr, labels)), 20)
        return f"{text!r} matches no label of {column.name!r}.{suggestion} Its labels are {shown}."


def _sorts_as_text(column: Column) -> bool:
    """Codes of one width sort as text does, such as dates, or the grades A to F. Words do not."""
    texts = list(map(label_text, column.levels or []))
    return len(set(map(len, texts))) == 1 and all(len(text) == 1 or re.search("[0-9]", text) for text in texts)


def _ranks(column: Column, order: Sequence[Any]) -> np.ndarray:
    place = {label_text(label): k for k, label in enumerate(order)}
    for level in (level for level in column.levels or [] if label_text(level) not in place):
        raise InputError(unknown_name("label", level, place))
    return column.spread([place[label_text(level)] for level in column.levels or []])


@np.errstate(over="ignore")
def compare(sign: str, left: Column, right: Column) -> Bools:
    """Two columns, row by row. Labels are equal as text. They are ordered as was declared, or by their codes."""
    both = left, right
    if left.levels is not None and right.levels is not None:
        if sign == "==":
            first, second = in_common([one.as_text() for one in both])
            return first.cells == second.cells
        has_codes = all(None not in one.level_numbers for one in both)
        if not (has_codes and (left.codebook or right.codebook or not (left.order or right.order))):
            if not (order := left.order or right.order):
                if not all(map(_sorts_as_text, both)):
                    raise InputError(
                        f"the labels of {left.name!r} have no order, so {sign} cannot compare them. List those "
                        "that you mean, as in region in (North, East)."
                    )
                order = sorted(label_text(level) for one in both for level in one.levels or [])
            return SIGNS[sign](_ranks(left, order), _ranks(right, order))
    first_cells, second_cells = left.numbers(), right.numbers()
    if np.dtype(np.float32) in (first_cells.dtype, second_cells.dtype):
        first_cells, second_cells = first_cells.astype(np.float32), second_cells.astype(np.float32)
    return SIGNS[sign](first_cells, second_cells)


def typed_column(column: Column, typed: Typed) -> Column:
    """A value as a constant that can be put in order with a column."""
    text, number = label_text(typed.item), as_number(typed.item)
    code = as_number(column.codebook.get(text))
    if code is not None and (typed.quoted or number is None):
        return Column.constant(code)
    is_label = text in column.order or (typed.quoted and None in column.level_numbers)
    if number is not None and not (is_label and column.levels):
        return Column.constant(_stored(column, number))
    if column.levels is None:
        raise InputError(f"{column.name} must be compared with a number or a column, not with {text!r}.")
    return Column.constant(text)
