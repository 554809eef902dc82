"""What an expression stands for: a number, a truth or a label for each row, which may be missing."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sppb.samples.labels import EXACT, is_number, label_text
from sppb.samples.table import Table
from sppb.support.arrays import Bools, Floats, Ints, marked
from sppb.support.errors import InputError

TRUTHS = {"true": 1, "t": 1, "1": 1, "false": 0, "f": 0, "0": 0}  # As R, Stata and Python spell them.
NUMBER = re.compile(r"[-+]?(?:(?:[0-9][0-9_]*+\.?[0-9]*+|\.[0-9]++)(?:e[-+]?[0-9]++)?|inf|infinity)", re.IGNORECASE)
NO_ROW = np.zeros(1, np.bool_)


def as_number(item: Any) -> int | float | None:
    """The number that something spells. It is a plain int or float, which NumPy compares in the array's precision."""
    text = label_text(item).strip().replace("−", "-")
    if not NUMBER.fullmatch(text):
        return None
    try:
        return int(text) if text.lstrip("+-").isdecimal() and len(text) < 40 else float(text)
    except ValueError:
        return None


def as_truth(item: Any) -> int | None:
    return TRUTHS.get(label_text(item).lower())


def exact_array(numbers: Sequence[Any]) -> np.ndarray:
    """Floats, unless that would lose digits of a whole number."""
    is_long = any(isinstance(number, int) and abs(number) >= EXACT for number in numbers)
    return np.array(numbers, object if is_long and all(isinstance(number, int) for number in numbers) else np.float64)


@dataclass(frozen=True, eq=False)
class Column:
    """The arrays have an entry for each row, or one that holds for all of them.

    Attributes:
        name: What messages call it.
        cells: Numbers, truths, or places among the `levels`. Where a row's is not `known` it means nothing.
        levels: Its labels, if it has any.
        codebook: The code of each value label.
        order: The labels in the order that was declared for them, if any.
        stored: Gives what the file would hold for a typed number.
        undefined: The rows that are missing because arithmetic had no answer.
    """

    name: str
    cells: np.ndarray
    known: Bools
    levels: list[Any] | None = None
    codebook: Mapping[str, Any] = field(default_factory=dict)
    order: Sequence[Any] = ()
    stored: Callable[[float], float] | None = None
    undefined: Bools = field(default_factory=lambda: NO_ROW)

    @staticmethod
    def of(table: Table, name: Any) -> "Column":
        """A column as its file has it."""
        table = table.as_typed_by_the_file()
        codebook = {form: code for label, code in table.codebook(name).items() for form in (label, label_text(label))}
        about: dict[str, Any] = {"codebook": codebook, "stored": partial(table.as_stored, name)}
        if table.holds_numbers(name) and (cells := table.cells(name)).dtype != object:
            if cells.dtype.kind in "iu":
                is_long = cells.min(initial=0) <= -EXACT or cells.max(initial=0) >= EXACT
                cells = cells.astype(object if is_long else np.float64)
            return Column(str(name), cells, cells == cells, **about)
        codes, levels = table.labels(name)
        return replace(Column.of_labels(str(name), codes, levels), order=table.order(name), **about)

    @staticmethod
    def of_labels(name: str, codes: Ints, levels: list[Any]) -> "Column":
        """The rows with a code of −1 are missing. Labels that are all truths, or all numbers, are taken as such."""
        if levels and all(isinstance(level, bool | np.bool_) for level in levels):
            return Column(name, np.array(levels)[codes], codes >= 0)
        if all(map(is_number, levels)):
            return Column(name, exact_array([*levels, 0])[codes], codes >= 0)
        return Column(name, codes, codes >= 0, levels)

    @staticmethod
    def constant(value: Any) -> "Column":
        return Column.of_labels(repr(value), np.array([-1 if value is None else 0]), [] if value is None else [value])

    @property
    def is_condition(self) -> bool:
        return self.cells.dtype == np.bool_

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> "Column":
        return replace(self, cells=change(self.cells), known=change(self.known), undefined=change(self.undefined))

    def of_size(self, size: int) -> "Column":
        return self._each(lambda array: np.broadcast_to(array, size))

    def take(self, rows: Ints) -> "Column":
        return self._each(lambda array: array[rows] if len(array) > 1 else np.broadcast_to(array, len(rows)))

    def spread(self, of_levels: Any) -> np.ndarray:
        """For each row, the entry of its label."""
        return np.asarray(of_levels).take(self.cells, mode="clip")

    @cached_property
    def level_numbers(self) -> list[Any]:
        """For each label its code, or else the number or the truth that it spells, or else None."""

        def number(level: Any) -> Any:
            found = as_number(self.codebook.get(level) if self.codebook.get(level) is not None else level)
            return TRUTHS.get(str(level).lower()) if found is None and len(str(level)) > 1 else found

        return list(map(number, self.levels or []))

    def numbers(self) -> np.ndarray:
        """Its cells as numbers: floats in the column's own precision, or long whole numbers."""
        if self.levels is None:
            return 1.0 * self.cells if self.is_condition else self.cells
        used = marked(self.cells[self.known], len(self.levels))
        for level, number, is_used in zip(self.levels, self.level_numbers, used, strict=True):
            if is_used and number is None:
                raise InputError(f"{self.name!r} must hold numbers here, but it holds {level!r}.")
        return self.spread(exact_array([number or 0 for number in self.level_numbers]))

    def floats(self) -> Floats:
        """Its numbers in double precision, with NaN where they are missing."""
        return np.where(self.known, self.numbers().astype(np.float64), np.nan)

    def truths(self) -> Bools | None:
        """Which rows are true, if it holds nothing but true and false, or 1 and 0."""
        if self.levels is None:
            return self.cells == 1 if self.is_condition or np.isin(self.cells[self.known], (0, 1)).all() else None
        truths = [
            as_truth(level if self.codebook.get(level) is None else self.codebook[level]) for level in self.levels
        ]
        return None if None in truths else self.spread(truths) == 1

    def as_labels(self) -> "Column":
        """The same column with labels. Those of numbers and truths are in ascending order."""
        if self.levels is not None:
            return self
        levels, codes = np.unique(self.cells[self.known], return_inverse=True)
        cells = np.zeros(len(self.cells), np.int64)
        cells[self.known] = codes
        spelled = levels.astype(str).astype(np.float64) if levels.dtype == np.float32 else levels  # As it was typed.
        return replace(self, cells=cells, levels=spelled.tolist() or [0])

    def as_text(self) -> "Column":
        own = self.as_labels()
        texts = [str(level).lower() if isinstance(level, bool) else label_text(level) for level in own.levels or []]
        return Column(self.name, own.cells, self.known, texts, undefined=self.undefined)


