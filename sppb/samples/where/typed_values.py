"""Which rows of a column hold a value that the user typed, however the table stores it."""

import operator
import re
from decimal import Decimal
from typing import Any

import numpy as np

from sppb.samples.table import Labels, Table, is_number, label_text
from sppb.samples.where.conditions import Value
from sppb.support.arrays import Bools
from sppb.support.errors import InputError

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TRUTHS = {"true": 1, "t": 1, "1": 1, "false": 0, "f": 0, "0": 0}  # As R, Stata and Python spell them.
NUMBER = re.compile(r"[-+]?(?:(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
LEADING_ZERO = re.compile(r"0[0-9]")


def as_number(item: Any) -> int | float | None:
    """The number that something spells. It is a plain int or float, which NumPy compares in the array's precision."""
    text = label_text(item).strip().replace("−", "-")
    if not NUMBER.fullmatch(text):
        return None
    try:
        return int(text) if text.lstrip("+-").isdecimal() and len(text) < 40 else float(text)
    except ValueError:
        return None


def _truth(item: Any) -> int | None:
    return TRUTHS.get(label_text(item).lower())


class Column:
    """One column as conditions see it: its distinct values, and for each row which of them it holds, or −1."""

    def __init__(self, table: Table, name: Any) -> None:
        self.table, self.name = table, name
        self.codebook = {
            form: code for label, code in table.codebook(name).items() for form in (label, label_text(label))
        }
        cells = table.cells(name)
        self.numeric = cells.dtype.kind in "iuf"
        if self.numeric:
            # The cells are their own distinct values, which spares a sort.
            self.levels, self.codes = cells, np.where(cells == cells, np.arange(len(cells)), -1)
        else:
            self.codes, levels = table.labels(name)
            self.levels = np.fromiter(levels, object, len(levels))
        self.known: Bools = self.codes >= 0

    def _rows(self, levels: Bools) -> Bools:
        return np.append(levels, False)[self.codes]

    def _level_numbers(self) -> list[Any]:
        """Each label's code, or the label itself if it is a number, or None."""
        found = [level if is_number(level) else self.codebook.get(level) for level in self.levels]
        return [float(number) if isinstance(number, Decimal) else number for number in found]

    def _truths(self) -> np.ndarray | None:
        """Each level as 1 or 0, if the column holds nothing but true and false."""
        if self.numeric:
            return self.levels if np.isin(self.levels[self.known], (0, 1)).all() else None
        pairs = zip(self.levels, self._level_numbers(), strict=True)
        truths = [_truth(level if number is None else number) for level, number in pairs]
        return None if None in truths else np.array(truths)

    @property
    def is_flag(self) -> bool:
        """Whether it holds nothing but true and false, and has no labels that say otherwise."""
        return not self.codebook and self._truths() is not None

    def is_true(self) -> Bools:
        if (truths := self._truths()) is None:
            raise InputError(
                f"As a condition in `where=`, the column {self.name!r} must hold true and false, or 1 and 0. "
                "Otherwise compare it with a value."
            )
        return self._rows(truths == 1)

    @np.errstate(over="ignore")  # A number too large for the column's type is rightly infinite.
    def compares(self, sign: str, value: Value) -> Bools:
        """The rows for which an ordering holds. A labelled value is compared by its code."""
        number = as_number(self.codebook.get(value.item, value.item) if value.quoted else value.item)
        number = as_number(self.codebook.get(value.item)) if number is None else number
        if number is None:
            raise InputError(
                f"In `where=`, {self.name} {sign} must compare with a single number, not {value.item!r}. To keep "
                "some labels, list them: region in (North, East)."
            )
        if self.numeric:
            return ORDERINGS[sign](self.levels, self.table.as_stored(self.name, number))
        numbers = self._level_numbers()
        if not all(map(is_number, numbers)):
            return ORDERINGS[sign](self.table.numbers(self.name), number)  # This names the row that is no number.
        return self._rows(np.array([ORDERINGS[sign](level, number) for level in numbers], np.bool_))

    @np.errstate(over="ignore")
    def equals(self, value: Value) -> Bools:
        """The rows that hold a value: as a label, as a code or a number, or as true or false."""
        text, number = label_text(value.item), as_number(value.item)
        code = self.codebook.get(text)
        if code is not None and number is not None and code != number and number in self.codebook.values():
            if not value.quoted:
                other = next(label for label, its_code in self.codebook.items() if its_code == number)
                raise InputError(
                    f"In {self.name!r}, {text} is both a label and the code of the label {other!r}. In `where=`, put "
                    f"the label that you mean in quotes: '{text}' or '{other}'."
                )
        if self.numeric:
            wanted = number if code is None else as_number(code)
            found = self.levels == (np.nan if wanted is None else self.table.as_stored(self.name, wanted))
        else:
            found = self._equal_labels(value, text, number)
        if not found.any() and (truth := _truth(text)) is not None and (truths := self._truths()) is not None:
            found = truths == truth
        return self._rows(found)

    def _equal_labels(self, value: Value, text: str, number: float | None) -> Bools:
        def among(tests: Any) -> Bools:
            return np.fromiter(tests, np.bool_, len(self.levels))

        found = among(label_text(level) == text or level == value.item for level in self.levels)
        if found.any() or text in self.codebook:
            return found
        found = among(code is not None and code in (number, text) for code in self._level_numbers())
        if found.any() or number is None or value.quoted or LEADING_ZERO.match(text):
            return found
        # Numbers held as text are equal however they are written. With a leading zero they are names.
        spellings = (number, self.table.as_stored(self.name, number))
        return among(as_number(level) in spellings and not LEADING_ZERO.match(str(level)) for level in self.levels)

    def could_hold(self, value: Value) -> bool:
        """Whether a value that no row holds is still one that the column declares, and so no mistake."""
        text = label_text(value.item)
        declared = text in self.codebook or as_number(text) in set(self.codebook.values()) - {None}
        return declared or (text.lower() in ("true", "false") and self._truths() is not None)

    def labels(self) -> Labels:
        return self.table.labels(self.name)
