"""Columns out of a pandas, Polars or Arrow table, or a mapping of names to arrays."""

import copy
import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.lazy_tables import LazyTable
from sppb.samples.streams import Stream
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, marked
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn
from sppb.support.forks import polars_would_hang
from sppb.support.sorting import renumber

R_MISSING = -(2**31)
TEXT_TYPES = ("String", "Categorical", "Enum", "StringDtype")  # Those of Polars and of pandas.


class Labels(NamedTuple):
    """A column of categories: `levels[codes[i]]` is row i's label, and a code of −1 means that it is missing."""

    codes: Ints
    levels: list[Any]


def name_rows(rows: Ints) -> str:
    """Name rows in a message."""
    return f"row{'s' if len(rows) > 1 else ''} {listing(np.sort(rows) + 1)} (counting from 1)"


def label_text(label: Any) -> str:
    """A label as a file would spell it, so that 1, 1.0 and "1" match, and so do Unicode's two spellings of é."""
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    return unicodedata.normalize("NFC", str(label))


def is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant") or bool(cell != cell)


def is_number(cell: Any) -> bool:
    return isinstance(cell, float | int | numbers.Real | Decimal | np.bool_)


def is_series(item: Any) -> bool:
    """Whether this is one column of a pandas or Polars table."""
    return type(item).__name__ == "Series"


def _is_polars(item: Any) -> bool:
    return type(item).__module__.startswith("polars.")


def _natural(label: Any) -> tuple[bool, float, str]:
    """A sort key that orders labels alike whether a file holds them as numbers or as text."""
    try:
        number = float(label)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    return (False, number, str(label)) if math.isfinite(number) else (True, 0.0, label_text(label))


def _numeric_labels(cells: np.ndarray) -> Labels:
    if cells.dtype.kind == "b":
        codes, found = renumber(cells.astype(np.int64), 2)
        return Labels(codes, found.astype(np.bool_).tolist())
    if len(cells):
        low, high = cells.min().item(), cells.max().item()
        exact = 2 ** (np.finfo(cells.dtype).nmant if cells.dtype.kind == "f" else 62)
        if -exact < low <= high < exact and high - low <= 2 * len(cells):
            whole = cells.astype(np.int64, copy=False)
            if cells.dtype.kind != "f" or (whole == cells).all():  # Whole numbers that lie close need no sort.
                codes, found = renumber(whole - int(low), int(high - low) + 1)
                return Labels(codes, (found + low).tolist())
    levels, codes = np.unique(cells, return_inverse=True)
    known = levels[levels == levels]
    if cells.dtype.kind == "f" and cells.itemsize < 8:
        known = known.astype(str).astype(np.float64)  # The label that was typed: 0.1, and not 0.10000000149.
    return Labels(np.where(codes < len(known), codes, -1).astype(np.int64), known.tolist())


def _in_order(levels: Iterable[Any], order: Sequence[Any]) -> list[Any]:
    """Labels in the order that was declared for them, and any others after those in their natural one."""
    place = {label: k for k, label in enumerate(order)}
    return sorted(levels, key=lambda level: (place.get(level, len(place)), _natural(level)))


def _numbered(distinct: list[Any], order: Sequence[Any]) -> tuple[list[Any], dict[Any, int]]:
    """The levels in their order, and the number of each distinct cell. Text in both of Unicode's forms is one level."""
    spelling = {cell: label_text(cell) if isinstance(cell, str) else cell for cell in distinct}
    uses = Counter(spelling.values())
    level_of = {cell: text if uses[text] > 1 else cell for cell, text in spelling.items()}
    levels = _in_order(set(level_of.values()), order)
    place = {level: index for index, level in enumerate(levels)}
    return levels, {cell: place[level] for cell, level in level_of.items()}


def _other_labels(cells: np.ndarray, order: Sequence[Any]) -> Labels:
    items = cells.tolist()
    levels, code = _numbered([item for item in set(items) if not is_missing(item)], order)
    return Labels(np.array([code.get(item, -1) for item in items], np.int64), levels)


def _coded_text(column: Any) -> Labels | None:
    """A pandas or Polars column of text as its own library codes it, in any order. That makes no object for a row."""
    kind = type(getattr(column, "dtype", None)).__name__
    if _is_polars(column) and kind in ("String", "Categorical", "Enum") and not polars_would_hang():
        import polars as pl

        levels = column.unique().drop_nulls()
        if kind != "String":  # Its own codes serve, though most of them may be unused.
            own = levels.to_physical().to_numpy()
            place = np.full(int(own.max(initial=0)) + 2, -1)
            place[own] = np.arange(len(own))
            codes = column.to_physical().cast(pl.UInt32).fill_null(len(place) - 1)
            return Labels(place[codes.to_numpy()], levels.cast(pl.String).to_list())
        codes = column.cast(pl.Enum(levels)).to_physical().cast(pl.Int64).fill_null(-1)
        return Labels(codes.to_numpy(), levels.to_list())
    if is_series(column) and kind in ("StringDtype", "CategoricalDtype"):
        codes, levels = column.factorize()
        return Labels(codes, levels.tolist())
    return None


