"""Reading the files that statisticians have. docs/files.md states the rules."""

import importlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb import limits
from sppb.errors import InputError, unknown_name
from sppb.files.cells import DECIMALS, as_labels, as_numbers, holds_numbers
from sppb.files.sheet import Request
from sppb.files.source import opened
from sppb.table import label_text
from sppb.variables import as_list

READERS = {"text": "delimited", "excel": "excel", "parquet": "parquet"}  # The rest are the statistical packages'.


def _codes(missing: Any, name: str) -> list[str]:
    codes = missing.get(name, []) if isinstance(missing, Mapping) else missing
    return [label_text(code).strip() for code in as_list(codes)]


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None,
    *,
    numbers: Sequence[str] = (),
    text: Sequence[str] = (),
    missing: Any = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, np.ndarray]:
    """`read`, as arrays: float64 with NaN, or objects with None. It does not import Polars for a text file."""
    if decimal is not None and decimal not in DECIMALS:
        raise InputError(unknown_name("decimal mark", decimal, DECIMALS))
    named = list(dict.fromkeys([*(columns or []), *numbers, *text, *(missing if isinstance(missing, Mapping) else [])]))
    with opened(path) as (file, kind):
        if sheet is not None and kind != "excel":
            raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out `sheet=`.")
        reader = importlib.import_module(f"sppb.files.{READERS.get(kind, 'packages')}")
        request = Request(
            "Standard input" if path == "-" else str(path), kind, named, columns is None, sheet, separator, encoding
        )
        table = reader.load(file, request)
    if not len(table.lines):
        raise InputError(f"{request.name} has only a header, and no rows of data.")
    limits.check_rows(len(table.lines))
    arrays = {}
    for name, column in table.columns.items():
        codes = _codes(missing, name)
        if name in numbers or (name not in text and holds_numbers(column, codes)):
            arrays[name] = as_numbers(table, name, codes, decimal)
        else:
            arrays[name] = as_labels(column, codes)
    return arrays


def read(
    path: str | os.PathLike[str],
    columns: str | Sequence[str] | None = None,
    *,
    numbers: str | Sequence[str] | None = None,
    text: str | Sequence[str] | None = None,
    missing: Any = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a CSV, TSV, Parquet, Excel, Stata, SPSS or SAS file as a Polars table.

        sample = sppb.Sample(sppb.read("survey.sav"), weights="weight", strata="region")

    Args:
        path: The file, which may be gzipped, or "-" for standard input.
        columns: Read only these, and any that the next three arguments name. Letter case and accents need not match.
        numbers: Columns that must hold numbers. A stray word is then an error that gives its line.
        text: Columns to keep as labels. Any other column is numeric if all its cells are, unless they have leading
            zeros or value labels.
        missing: Codes that mean a missing value, such as `[-9, 999999]`, or a mapping of columns to their codes.
        sheet: A workbook's sheet, by name or counting from 1. Left out, it is the first.
        separator, decimal, encoding: Left out, each is found from the file.
    """
    import polars

    arrays = read_columns(
        path,
        None if columns is None else as_list(columns),
        numbers=as_list(numbers),
        text=as_list(text),
        missing=missing,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    series = []
    for name, cells in arrays.items():
        if cells.dtype == object:
            series.append(polars.Series(name, cells.tolist(), polars.String))
        else:
            whole = (np.isnan(cells) | ((np.abs(cells) < 2**53) & (cells == np.trunc(cells)))).all()
            series.append(polars.Series(name, cells, nan_to_null=True).cast(polars.Int64 if whole else polars.Float64))
    return polars.DataFrame(series)
