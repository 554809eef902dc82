"""From a file's columns to the numbers and labels that were asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from sppb.files.cells import as_numbers, check_formulas, is_number
from sppb.files.labels import Codebook, as_labels, codebook_of_numbers, with_labelled_codes
from sppb.files.precision import DOUBLE, Precision
from sppb.files.sheet import Column, Sheet
from sppb.files.stacking import Piece, appended, matched_by_code
from sppb.samples.design.variables import as_list
from sppb.samples.labels import label_text
from sppb.support.errors import InputError


class Converted(NamedTuple):
    cells: pl.Series
    codebook: Codebook
    precision: Precision


class Columns(dict[str, pl.Series]):
    """A file's columns by name.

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

    def codes(self, name: str) -> list[str]:
        """A column's codes for a missing value."""
        return self._codes.get(str(name), []) + self._codes.get(None, [])


def _spelled(codes: Any) -> list[str]:
    return [label_text(code).strip() for code in as_list(codes)]


def _converted(
    sheet: Sheet, column: Column, name: str, asked: WantedColumns, codes: list[str], as_text: bool = False
) -> Converted:
    must_be_numbers = name in asked.numbers or bool(asked.further.get(name))
    must_be_labels = as_text or name in asked.text or (asked.further.get(name) is False and column.is_text)
    if must_be_numbers or must_be_labels:
        check_formulas(sheet, column, name, codes)
    if must_be_numbers or not must_be_labels:
        if (numbers := as_numbers(sheet, column, name, codes, asked.decimal, must_be_numbers)) is not None:
            return Converted(numbers, codebook_of_numbers(column), column.precision)
    return Converted(*as_labels(column, codes), column.precision)


def _of_several_files(pieces: Sequence[Piece], name: str, asked: WantedColumns) -> Converted:
    """Each file's cells follow that file's own conventions. Their kinds must then agree."""

    def of_file(piece: Piece, as_text: bool = False) -> Converted:
        try:
            return _converted(piece.sheet, piece.column, name, asked, asked.codes(name), as_text)
        except InputError as error:
            raise type(error)(f"{piece.file}: {error}") from error

    parts = {piece.file: of_file(piece) for piece in pieces}
    filled = {file: part.cells for file, part in parts.items() if part.cells.null_count() < len(part.cells)}
    numeric = [piece for piece in pieces if piece.file in filled and filled[piece.file].dtype.is_numeric()]
    labelled = {file: cells for file, cells in filled.items() if not cells.dtype.is_numeric()}
    if numeric and labelled:
        for file, cells in labelled.items():
            labels = cells.drop_nulls().unique(maintain_order=True)
            word = next((label for label in labels if not is_number(label)), None)
            if word is not None or not all(piece.column.is_text for piece in numeric):
                raise InputError(
                    f"The column {name!r} holds numbers in {numeric[0].file}, but text in {file}, such as "
                    f"{word or labels[0]!r}. Give it one type in all the files, or declare a code with `missing=`."
                )
        # Only some of the files have codes that start with 0.
        parts |= {piece.file: of_file(piece, as_text=True) for piece in numeric}
    cells = appended([part.cells for part in parts.values()])
    codebook = {label: code for part in parts.values() for label, code in part.codebook.items()}
    precisions = {part.precision for part in parts.values()}
    return Converted(cells, codebook, precisions.pop() if len(precisions) == 1 else DOUBLE)


def converted(pieces: Sequence[Piece], name: str, asked: WantedColumns) -> Converted:
    """The column that the user calls `name`, as numbers or as labels."""
    if len(pieces) > 1 and not any(piece.column.value_labels for piece in pieces):
        return _of_several_files(pieces, name, asked)
    codes = [code for piece in pieces for code in with_labelled_codes(piece.column, asked.codes(name))]
    if len(pieces) == 1:
        return _converted(pieces[0].sheet, pieces[0].column, name, asked, codes)
    column = matched_by_code(name, pieces)
    return _converted(Sheet([], range(1, len(column.cells) + 1)), column, name, asked, codes)