def _reordered(labels: Labels, order: Sequence[Any]) -> Labels:
    """The labels that occur, numbered in their order."""
    occurs = marked(labels.codes, len(labels.levels) + 1)
    levels, code = _numbered(list(compress(labels.levels, occurs.tolist())), order)
    return Labels(np.array([*(code.get(level, -1) for level in labels.levels), -1], np.int64)[labels.codes], levels)


def _numbers_of_labels(labels: list[Any], codebook: Mapping[str, Any], is_ordered: bool) -> Floats | None:
    """The numbers of labels that a file's reader leaves as text: codes, truths, ordered numbers and padded ones."""
    known = {label: code for label, code in codebook.items() if is_number(code)}
    texts = [str(label).lower() for label in labels]
    if all(label in known for label in labels):
        return np.array([known[label] for label in labels], np.float64)
    if set(texts) <= {"true", "false"}:
        return np.array([text == "true" for text in texts], np.float64)
    is_padded = any(re.match(r"0[0-9]|[0-9]{16,}$", text) for text in texts)
    return (
        np.array(texts, np.float64)
        if (is_padded or is_ordered) and not any(_natural(text)[0] for text in texts)
        else None
    )


def _category_order(column: Any) -> list[Any]:
    """The categories of a pandas, Polars or Arrow column, if it declares an order for them."""
    dtype: Any = getattr(column, "dtype", None)
    if getattr(dtype, "ordered", False) or type(dtype).__name__ == "Enum":
        return list(dtype.categories)
    arrow_type = getattr(dtype, "pyarrow_dtype", getattr(column, "type", None))
    if not getattr(arrow_type, "ordered", False):
        return []
    array = column.array.__arrow_array__() if is_series(column) else column
    chunks = getattr(array, "chunks", [array])
    return list(dict.fromkeys(label for chunk in chunks for label in chunk.dictionary.to_pylist()))


def _pandas_index(item: Any) -> Any:
    return item.index if hasattr(item, "reindex") and hasattr(item, "iloc") else None


