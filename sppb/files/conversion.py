"""From a file's columns to the arrays that were asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sppb.files.cells import as_numbers, check_formulas, holds_numbers
from sppb.files.labels import Codebook, as_labels, codebook_of_numbers, with_labelled_codes
from sppb.files.precision import DOUBLE, Precision
from sppb.files.sheet import Role, Sheet
from sppb.samples.design.variables import as_list
from sppb.samples.table import label_text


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
    """

    def __init__(self) -> None:
        super().__init__()
        self.sppb_codebook: dict[str, Codebook] = {}
        self.sppb_precision: dict[str, Precision] = {}
        self.header: list[str] = []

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
    more: Callable[[list[str]], Mapping[str, bool]]
    further: dict[str, bool] = field(default_factory=dict)

    @property
    def codes_by_column(self) -> dict[str, list[str]]:
        """The codes for a missing value that are declared for one column alone."""
        by_column = self.missing if isinstance(self.missing, Mapping) else {}
        return {name: _spelled(codes) for name, codes in by_column.items() if name is not None}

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
        return "labels" if name in self.text or name in self.further else None

    def codes(self, name: str) -> list[str]:
        """A column's codes for a missing value. In a mapping, those under None hold for every column."""
        if isinstance(self.missing, Mapping):
            return _spelled(self.missing.get(name)) + _spelled(self.missing.get(None))
        return _spelled(self.missing)


def _spelled(codes: Any) -> list[str]:
    return [label_text(code).strip() for code in as_list(codes)]


def converted(table: Sheet, own_name: str, name: str, asked: WantedColumns) -> Converted:
    """The table's column `own_name`, which the user calls `name`, as numbers or as labels."""
    column = table.columns[own_name]
    codes = with_labelled_codes(column, asked.codes(name))
    if (series := column.in_bulk(asked.role(name), codes, asked.decimal)) is not None:
        return Converted(series, {}, DOUBLE)
    numeric = asked.role(name) == "numbers"
    labels = name in asked.text or (name in asked.further and column.text is not None)
    if numeric or labels:
        check_formulas(table, own_name, codes)
    if numeric or (not labels and holds_numbers(column, codes)):
        cells, codebook = as_numbers(table, own_name, codes, asked.decimal), codebook_of_numbers(column)
    else:
        cells, codebook = as_labels(column, codes)
    return Converted(cells, codebook, column.precision)
