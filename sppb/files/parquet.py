"""Parquet files."""

import json
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sppb.files.cells import holds_numbers
from sppb.files.labels import as_labels
from sppb.files.opening.plain_file import blaming_the_file
from sppb.files.precision import DOUBLE, HALF, SINGLE
from sppb.files.sheet import Column, Request, Role, Sheet, Waiting, choose_columns, text_array, without_streamed
from sppb.files.text.bulk_columns import without_codes
from sppb.support import limits
from sppb.support.errors import SppbWarning

ROWS_AT_ONCE, COLUMNS_AT_ONCE = 2**18, 8  # The latter is a whole number of a pass's groups.
PRECISIONS = {"Float16": HALF, "Float32": SINGLE}
FIRST_DAY, LAST_DAY = -719_162, 2_932_896  # The years 1 to 9999 that Python has, counted from 1970.
LONGEST_DAYS = 999_999_999
PER_DAY = {"ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def _times(series: pl.Series) -> np.ndarray:
    """Dates and durations as text. One that is out of range is its stored number."""
    stored = series.to_physical()
    days = np.floor(stored.cast(pl.Float64).to_numpy() / PER_DAY.get(getattr(series.dtype, "time_unit", ""), 1))
    first, last = (-LONGEST_DAYS, LONGEST_DAYS) if series.dtype == pl.Duration else (FIRST_DAY, LAST_DAY)
    # Rounding or a time zone can move a moment over the edge, so those near it are tried one by one.
    doubtful = np.flatnonzero((days <= first) | (days >= last))
    text = text_array(series.clone().scatter(doubtful, None).to_list())
    for row in doubtful.tolist():
        text[row] = str(stored[row])
        if first - 1 <= days[row] <= last + 1 and (moment := _moment(series, row)):
            text[row] = moment
    return text


def _moment(series: pl.Series, row: int) -> str | None:
    try:
        return str(series[row])
    except (ValueError, OverflowError):
        return None


def _column(series: pl.Series, categories: list[str]) -> Column:
    kind = series.dtype
    if kind.is_float():
        return Column(numbers=series.cast(pl.Float64).to_numpy(), precision=PRECISIONS.get(str(kind), DOUBLE))
    if kind.is_numeric():
        numbers = (series.cast(pl.String) if kind.is_decimal() else series).cast(pl.Float64).to_numpy()
        # Identifiers too long for a float stay text.
        if getattr(kind, "scale", 0) or not (np.abs(numbers) >= 2**53).any():
            return Column(numbers=numbers)
        series = series.cast(pl.String)
    if kind in (pl.Date, pl.Datetime, pl.Duration):
        return Column(_times(series))
    if kind == pl.Binary:  # Some databases write text so.
        return Column(text_array((cell or b"").decode(errors="backslashreplace") for cell in series.to_list()))
    return Column(text_array(series.to_list()), categories=text_array(categories).tolist())


def _warn_of_lost_order(file: Path, name: str) -> None:
    described = json.loads(pl.read_parquet_metadata(file).get("pandas", "{}")).get("columns", [])
    if any(column["name"] == name and (column["metadata"] or {}).get("ordered") for column in described):
        message = f"The order of the categories of {name!r} needs pyarrow. Install it with: pip install 'sppb[files]'"
        warnings.warn(message, SppbWarning, stacklevel=2)


def _arrow_categories(file: Path, name: str) -> list[str]:
    """The order of an ordered pandas or Arrow categorical, which Polars does not keep."""
    try:
        import pyarrow.parquet
    except ImportError:
        _warn_of_lost_order(file, name)
        return []
    try:
        parquet = pyarrow.parquet.ParquetFile(file)
    except (NotImplementedError, OSError):  # It has a type that only Polars writes, and Polars orders with Enum.
        return []
    with parquet:
        if not getattr(parquet.schema_arrow.field(name).type, "ordered", False):
            return []
        place = [column.path for column in parquet.schema].index(name)
        groups = (parquet.metadata.row_group(k) for k in range(parquet.num_row_groups))
        if not all(group.column(place).has_dictionary_page for group in groups):
            return []  # The file says that there is an order, but does not hold it.
        chunks = parquet.read([name]).column(0).chunks
    return [category for chunk in chunks for category in chunk.dictionary.to_pylist()]


def _categories(file: Path, series: pl.Series) -> list[str]:
    """A column's categories if they have an order, and else none."""
    if isinstance(series.dtype, pl.Enum):
        return series.dtype.categories.to_list()
    return _arrow_categories(file, series.name) if series.dtype == pl.Categorical else []


class ParquetColumn(Column):
    """A column as Polars has read it. The plain kinds are converted without a Python object for each cell."""

    def __init__(self, series: pl.Series) -> None:
        self._series = series
        object.__setattr__(self, "value_labels", {})

    @cached_property
    def _plain(self) -> Column:
        return _column(self._series, [])

    text = property(lambda self: self._plain.text)  # type: ignore[assignment]
    numbers = property(lambda self: self._plain.numbers)  # type: ignore[assignment]

    @staticmethod
    def takes(series: pl.Series) -> bool:
        if series.dtype.is_integer() and "128" not in str(series.dtype):
            return all(abs(end or 0) < 2**53 for end in (series.min(), series.max()))  # type: ignore[arg-type, operator]
        return series.dtype in (pl.Float64, pl.String, pl.Categorical)

    @property
    def is_text(self) -> bool:
        return not self._series.dtype.is_numeric()

    def in_bulk(self, role: Role, codes: Sequence[str], decimal: str | None) -> pl.Series | None:
        series = self._series.fill_nan(None) if self._series.dtype.is_float() else self._series
        if role != "labels" and not self.is_text:
            return without_codes(series if series.dtype.is_float() else series.shrink_dtype(), codes)
        if role == "numbers":
            return None
        distinct = _column(values := series.unique().drop_nulls(), [])
        if role is None and holds_numbers(distinct, codes):
            return None
        labels = pl.Series(values=as_labels(distinct, codes)[0].tolist(), dtype=pl.String)
        return series.replace_strict(values, labels.cast(pl.Categorical), default=None) if len(values) else None


def _batches(table: pl.LazyFrame, size: int, places: dict[str, int], names: list[str]) -> Iterator[tuple[int, Any]]:
    """A few columns at a time, since one group of a file's rows can be too large to hold."""
    step = ROWS_AT_ONCE
    for start, first in product(range(0, size, step), range(0, len(names), COLUMNS_AT_ONCE)):
        some = [pl.nth(places[name]).alias(name) for name in names[first : first + COLUMNS_AT_ONCE]]
        yield start, table.slice(start, step).select(some).collect()


def load(file: Path, request: Request) -> Sheet:
    with blaming_the_file(request.name):
        table = pl.scan_parquet(file.resolve(), glob=False, hive_partitioning=False)
        names, size = table.collect_schema().names(), table.select(pl.len()).collect().item()
        limits.check_rows(size)
        chosen, later = without_streamed(choose_columns(names, request), request)
        read, columns = table.select(pl.nth(sorted(set(chosen.values())))).collect(), dict[str, Column]()
        for name, k in chosen.items():
            categories = _categories(file, series := read.get_column(names[k]))
            is_plain = not categories and ParquetColumn.takes(series)
            columns[name] = ParquetColumn(series) if is_plain else _column(series, categories)
    waiting = Waiting(list(later), partial(_batches, table, size, later)) if later else None
    return Sheet(columns, np.arange(1, size + 1), waiting=waiting)