class Table:
    """Read-only access to the columns of the user's data, whose rows keep the order that they had when it was made."""

    def __init__(self, data: Any) -> None:
        self._frame: Any = None
        self._columns: Mapping[Any, Any] = {}
        from_file = getattr(data, "__dict__", {})
        self._codebook: Mapping[Any, Mapping[str, Any]] = from_file.get("sppb_codebook", {})
        self._precision: Mapping[Any, Any] = from_file.get("sppb_precision", {})
        self._uses = {use: Table(own) for use, own in from_file.get("sppb_uses", {}).items() if own}
        self._stands_for: Mapping[Any, Any] = {}
        self._added: Mapping[Any, Table] = {}
        self._sources: Mapping[Any, set[Any]] = {}
        self.part_of: Ints | None = None
        self._stream: Stream | None = from_file.get("sppb_stream")
        if isinstance(data, LazyTable):
            self._index, self._stream = None, data
            self.names, self.size = list(self._stream.names), self._stream.size
        elif isinstance(data, Mapping):
            lengths = {name: len(column) if hasattr(column, "__len__") else -1 for name, column in data.items()}
            if len(set(lengths.values())) > 1 or -1 in lengths.values():
                raise InputError(f"All columns must be arrays of one length, but their lengths are {lengths}.")
            self.names, self.size = list(data), max(lengths.values(), default=0)
            self._index = next((index for index in map(_pandas_index, data.values()) if index is not None), None)
            self._columns = {name: self._aligned(column, f"the column {name!r}") for name, column in data.items()}
            self.names += self._stream.names if self._stream else []
        elif _is_polars(data) and type(data).__name__ == "DataFrame":  # Narwhals is slow beside a small sample.
            self._index, self._columns = None, {column.name: column for column in data.get_columns()}
            self.names, self.size = list(self._columns), len(data)
        else:
            self._index, self._frame = _pandas_index(data), _as_frame(data)
            self.names, self.size = list(self._frame.columns), len(self._frame)
        self.header: list[Any] = from_file.get("header", self.names)  # With the columns that were not read.
        self.whole_size = self.size
        limits.check_rows(self.size)

    def part(self, rows: Ints) -> "Table":
        """Some of the rows, such as one implicate's."""
        part = copy.copy(self)
        part.part_of, part.size = rows, len(rows)
        return part

    def renamed(self, stands_for: Mapping[Any, Any]) -> "Table":
        """The same table, in which some further names stand for its columns."""
        renamed = copy.copy(self)
        renamed._stands_for, renamed.names = stands_for, list(dict.fromkeys([*stands_for, *self.names]))  # noqa: SLF001
        return renamed

    def with_column(self, name: Any, column: Any, made_from: Iterable[Any], codebook: Any = None) -> "Table":
        """The same table with one more column, which has a value for each of its own rows."""
        table, sources = copy.copy(self), {source for one in made_from for source in self.sources(one)}
        vars(table).update(
            names=list(dict.fromkeys([*self.names, name])),
            _added={**self._added, name: Table({name: column})},
            _sources={**self._sources, name: sources},
        )
        table._added[name]._codebook = {name: codebook or {}}  # noqa: SLF001
        return table

    def as_typed_by_the_file(self) -> "Table":
        """The same table, without the readings as numbers or as labels that a job made of some of its columns."""
        table = copy.copy(self)
        table._uses = {}  # noqa: SLF001
        return table

    def _read_as(self, use: str, name: Any) -> "Table | None":
        """The table that holds a further reading of a column, if there is one."""
        own = self._uses.get(use)
        if own is None or name in self._added or self._stands_for.get(name, name) not in own.names:
            return None
        own = own.renamed(self._stands_for)
        return own if self.part_of is None else own.part(self.part_of)

    def sources(self, name: Any) -> set[Any]:
        """The columns of the user's data from which a column was made. Each of those is its own source."""
        return self._sources.get(name, {name})

    def outside_column(self, column: Any, what: str) -> "Table":
        """A table of one column, named `what`, that the user passed with a value for each row of the data."""
        column = self._aligned(column, what)
        if np.ndim(column) != 1 or len(column) != self.whole_size:
            raise InputError(f"As an array, {what} needs a value for each of the {self.whole_size:,} rows of the data.")
        table = Table({what: column})
        return table if self.part_of is None else table.part(self.part_of)

    def _aligned(self, column: Any, what: str) -> Any:
        """A column from outside, in the order of the rows. A pandas Series is matched by its index."""
        index = _pandas_index(column)
        if index is None:
            return column
        if index.is_monotonic_increasing if self._index is None else index.equals(self._index):
            return column.copy(deep=False)
        if self._index is not None and index.is_unique and self._index.isin(index).all():
            return column.reindex(self._index)
        raise InputError(
            f"The index of {what} does not match the rows of the data. Make it from the same table, or pass its "
            ".to_numpy() to match by position."
        )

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

    def _native(self, name: Any) -> Any:
        self.check_name(name)
        name = self._stands_for.get(name, name)
        if self._stream and name not in self._columns:
            return self._stream.columns([name])[name]
        return self._columns[name] if self._frame is None else self._frame.get_column(name).to_native()

    def cells(self, name: Any, as_numbers: bool = False) -> np.ndarray:
        """A column in its own precision. Whole numbers with gaps stay exact, as objects, unless `as_numbers`."""
        self.check_name(name)
        if name in self._added:
            return self._added[name].cells(name, as_numbers)
        cells = self._all_cells(name, as_numbers)
        if cells.dtype.kind in "if" and cells.itemsize >= 4 and len(cells) and np.fmin.reduce(cells) == R_MISSING:
            warn(
                f"The column {name!r} holds {R_MISSING}, which is R's missing integer. It was taken as missing.",
                SppbWarning,
            )
            cells = np.where(cells == R_MISSING, np.nan, cells)
        return cells if self.part_of is None else cells[self.part_of]

    def _all_cells(self, name: Any, as_numbers: bool) -> np.ndarray:
        column = self._native(name)
        if isinstance(getattr(column, "dtype", None), np.dtype) and column.dtype.kind in "biuf" and is_series(column):
            return np.asarray(column)
        if _is_polars(column) and (column.dtype.is_float() or (column.dtype.is_integer() and _fits_numpy(column))):
            return column.to_numpy()
        if self._frame is not None:
            return _series_cells(self._frame.get_column(self._stands_for.get(name, name)), as_numbers)
        if is_series(column) or hasattr(column, "to_pylist"):
            return _series_cells(_as_series(column), as_numbers)
        if isinstance(column, np.ma.MaskedArray):
            column = column.filled(np.nan) if column.dtype.kind == "f" else column.tolist()
        cells = np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
        if cells.ndim != 1:
            raise InputError(f"The column {name!r} must have one dimension, not the shape {cells.shape}.")
        return cells

    def codebook(self, name: Any) -> Mapping[str, Any]:
        """The labels that the file gave a column, in their order, each with its code or None."""
        if name in self._added:
            return self._added[name].codebook(name)
        return self._codebook.get(self._stands_for.get(name, name), {})

    def as_stored(self, name: Any, number: float) -> float:
        """What the file would hold in a column for a typed number. SAS, for one, cuts its last bytes off."""
        if name in self._added or (name := self._stands_for.get(name, name)) not in self._precision:
            return number
        return self._precision[name].stored(np.array([number], np.float64)).item()

    def numbers(self, name: Any, copy: bool = True) -> Floats:
        """A column as float64, with NaN for what is missing. A value label stands for its code.

        Without `copy`, the result may be the user's own array, which must be neither changed nor kept.
        """
        self.check_name(name)
        if own := self._read_as("numbers", name):
            return own.numbers(name, copy)
        cells = self.cells(name, as_numbers=True)
        if cells.dtype.kind in "biuf":
            return cells.astype(np.float64, copy=copy)
        if isinstance(next((cell for cell in cells if not is_missing(cell)), None), str):
            codes, levels = self.labels(name)
            if (coded := _numbers_of_labels(levels, self.codebook(name), bool(self.order(name)))) is not None:
                return np.append(coded, np.nan)[codes]
        values, strays = np.full(self.size, np.nan), []
        for row, cell in enumerate(cells.tolist() if cells.dtype.kind in "OUT" else cells):
            if is_number(cell) and cells.dtype.kind == "O":
                values[row] = float(cell)
            elif not is_missing(cell):
                strays.append((row, cell))
        if strays:
            # In a column of text, the cell worth naming is the one that kept it from being read as numbers.
            row, cell = next(((row, cell) for row, cell in strays if _natural(cell)[0]), strays[0])
            raise InputError(
                f"The column {name!r} must hold numbers, but {name_rows(np.array([row]))} holds {cell!r}. "
                "Convert the column to numbers, or choose another."
            )
        return np.where(values == R_MISSING, np.nan, values)

    def holds_numbers(self, name: Any) -> bool:
        """Whether a column is stored as numbers or truths, which this finds without making an object for each row."""
        self.check_name(name)
        if name in self._added:
            return self._added[name].holds_numbers(name)
        is_text = type(getattr(self._native(name), "dtype", None)).__name__ in TEXT_TYPES
        return not is_text and self.cells(name, as_numbers=True).dtype.kind in "biuf"

    def order(self, name: Any) -> list[Any]:
        """The labels in the order that an ordered category or a file declares for them, if any."""
        if name in self._added:
            return self._added[name].order(name)
        return _category_order(self._native(name)) or list(self.codebook(name))

    def labels(self, name: Any) -> Labels:
        """A column as categories: in the order that it declares, or else in their natural one."""
        self.check_name(name)
        if name in self._added:
            return self._added[name].labels(name)
        if own := self._read_as("labels", name):
            return own.labels(name)
        order = _category_order(column := self._native(name))
        if text := _coded_text(column):
            codes = text.codes if self.part_of is None else text.codes[self.part_of]
            return _reordered(text._replace(codes=codes), order or list(self.codebook(name)))
        cells = self.cells(name)
        if order or cells.dtype.kind not in "biuf":
            return _other_labels(cells, order or list(self.codebook(name)))
        codes, levels = _numeric_labels(cells)
        named = {code: label for label, code in self.codebook(name).items()}
        if all(level in named for level in levels):
            levels = [named[level] for level in levels]
        return Labels(codes, levels)


