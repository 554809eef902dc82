"""Parquet files."""

from pathlib import Path

import numpy as np
import polars as pl

from sppb import limits
from sppb.files.sheet import Column, Request, Sheet, choose_columns, text_array
from sppb.files.source import blaming_the_file


def _column(series: pl.Series) -> Column:
    if series.dtype.is_decimal():
        return Column(numbers=series.cast(pl.String).cast(pl.Float64).to_numpy())
    if series.dtype.is_numeric():
        numbers = series.cast(pl.Float64).to_numpy()
        # Identifiers too long for a float stay text.
        if series.dtype.is_float() or not (np.abs(numbers) >= 2**53).any():
            return Column(numbers=numbers)
    return Column(text_array(series.to_list()))


def load(file: Path, request: Request) -> Sheet:
    with blaming_the_file(request.name):
        table = pl.scan_parquet(file.resolve(), glob=False, hive_partitioning=False)
        names, size = table.collect_schema().names(), table.select(pl.len()).collect().item()
        limits.check_rows(size)
        chosen = choose_columns(names, request)
        read = table.select(pl.nth(sorted(set(chosen.values())))).collect()
        return Sheet({name: _column(read.get_column(names[k])) for name, k in chosen.items()}, np.arange(1, size + 1))
