"""All that sppb knows of the libraries that hold a user's data.

A column is taken in when it is first needed, so a wide table costs nothing for the columns that go unused. Arrow's
columns become Polars series. Those of pandas and NumPy stay as they are: Polars would need PyArrow to convert the
former, and has no type for mixed cells or for the intervals of `pandas.cut`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sppb.support.arrays import Ints
from sppb.support.errors import InputError, listing
from sppb.support.forks import polars_would_hang


class Frame(NamedTuple):
    """A table's `columns[name]`, which no later sorting of the table can move, and its pandas index if it has one."""

    columns: Any
    names: list[Any]
    size: int
    pandas_index: Any = None


def is_polars(item: Any) -> bool:
    return type(item).__module__.startswith("polars.")


def _pandas_index(item: Any) -> Any:
    return item.index if hasattr(type(item), "iloc") else None


def aligned(column: Any, index: Any, what: str) -> Any:
    """A column in the order of a table's rows. A pandas Series is matched by its index."""
    if (own := _pandas_index(column)) is None:
        return column
    if own.is_monotonic_increasing if index is None else own.equals(index):
        return column.copy(deep=False)
    if index is not None and own.is_unique and index.isin(own).all():
        return column.reindex(index)
    raise InputError(
        f"The index of {what} does not match the rows of the data. Make it from the same table, or pass its "
        ".to_numpy() to match by position."
    )


def _of_mapping(data: Mapping[Any, Any]) -> Frame:
    lengths = {name: len(column) if hasattr(column, "__len__") else -1 for name, column in data.items()}
    if len(set(lengths.values())) > 1 or -1 in lengths.values():
        raise InputError(f"All columns must be arrays of one length, but their lengths are {lengths}.")
    index = next((index for index in map(_pandas_index, data.values()) if index is not None), None)
    columns = {name: aligned(column, index, f"the column {name!r}") for name, column in data.items()}
    return Frame(columns, list(data), max(lengths.values(), default=0), index)


def as_frame(data: Any) -> Frame:
    if isinstance(data, Mapping):
        return _of_mapping(data)
    if is_polars(data) and hasattr(data, "columns"):
        return Frame(data.clone(), data.columns, len(data))
    if hasattr(data, "iloc") and data.ndim == 2:
        frame = Frame(data.copy(deep=False), list(data.columns), len(data), data.index)
    elif hasattr(data, "column_names"):
        frame = Frame(data, data.column_names, len(data))
    else:
        raise InputError(
            "The data must be a pandas, Polars or Arrow table, or a mapping of names to arrays, not "
            f"{type(data).__name__}. To read a file, use sppb.read(path)."
        )
    if len(set(frame.names)) < len(frame.names):
        repeated = [repr(name) for name in dict.fromkeys(frame.names) if frame.names.count(name) > 1]
        raise InputError(f"Column names must be unique. Rename the repeated ones: {listing(repeated)}.")
    return frame


def _as_arrow(column: Any) -> Any:
    """An Arrow array, whether or not pandas wraps it, or None for any other column."""
    if type(getattr(column, "dtype", None)).__name__ == "ArrowDtype":
        return getattr(column, "array", column).__arrow_array__()
    return column if hasattr(type(column), "to_pylist") else None


def as_array(column: Any, name: Any) -> Any:
    """A column as a NumPy array, or as one of pandas or Polars."""
    if is_polars(column) and hasattr(column, "dtype"):
        return column
    if (arrow := _as_arrow(column)) is not None:
        import polars as pl

        return pl.from_arrow(arrow, rechunk=False)
    if isinstance(column, np.ma.MaskedArray):
        column = column.filled(np.nan) if column.dtype.kind == "f" else column.tolist()
    if not hasattr(column, "factorize"):
        column = np.asarray(column, None if hasattr(column, "dtype") else object)
    if len(column.shape) != 1:
        raise InputError(f"The column {name!r} must have one dimension, not the shape {column.shape}.")
    if isinstance(column, np.ndarray) and column.dtype.name.endswith("[ns]"):  # Python would take these as integers.
        return column.astype(column.dtype.name.replace("ns", "us"))
    return column


def declared_order(column: Any) -> list[Any]:
    """The categories of a pandas, Polars or Arrow column, if it declares an order for them."""
    if is_polars(column):
        return column.dtype.categories.to_list() if type(column.dtype).__name__ == "Enum" else []
    if (arrow := _as_arrow(column)) is not None:
        chunks = getattr(arrow, "chunks", [arrow]) if getattr(arrow.type, "ordered", False) else []
        return list(dict.fromkeys(label for chunk in chunks for label in chunk.dictionary.to_pylist()))
    dtype: Any = getattr(column, "dtype", None)
    return list(dtype.categories) if getattr(dtype, "ordered", False) else []


def number_kind(array: Any) -> str | None:
    """NumPy's letter for an array of floats, of integers or of truths without gaps, and None for any other."""
    dtype = array.dtype
    if not is_polars(array):
        has_gaps = dtype.kind == "b" and not isinstance(dtype, np.dtype) and array.isna().any()
        return dtype.kind if dtype.kind in "biuf" and not has_gaps else None
    if dtype.is_float():
        return "f"
    if dtype.is_integer():
        return None if "128" in str(dtype) else "i"  # NumPy has no integers that long.
    return "b" if str(dtype) == "Boolean" and not array.null_count() else None


def as_numpy(array: Any) -> np.ndarray:
    """An array of some `number_kind`, without a copy where possible. Gaps are NaN, and make floats of integers."""
    return array.to_numpy() if is_polars(array) else np.asarray(array)


def _factorized_text(series: Any) -> tuple[Ints, list[Any]]:
    import polars as pl

    distinct = series.unique()
    distinct = distinct.drop_nulls() if series.null_count() else distinct
    if series.dtype == pl.String:
        codes = series.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64)
        return (codes.fill_null(-1) if series.null_count() else codes).to_numpy(), distinct.to_list()
    own = distinct.to_physical().to_numpy()  # Categories have codes already, though most of them may be unused.
    place = np.full(int(own.max(initial=0)) + 2, -1)
    place[own] = np.arange(len(own))
    return place[series.to_physical().cast(pl.UInt32).fill_null(len(place) - 1).to_numpy()], distinct.to_list()


def factorized(array: Any, name: Any) -> tuple[Ints, list[Any]]:
    """Each row's place among the distinct cells, and those cells in any order. A missing one may have the place −1."""
    if type(array.dtype).__name__ in ("String", "Categorical", "Enum") and not polars_would_hang():
        return _factorized_text(array)
    try:
        if hasattr(array, "factorize"):
            codes, distinct = array.factorize()
            return codes, distinct.tolist()
        cells = array.to_list() if is_polars(array) else array.tolist()
        place = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
    except TypeError as error:
        raise InputError(
            f"The column {name!r} must hold one number or label in each row, but it has an {error}. Choose another."
        ) from error
    return np.fromiter(map(place.__getitem__, cells), np.int64, len(cells)), list(place)
