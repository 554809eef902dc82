"""The columns of the user's data, as numbers or as labels."""

import copy
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.samples import intake
from sppb.samples.labels import (
    EXACT,
    Labels,
    in_order,
    is_number,
    numbers_of,
    occurring,
    of_numbers,
    spelled_number,
)
from sppb.samples.lazy_tables import LazyTable, library_of
from sppb.samples.streams import Stream
from sppb.support import limits
from sppb.support.arrays import R_MISSING, Floats, Ints
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn


def name_rows(rows: Ints) -> str:
    """Name rows in a message."""
    return f"row{'s' if len(rows) > 1 else ''} {listing(np.sort(rows) + 1)} (counting from 1)"


def is_series(item: Any) -> bool:
    """Whether this is one column of a pandas or Polars table."""
    return type(item).__name__ == "Series"


class _Column(NamedTuple):
    """The `rows` of an array that a table has, or all of them, with the codebook and the order of its labels."""

    name: Any
    array: Any
    rows: Ints | None
    codebook: Mapping[str, Any]
    declared: list[Any]

    @property
    def kind(self) -> str | None:
        """The kind of its numbers, if it holds any. Ordered categories are labels, even if they are numbers."""
        return None if self.declared else intake.number_kind(self.array)

    def in_rows(self, values: np.ndarray) -> np.ndarray:
        return values if self.rows is None else values[self.rows]

    def stored_numbers(self, exactly: bool) -> np.ndarray | None:
        """Its numbers or truths in their own precision, if it is stored as such and NumPy can hold them `exactly`."""
        if (kind := self.kind) is None:
            return None
        cells = intake.as_numpy(self.array)
        if exactly and kind != "f" and cells.dtype.kind == "f" and (np.abs(cells) >= EXACT).any():
            return None
        if cells.dtype.kind in "if" and cells.itemsize >= 4 and np.fmin.reduce(cells, initial=0) == R_MISSING:
            warn(
                f"The column {self.name!r} holds {R_MISSING}, which is R's missing integer. It was taken as missing.",
                SppbWarning,
            )
            cells = np.where(cells == R_MISSING, np.nan, cells)
        return self.in_rows(cells)

    def distinct(self) -> Labels:
        """Its labels in any order."""
        codes, levels = intake.factorized(self.array, self.name)
        return occurring(Labels(self.in_rows(codes), levels))

    def numbers(self, copy: bool) -> Floats:
        if (cells := self.stored_numbers(exactly=False)) is not None:
            return cells.astype(np.float64, copy=copy)
        codes, levels = self.distinct()
        if (found := numbers_of(levels, self.codebook, bool(self.declared or self.codebook))) is not None:
            return np.append(np.where(found == R_MISSING, np.nan, found), np.nan)[codes]
        # In a column of text, the cell worth naming is the one that kept it from being read as numbers.
        strays = [k for k, level in enumerate(levels) if not is_number(level)]
        row = np.isin(codes, [k for k in strays if spelled_number(levels[k]) is None] or strays).argmax()
        raise InputError(
            f"The column {self.name!r} must hold numbers, but {name_rows(np.array([row]))} holds "
            f"{levels[codes[row]]!r}. Convert the column to numbers, or choose another."
        )

    def labels(self) -> Labels:
        if (cells := self.stored_numbers(exactly=True)) is None:
            return in_order(self.distinct(), self.declared or list(self.codebook))
        codes, levels = of_numbers(cells)
        if cells.dtype.kind == "f" and self.kind != "f":  # Gaps made floats of its integers.
            levels = list(map(int, levels))
        named = {code: label for label, code in self.codebook.items()}
        return Labels(codes, [named[level] for level in levels] if all(level in named for level in levels) else levels)


