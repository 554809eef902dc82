"""From a file's columns to the arrays that were asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb.files.cells import NUMBER, as_numbers, check_formulas, holds_numbers
from sppb.files.labels import Codebook, as_labels, codebook_of_numbers, with_labelled_codes
from sppb.files.precision import DOUBLE, Precision
from sppb.files.sheet import Role, Sheet
from sppb.files.stacking import Constant, matched_by_code
from sppb.samples.design.variables import as_list
from sppb.samples.table import label_text
from sppb.support.errors import InputError


class Converted(NamedTuple):
    cells: Any  # An array, or a Polars series.
    codebook: Codebook
    precision: Precision

    @property
    def array(self) -> np.ndarray:
        """The cells as floats with NaN, or as objects with None."""
        if isinstance(self.cells, np.ndarray):
            return self.cells
        return np.asarray(self.cells.to_numpy(), np.float64 if self.cells.dtype.is_numeric() else object)


class Columns(dict[str, Any]):
    """A file's columns by name, as arrays or as Polars series.

    `sppb_codebook` has an entry for each column with value labels or ordered categories: its labels in their order,
    each with its code in the file, or with None if the file has no codes. `sppb_precision` has one for each column of
    numbers stored in fewer than eight bytes. `header` names all the columns, whether they were read or not.
    `sppb_stream` has those that were left in the file, and `sppb_uses` any further readings as numbers or as labels.
    """

    def __init__(self) -> None:
        super().__init__()
        self.sppb_codebook: dict[str, Codebook] = {}
        self.sppb_precision: dict[str, Precision] = {}
        self.header: list[str] = []
        self.sppb_stream: Any = None
        self.sppb_uses: dict[str, Columns] = {}

    def converted(self, name: str) -> Converted:
        return Converted(self[name], self.sppb_codebook.get(name, {}), self.sppb_precision.get(name, DOUBLE))

    def add(self, name: str, column: Converted) -> None:
        self[name] = column.cells
        if column.codebook:
            self.sppb_codebook[name] = column.codebook
        if column.precision != DOUBLE:
            self.sppb_precision[name] = column.precision


@dataclass
class WantedColumns:
    """The arguments of `read_columns` that say which columns to read, and as what."""

    columns: Sequence[str] | None
    numbers: Sequence[str]
    text: Sequence[str]
    missing: Any
    decimal: str | None
    more: Callable[[list[str]], Mapping[str, bool | None]]
    further: dict[str, bool | None] = field(default_factory=dict)

    @cached_property
    def _codes(self) -> dict[str | None, list[str]]:
        """The codes for a missing value of each column. Those under None hold for every column."""
        if isinstance(self.missing, Mapping):
            return {name: _spelled(codes) for name, codes in self.missing.items()}
        found: dict[str | None, list[str]] = {}
        for name, _, code in (item.rpartition("=") for item in _spelled(self.missing)):
            found.setdefault(name.strip() or None, []).append(code.strip())
        return found

    @property
    def codes_by_column(self) -> dict[str, list[str]]:
        """Those that are declared for one column alone."""
        return {name: codes for name, codes in self._codes.items() if name is not None}

    @property
    def named(self) -> list[str]:
        return list(dict.fromkeys([*(self.columns or []), *self.numbers, *self.text, *self.codes_by_column]))

    def see(self, header: list[str]) -> list[str]:
        """Show `more` the header, and return the further columns that it names."""
        self.further = dict(self.more(header))
        return list(self.further)

    def role(self, name: str) -> Role:
        """What a column of text is wanted as."""
        if name in self.numbers or self.further.get(name, False):
            return "numbers"
        return "labels" if name in self.text or self.further.get(name) is False else None

    def codes(self, name: str) -> list[str]:
        """A column's codes for a missing value."""
        return self._codes.get(str(name), []) + self._codes.get(None, [])


def _spelled(codes: Any) -> list[str]:
    return [label_text(code).strip() for code in as_list(codes)]


