"""Columns out of a pandas, Polars or Arrow table, or a mapping of names to arrays."""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from sppb import limits
from sppb.arrays import Bools, Floats, Ints
from sppb.errors import InputError, listing, unknown_name


class Labels(NamedTuple):
    """A column of categories: `levels[codes[i]]` is row i's label, and a code of −1 means that it is missing."""

    codes: Ints
    levels: list[Any]


def name_rows(rows: Ints) -> str:
    """Name rows in a message."""
    return f"row{'s' if len(rows) > 1 else ''} {listing(np.sort(rows) + 1)} (counting from 1)"


def label_text(label: Any) -> str:
    """A label as a file would spell it, so that 1, 1.0 and "1" match."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant") or bool(cell != cell)


def _natural(label: Any) -> tuple[bool, float, str]:
    """A sort key that orders labels alike whether a file holds them as numbers or as text."""
    try:
        number = float(label)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    return (False, number, str(label)) if math.isfinite(number) else (True, 0.0, str(label))


def _factorize(cells: np.ndarray) -> Labels:
    if cells.dtype.kind in "biuf":
        levels, codes = np.unique(cells, return_inverse=True)
        known = levels[levels == levels]
        return Labels(np.where(codes < len(known), codes, -1).astype(np.int64), known.tolist())
    items = cells.tolist()
    levels_seen = sorted((item for item in set(items) if not _is_missing(item)), key=_natural)
    code = {level: index for index, level in enumerate(levels_seen)}
    return Labels(np.array([code.get(item, -1) for item in items], np.int64), levels_seen)


class Table:
    """Read-only access to the columns of the user's data."""

    def __init__(self, data: Any) -> None:
        self._frame: Any = None
        self._columns: Mapping[Any, Any] = {}
        if isinstance(data, Mapping):
            self._columns = dict(data)
            self.names = list(data)
            lengths = {name: len(column) if hasattr(column, "__len__") else -1 for name, column in data.items()}
            if len(set(lengths.values())) > 1 or -1 in lengths.values():
                raise InputError(f"All columns must be arrays of one length, but their lengths are {lengths}.")
            self.size = max(lengths.values(), default=0)
        else:
            import narwhals

            try:
                frame = narwhals.from_native(data)
            except narwhals.exceptions.DuplicateError as error:
                raise InputError(f"Column names must be unique. Rename the repeated ones. {error}") from error
            except TypeError as error:
                raise InputError(
                    "The data must be a pandas, Polars or Arrow table, or a mapping of names to arrays, not "
                    f"{type(data).__name__}. To read a file, use sppb.read(path)."
                ) from error
            self._frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
            self.names = list(self._frame.columns)
            self.size = len(self._frame)
        limits.check_rows(self.size)

    def _cells(self, name: Any, as_numbers: bool) -> np.ndarray:
        if not isinstance(name, str | int) or name not in self.names:
            if not isinstance(name, str | int):
                raise InputError(f"A column is given by its name, not as {type(name).__name__}. Add it to the data.")
            raise InputError(unknown_name("column", name, map(str, self.names)))
        if self._frame is not None:
            column = self._frame.get_column(name)
            if column.dtype.is_float() or (column.dtype.is_integer() and (as_numbers or not column.null_count())):
                return np.asarray(column.to_numpy())
            return np.fromiter(column.to_list(), object, self.size)
        column = self._columns[name]
        if isinstance(column, np.ma.MaskedArray):
            column = column.tolist()
        cells = np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
        if cells.ndim != 1:
            raise InputError(f"The column {name!r} must have one dimension, not the shape {cells.shape}.")
        return cells

    def numbers(self, name: Any) -> Floats:
        """A column as float64, with NaN for what is missing. Text is never taken for a number."""
        cells = self._cells(name, as_numbers=True)
        if cells.dtype.kind in "biuf":
            return cells.astype(np.float64)
        values, strays = np.full(self.size, np.nan), []
        for row, cell in enumerate(cells.tolist() if cells.dtype.kind in "OUT" else cells):
            if isinstance(cell, float | int | numbers.Real | Decimal | np.bool_) and cells.dtype.kind == "O":
                values[row] = float(cell)
            elif not _is_missing(cell):
                strays.append((row, cell))
        if strays:
            # In a column of text, the cell worth naming is the one that kept it from being read as numbers.
            row, cell = next(((row, cell) for row, cell in strays if _natural(cell)[0]), strays[0])
            raise InputError(
                f"The column {name!r} must hold numbers, but {name_rows(np.array([row]))} holds {cell!r}. "
                "Convert the column to numbers, or choose another."
            )
        return values

    def labels(self, name: Any) -> Labels:
        """A column as categories, in their natural order."""
        return _factorize(self._cells(name, as_numbers=False))

    def matches(self, name: Any, wanted: list[Any]) -> Bools:
        """Which rows hold one of the wanted labels."""
        codes, levels = self.labels(name)
        texts = {label_text(label) for label in wanted}
        return np.isin(codes, [k for k, level in enumerate(levels) if level in wanted or label_text(level) in texts])