class Table:
    """Read-only access to the columns of the user's data, whose rows keep the order that they had when it was made.

    Attributes:
        names: The columns that can be asked for.
        header: All the columns of the data, with any that were not read from their file.
        size: The number of its rows.
        part_of: Where those are among the `whole_size` rows of the data, unless it has them all.
    """

    def __init__(self, data: Any) -> None:
        from_file = getattr(data, "__dict__", {})
        self._stream: Stream | None = from_file.get("sppb_stream")
        if library_of(data):  # Only a `Sample` reads a lazy table on demand.
            data = (lazy := LazyTable(data)).columns(lazy.names)
        elif isinstance(data, LazyTable):
            data, self._stream = {}, data
        self._frame = intake.as_frame(data)
        self._codebook: Mapping[Any, Mapping[str, Any]] = from_file.get("sppb_codebook", {})
        self._precision: Mapping[Any, Any] = from_file.get("sppb_precision", {})
        self._readings: Mapping[str, Any] = from_file.get("sppb_uses", {})
        self._stands_for: Mapping[Any, Any] = {}
        self._added: Mapping[Any, _Column] = {}
        self._sources: Mapping[Any, set[Any]] = {}
        self._kept_labels: dict[Any, Labels] = {}
        self.names: list[Any] = [*self._frame.names, *(self._stream.names if self._stream else [])]
        self.header: list[Any] = from_file.get("header", self.names)
        self.size = self.whole_size = self._stream.size if self._stream else self._frame.size
        self.part_of: Ints | None = None
        limits.check_rows(self.size)

    def _with(self, **changes: Any) -> "Table":
        table = copy.copy(self)
        vars(table).update(changes, _kept_labels={})
        return table

    def part(self, rows: Ints) -> "Table":
        """Some of the rows, such as one implicate's."""
        return self._with(part_of=rows, size=len(rows))

    def renamed(self, stands_for: Mapping[Any, Any]) -> "Table":
        """The same table, in which some further names stand for its columns."""
        return self._with(_stands_for=stands_for, names=list(dict.fromkeys([*stands_for, *self.names])))

    def with_column(self, name: Any, column: Any, made_from: Iterable[Any], codebook: Any = None) -> "Table":
        """The same table with one more column, which has a value for each of its own rows."""
        added = _Column(name, intake.as_array(column, name), None, codebook or {}, intake.declared_order(column))
        return self._with(
            names=list(dict.fromkeys([*self.names, name])),
            _added={**self._added, name: added},
            _sources={**self._sources, name: {source for one in made_from for source in self.sources(one)}},
        )

    def as_typed_by_the_file(self) -> "Table":
        """The same table, without the readings as numbers or as labels that a job made of some of its columns."""
        return self._with(_readings={})

    def outside_column(self, column: Any, what: str) -> "Table":
        """A table of one column, named `what`, that the user passed with a value for each row of the data."""
        column = intake.aligned(column, self._frame.pandas_index, what)
        if np.ndim(column) != 1 or len(column) != self.whole_size:
            raise InputError(f"As an array, {what} needs a value for each of the {self.whole_size:,} rows of the data.")
        table = Table({what: column})
        return table if self.part_of is None else table.part(self.part_of)

    def sources(self, name: Any) -> set[Any]:
        """The columns of the user's data from which a column was made. Each of those is its own source."""
        return self._sources.get(name, {name})

    def check_name(self, name: Any) -> None:
        if not isinstance(name, str | numbers.Integral):
            raise InputError(f"A column is given by its name, not as {type(name).__name__}. Add it to the data.")
        if name not in self.names:
            raise InputError(unknown_name("column", name, map(str, self.names)))

    def fetch(self, names: Iterable[Any]) -> None:
        """Read at once any of some columns that are still in their file. Whatever is no such name is passed over."""
        if self._stream:
            named = (
                self._stands_for.get(name, name) for name in names if isinstance(name, str) and name not in self._added
            )
            self._stream.columns([name for name in named if name in self._stream.names])

    def stream_of(self, names: Sequence[Any]) -> Stream | None:
        """The stream from which all of some columns can be summed, if there is one."""
        is_whole = self._stream and self.part_of is None and all(name in self._stream.names for name in names)
        return self._stream if is_whole else None

    def in_pieces(self, names: Sequence[Any]) -> Any:
        """Some columns of plain numbers as a Polars table, if Polars holds them in pieces that NumPy would copy."""
        frame = self._frame.columns
        if not intake.is_polars(frame) or self.part_of is not None or self._added.keys() & set(names):
            return None
        if not all(name in self._frame.names and frame[name].n_chunks() > 1 for name in names):
            return None
        return frame if all(intake.number_kind(frame[name]) in ("i", "f") for name in names) else None

    def _column(self, name: Any, use: str = "") -> _Column:
        """A job may have read a file's column once more for some `use`: as "numbers" or as "labels"."""
        self.check_name(name)
        if name in self._added:
            return self._added[name]
        own, codebooks = self._stands_for.get(name, name), self._codebook
        if own in (reading := self._readings.get(use, {})):
            column, codebooks = reading[own], reading.sppb_codebook
        elif self._stream and own not in self._frame.names:
            column = self._stream.columns([own])[own]
        else:
            column = self._frame.columns[own]
        array, declared = intake.as_array(column, name), intake.declared_order(column)
        return _Column(name, array, self.part_of, codebooks.get(own, {}), declared)

    def holds_numbers(self, name: Any) -> bool:
        """Whether a column is stored as numbers or truths."""
        return self._column(name).kind is not None

    def cells(self, name: Any, as_numbers: bool = False) -> np.ndarray:
        """A column in its own precision. Long whole numbers with gaps stay exact, as objects, unless `as_numbers`."""
        column = self._column(name)
        if (cells := column.stored_numbers(exactly=not as_numbers)) is not None:
            return cells
        codes, levels = column.distinct()
        return np.fromiter([*levels, None], object)[codes]

    def unscanned(self, name: Any) -> np.ndarray:
        """A column of numbers in its own precision, without a look at them. R's missing integer stays as it is."""
        column = self._column(name)
        cells = column.in_rows(intake.as_numpy(column.array)) if column.kind in ("i", "u", "f") else None
        return self.numbers(name) if cells is None or cells.dtype == np.float16 else cells

    def numbers(self, name: Any, copy: bool = True) -> Floats:
        """A column as float64, with NaN for what is missing. A value label stands for its code.

        Without `copy`, the result may be the user's own array, which must be neither changed nor kept.
        """
        return self._column(name, "numbers").numbers(copy)

    def labels(self, name: Any, keep: bool = False) -> Labels:
        """A column as categories: in the order that it declares, or else in their natural one.

        A design asks to `keep` its own, since calls read those again.
        """
        self.check_name(name)
        labels = self._kept_labels.get(name) or self._column(name, "labels").labels()
        return self._kept_labels.setdefault(name, labels) if keep else labels

    def order(self, name: Any) -> list[Any]:
        """The labels in the order that an ordered category or a file declares for them, if any."""
        column = self._column(name)
        return column.declared or list(column.codebook)

    def codebook(self, name: Any) -> Mapping[str, Any]:
        """The labels that the file gave a column, in their order, each with its code or None."""
        return self._column(name).codebook

    def as_stored(self, name: Any, number: float) -> float:
        """What the file would hold in a column for a typed number. SAS, for one, cuts its last bytes off."""
        if name in self._added or (name := self._stands_for.get(name, name)) not in self._precision:
            return number
        return self._precision[name].stored(np.array([number], np.float64)).item()