def _converted(table: Sheet, own_name: str, asked: WantedColumns, name: str, as_text: bool = False) -> Converted:
    column = table.columns[own_name]
    if isinstance(column, Constant):
        one = _converted(Sheet({own_name: column.cell}, table.lines[:1], separator=","), own_name, asked, name, as_text)
        return one._replace(cells=_as_series(one.cells).new_from_index(0, column.size))
    codes = with_labelled_codes(column, asked.codes(name))
    numeric = asked.role(name) == "numbers"
    labels = as_text or name in asked.text or (asked.further.get(name) is False and column.is_text)
    if (
        series := column.in_bulk("numbers" if numeric else "labels" if labels else None, codes, asked.decimal)
    ) is not None:
        return Converted(series, {}, DOUBLE)
    if numeric or labels:
        check_formulas(table, own_name, codes)
    if numeric or (not labels and holds_numbers(column, codes)):
        cells, codebook = as_numbers(table, own_name, codes, asked.decimal), codebook_of_numbers(column)
    else:
        cells, codebook = as_labels(column, codes)
    return Converted(cells, codebook, column.precision)


def _as_series(cells: Any) -> Any:
    import polars as pl

    if isinstance(cells, pl.Series):
        return cells
    return pl.Series("", cells.tolist(), pl.String) if cells.dtype == object else pl.Series(cells, nan_to_null=True)


def _first_word(cells: Any) -> str | None:
    """The first label that is no number at all. Codes with leading zeros are not such words."""
    return next(
        (cell for cell in cells.drop_nulls().unique(maintain_order=True) if not NUMBER["."].fullmatch(cell)), None
    )


def _widest(kinds: set[Any]) -> Any:
    import polars as pl

    return pl.Int32 if kinds <= {pl.Int8, pl.Int16, pl.Int32} else pl.Float64


def _of_parts(table: Sheet, own_name: str, asked: WantedColumns, name: str) -> Converted:
    """Each file's cells follow that file's own conventions. Their kinds must then agree."""
    import polars as pl

    def of_file(file: str, as_text: bool = False) -> Converted:
        try:
            one = _converted(table.parts[file], own_name, asked, name, as_text)
        except InputError as error:
            raise type(error)(f"{file}: {error}") from error
        return one._replace(cells=_as_series(one.cells))

    parts = {file: of_file(file) for file, sheet in table.parts.items() if len(sheet.lines)}
    filled = {file: part.cells for file, part in parts.items() if part.cells.null_count() < len(part.cells)}
    numbers = [file for file, cells in filled.items() if cells.dtype.is_numeric()]
    labels = [file for file in filled if file not in numbers]
    for file in labels if numbers else []:
        word = _first_word(filled[file])
        if word is not None or not all(table.parts[one].columns[own_name].is_text for one in numbers):
            raise InputError(
                f"The column {name!r} holds numbers in {numbers[0]}, but text in {file}, such as "
                f"{word or filled[file].drop_nulls()[0]!r}. Give it one type in all the files, or declare a code with "
                "`missing=`."
            )
    parts |= {file: of_file(file, as_text=True) for file in numbers if labels}  # Only some of the codes start with 0.
    kinds = {parts[file].cells.dtype for file in filled or parts}
    kind = kinds.pop() if len(kinds) == 1 else _widest(kinds) if numbers and not labels else pl.String
    precisions = {part.precision for part in parts.values()}
    cells = pl.concat([part.cells.cast(kind).alias(name) for part in parts.values()], rechunk=True)
    order = {label: code for part in parts.values() for label, code in part.codebook.items()}
    return Converted(cells, order, precisions.pop() if len(precisions) == 1 else DOUBLE)


def converted(table: Sheet, own_name: str, name: str, asked: WantedColumns) -> Converted:
    """The table's column `own_name`, which the user calls `name`, as numbers or as labels."""
    if not table.parts:
        return _converted(table, own_name, asked, name)
    if not table.columns[own_name].value_labels:
        return _of_parts(table, own_name, asked, name)
    parts = {file: sheet.columns[own_name] for file, sheet in table.parts.items() if len(sheet.lines)}
    by_code = matched_by_code(name, parts, table.columns[own_name])
    codes = [code for part in parts.values() for code in with_labelled_codes(part, asked.codes(name))]
    return _converted(
        Sheet({own_name: by_code}, table.lines), own_name, replace(asked, missing={str(name): codes}), name
    )
