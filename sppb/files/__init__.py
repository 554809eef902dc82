"""Reading the files that statisticians have. docs/files.md states the rules."""

import importlib
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sppb.files.cells import DECIMALS, as_numbers, check_formulas, holds_numbers
from sppb.files.labels import Codebook, as_labels, codebook_of_numbers, with_labelled_codes
from sppb.files.precision import DOUBLE, Precision
from sppb.files.sheet import Request
from sppb.files.source import opened
from sppb.samples.table import label_text
from sppb.samples.variables import as_list
from sppb.support import limits
from sppb.support.errors import InputError, unknown_name

READERS = {"text": "delimited", "excel": "excel", "parquet": "parquet"}  # The rest are the statistical packages'.


class Columns(dict[str, np.ndarray]):
    """A file's columns by name.

    `sppb_codebook` has an entry for each column with value labels or ordered categories: its labels in their order,
    each with its code in the file, or with None if the file has no codes. `sppb_precision` has one for each column of
    numbers stored in fewer than eight bytes. `header` names all the columns, whether they were read or not.
    """

    def __init__(self) -> None:
        super().__init__()
        self.sppb_codebook: dict[str, Codebook] = {}
        self.sppb_precision: dict[str, Precision] = {}
        self.header: list[str] = []


def _codes(missing: Any, name: str) -> list[str]:
    """A column's codes for a missing value. In a mapping, those under None hold for every column."""
    lists = [missing.get(name), missing.get(None)] if isinstance(missing, Mapping) else [missing]
    return [label_text(code).strip() for codes in lists for code in as_list(codes)]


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
    join: Any = None,
    on: str | Sequence[str] | None = None,
    more: Callable[[list[str]], Mapping[str, bool]] = lambda header: {},
) -> Columns:
    """`read`, as arrays: float64 or float32 with NaN, or objects with None. A text file needs no Polars.

    `more` is shown the header. It names further columns, each with whether it must hold numbers. If not, it stays as
    the file stores it: as text in a text file.
    """
    if decimal is not None and decimal not in DECIMALS:
        raise InputError(unknown_name("decimal mark", decimal, DECIMALS))
    if as_list(join) or as_list(on):
        raise InputError("Files cannot be joined. Merge them first, and leave out `join=` and `on=`.")
    coded = [name for name in missing if name is not None] if isinstance(missing, Mapping) else []
    named = list(dict.fromkeys([*(columns or []), *numbers, *text, *coded]))
    further: dict[str, bool] = {}
    arrays = Columns()

    def from_header(header: list[str]) -> list[str]:
        arrays.header = header
        further.update(more(header))
        return list(further)

    with opened(path) as (file, kind):
        if sheet is not None and kind not in ("excel", "xport"):
            raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out `sheet=`.")
        reader = importlib.import_module(f"sppb.files.{READERS.get(kind, 'packages')}")
        shown = "Standard input" if path == "-" else str(path)
        request = Request(shown, kind, named, columns is None, sheet, separator, encoding, from_header)
        table = reader.load(file, request)
    if not len(table.lines):
        raise InputError(f"{request.name} has only a header, and no rows of data.")
    limits.check_rows(len(table.lines))
    for name, column in table.columns.items():
        codes = with_labelled_codes(column, _codes(missing, name))
        numeric = name in numbers or further.get(name, False)
        labels = name in text or (name in further and column.text is not None)
        if numeric or labels:
            check_formulas(table, name, codes)
        if column.precision != DOUBLE:
            arrays.sppb_precision[name] = column.precision
        if numeric or (not labels and holds_numbers(column, codes)):
            arrays[name], codebook = as_numbers(table, name, codes, decimal), codebook_of_numbers(column)
        else:
            arrays[name], codebook = as_labels(column, codes)
        if codebook:
            arrays.sppb_codebook[name] = codebook
    return arrays


def _series(name: str, cells: np.ndarray, codebook: Codebook) -> Any:
    import polars

    if cells.dtype == object:
        ordered_without_codes = None in codebook.values()
        return polars.Series(
            name, cells.tolist(), polars.Enum(list(codebook)) if ordered_without_codes else polars.String
        )
    exact_below = 2**24 if cells.dtype == np.float32 else 2**53
    whole = (np.isnan(cells) | ((np.abs(cells) < exact_below) & (cells == np.trunc(cells)))).all()
    series = polars.Series(name, cells, nan_to_null=True)
    return series.cast(polars.Int64) if whole else series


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
            zeros, value labels or an order of their own.
        missing: Codes that mean a missing value, such as `[-9, 999999]`, or a mapping of columns to their codes.
            A value label stands for its code.
        sheet: A workbook's sheet or a SAS transport file's data set, by name or counting from 1. Left out, it is
            the first.
        separator, decimal, encoding: Left out, each is found from the file.

    Returns:
        The table. Its attribute `sppb_codebook` maps each column with value labels or ordered categories to its
        labels, in their order, and each label to its code. A table that Polars derives from it lacks the attribute.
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
    codebook = arrays.sppb_codebook
    frame: Any = polars.DataFrame([_series(name, cells, codebook.get(name, {})) for name, cells in arrays.items()])
    frame.sppb_codebook, frame.sppb_precision = codebook, arrays.sppb_precision
    return frame