def _as_frame(data: Any) -> Any:
    import narwhals

    try:
        # Sorting the user's table in place, later on, must not part its columns from the weights read now.
        frame = narwhals.from_native(data if _pandas_index(data) is None else data.copy(deep=False))
    except narwhals.exceptions.DuplicateError as error:
        raise InputError(f"Column names must be unique. Rename the repeated ones. {error}") from error
    except TypeError as error:
        raise InputError(
            "The data must be a pandas, Polars or Arrow table, or a mapping of names to arrays, not "
            f"{type(data).__name__}. To read a file, use sppb.read(path)."
        ) from error
    if not isinstance(frame, narwhals.LazyFrame):
        return frame
    return frame.collect()


def _as_series(native: Any) -> Any:
    import narwhals

    if hasattr(native, "to_pylist") and not hasattr(native, "chunks"):
        import pyarrow

        native = pyarrow.chunked_array([native])
    return narwhals.from_native(native, series_only=True)


def _fits_numpy(column: Any) -> bool:
    """Whether NumPy can hold a Polars column of integers as it is."""
    return not column.null_count() and "128" not in str(column.dtype)


def _series_cells(column: Any, as_numbers: bool) -> np.ndarray:
    whole = column.dtype.is_integer() and "128" not in str(column.dtype)  # NumPy has no integers that long.
    flags = column.dtype.is_boolean() and not column.null_count()
    if column.dtype.is_float() or flags or (whole and (as_numbers or not column.null_count())):
        return np.asarray(column.to_numpy())
    return np.fromiter(column.to_list(), object, len(column))