def in_common(columns: Sequence[Column]) -> list[Column]:
    """The same columns with one kind of cells, so that rows can be taken from any of them."""
    filled = [one for one in columns if one.known.any()] or columns
    labelled = [one for one in filled if one.levels is not None]
    if not labelled or (len(labelled) < len(filled) and all(None not in one.level_numbers for one in labelled)):
        kinds = {np.dtype(np.bool_) if one.is_condition else one.numbers().dtype for one in filled}
        kind = kinds.pop() if len(kinds) == 1 else object if np.dtype(object) in kinds else np.float64
        return [Column(one.name, one.numbers().astype(kind), one.known, undefined=one.undefined) for one in columns]
    own = [
        one if one.levels is not None else one.as_text() if one in filled else replace(one, levels=[])
        for one in columns
    ]
    place = {level: k for k, level in enumerate(dict.fromkeys(level for one in own for level in one.levels or []))}
    model = next((one for one in labelled if one.order and place.keys() <= set(one.order)), Column("", NO_ROW, NO_ROW))

    def recoded(one: Column) -> Column:
        cells = one.spread([place[level] for level in one.levels]) if one.levels else np.zeros(len(one.cells), np.int64)
        return Column(one.name, cells, one.known, list(place), model.codebook, model.order, None, one.undefined)

    return list(map(recoded, own))


def stacked(columns: Sequence[Column]) -> Column:
    """One column of each imputation, end to end."""
    if len(columns) == 1:
        return columns[0]
    own = [one.of_size(len(one.cells)) for one in in_common(columns)]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(one, name) for one in own]) for name in ("cells", "known", "undefined")
    }
    return replace(columns[0], levels=own[0].levels, **arrays)
