"""Parquet files."""

from functools import partial
from itertools import product
from pathlib import Path

import polars as pl

from sppb.files.opening.plain_file import Source
from sppb.files.precision import DOUBLE, HALF, SINGLE
from sppb.files.sheet import Batches, Column, Reader, Request, Sheet, text_series
from sppb.support import limits
from sppb.support.errors import InputError

ROWS_AT_ONCE, COLUMNS_AT_ONCE = 2**18, 8  # The latter is a whole number of a pass's groups.
PRECISIONS = {"Float16": HALF, "Float32": SINGLE}
FIRST_DAY, LAST_DAY = -719_162, 2_932_896  # The years 1 to 9999 that Python has, counted from 1970.


def _categories(file: Path, series: pl.Series) -> list[str]:
    """A column's categories if they have an order. Polars does not keep that of a pandas or Arrow categorical."""
    if isinstance(series.dtype, pl.Enum):
        return series.dtype.categories.to_list()
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(file)
    except (NotImplementedError, OSError):  # It has a type that only Polars writes, and Polars orders with Enum.
        return []
    with parquet:
        if not getattr(parquet.schema_arrow.field(series.name).type, "ordered", False):
            return []
        place = [column.path for column in parquet.schema].index(series.name)
        groups = (parquet.metadata.row_group(k) for k in range(parquet.num_row_groups))
        if not all(group.column(place).has_dictionary_page for group in groups):
            return []  # The file says that there is an order, but does not hold it.
        chunks = parquet.read([series.name]).column(0).chunks
    return [category for chunk in chunks for category in chunk.dictionary.to_pylist()]


def _numbers(series: pl.Series) -> Column:
    kind = series.dtype
    if kind.is_float():
        return Column(series.cast(pl.Float64).fill_nan(None), precision=PRECISIONS.get(str(kind), DOUBLE))
    if getattr(kind, "scale", 0):
        return Column(series.cast(pl.String).cast(pl.Float64))
    if any(abs(end or 0) >= 2**53 for end in (series.min(), series.max())):  # type: ignore[arg-type, operator]
        return Column(series.cast(pl.String))  # Identifiers too long for a float stay text.
    return Column(series.cast(pl.Int64).shrink_dtype())


def _column(source: Source, series: pl.Series) -> Column:
    kind = series.dtype
    if kind.is_numeric():
        return _numbers(series)
    if kind == pl.String:
        return Column(series)
    if kind in (pl.Enum, pl.Categorical):
        return Column(series.cast(pl.Categorical), categories=_categories(source.file, series))
    if kind == pl.Binary:  # Some databases write text so.
        return Column(text_series((cell or b"").decode(errors="backslashreplace") for cell in series.to_list()))
    if kind in (pl.Date, pl.Datetime) and not series.cast(pl.Date).to_physical().is_between(FIRST_DAY, LAST_DAY).all():
        raise InputError(
            f"The column {series.name!r} of {source.name} has a date outside the years 1 to 9999. Correct it, or read "
            "only the other columns."
        )
    return Column(text_series(series.to_list()))


def _batches(table: pl.LazyFrame, size: int, places: dict[str, int]) -> Batches:
    """A few columns at a time, since one group of a file's rows can be too large to hold."""
    columns = [pl.nth(place).alias(name) for name, place in places.items()]
    for start, first in product(range(0, size, ROWS_AT_ONCE), range(0, len(columns), COLUMNS_AT_ONCE)):
        yield start, table.slice(start, ROWS_AT_ONCE).select(columns[first : first + COLUMNS_AT_ONCE]).collect()


def open_table(source: Source, request: Request) -> Reader:
    table = pl.scan_parquet(source.file.resolve(), glob=False, hive_partitioning=False)

    def read(places: list[int]) -> Sheet:
        limits.check_rows(size := table.select(pl.len()).collect().item())
        columns = [_column(source, series) for series in table.select(pl.nth(places)).collect()]
        return Sheet(columns, range(1, size + 1), batches=partial(_batches, table, size))

    return Reader(table.collect_schema().names(), read)
