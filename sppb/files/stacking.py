"""The files that make up one table, whose columns are matched by name. A single file is the simplest case."""

import importlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from sppb.files.labels import as_text, spelled
from sppb.files.opening.parts import Parts
from sppb.files.opening.plain_file import Source, blaming_the_file
from sppb.files.precision import DOUBLE
from sppb.files.sheet import Code, Column, Names, Reader, Request, Sheet, folded
from sppb.support import limits
from sppb.support.errors import InputError, SppbWarning, listing, warn

# The module that reads each format is imported only when it is needed. The rest are the statistical packages'.
READERS = {"text": "text.delimited", "excel": "workbooks.excel", "parquet": "parquet"}
READERS |= dict.fromkeys(["rds", "rda"], "statistical.r_tables")


class Piece(NamedTuple):
    """What one file holds of a column."""

    file: str
    sheet: Sheet
    column: Column


class File:
    """An open file. Its `names` are those of its header, and then those of the columns that its path gives it."""

    def __init__(self, source: Source, request: Request) -> None:
        module = importlib.import_module(f"sppb.files.{READERS.get(source.kind, 'statistical.packages')}")
        with blaming_the_file(source.name):
            self.reader: Reader = module.open_table(source, request)
        self.name, self.own_names = source.name, Names(self.reader.header)
        self._constants = {name: text for name, text in source.constants.items() if name not in self.own_names}
        self.names = Names([*self.reader.header, *self._constants])

    def read(self, names: Sequence[str]) -> tuple[Sheet, dict[str, Column]]:
        places, width = {name: self.names.place(name) for name in names}, len(self.reader.header)
        inside = sorted({place for place in places.values() if place < width})
        with blaming_the_file(self.name):
            sheet = self.reader.read(inside)
        columns = dict(zip(inside, sheet.columns, strict=True))
        for place, text in enumerate(self._constants.values(), width):
            if place in places.values():
                columns[place] = Column(pl.Series([text], dtype=pl.Categorical).new_from_index(0, len(sheet.lines)))
        return sheet._replace(columns=[]), {name: columns[place] for name, place in places.items()}


def united(headers: Sequence[Names]) -> list[str]:
    """The first header, and then each name that a later one adds."""
    seen, added = set(map(folded, headers[0].all)), dict[str, str]()
    for name in (name for header in headers[1:] for name in header.all):
        if name and folded(name) not in seen:
            added.setdefault(folded(name), name)
    return [*headers[0].all, *added.values()]


class Stack:
    """Open files whose rows are appended. `names` are those in any of them, and `sheets` those read that have rows."""

    def __init__(self, parts: Parts, request: Request) -> None:
        self.name, self.files = parts.name, [File(source, request) for source in parts.sources]
        self.sheets: dict[File, Sheet] = {}
        self.names = Names(united([file.names for file in self.files]))
        for file in self.files:
            if parts.file_column and parts.file_column in file.own_names:
                raise InputError(f"{file.name} has a column {parts.file_column!r}. Give `file_column=` a new name.")
        if parts.found_together:
            remedy = (
                f"If they are different tables, name one, as {self.files[0].name}. If not, choose them by a pattern."
            )
            self._require_in_all(self.names.all, remedy)

    def _require_in_all(self, names: Iterable[str], remedy: str) -> None:
        for name in filter(None, names):
            has, lacks = ([file for file in self.files if (name in file.names) is side] for side in (True, False))
            if has and lacks:
                raise InputError(f"{lacks[0].name} has no column {name!r}, which {has[0].name} has. {remedy}")

    def require(self, names: Iterable[str]) -> None:
        """Refuse a column that only some of the files have."""
        self._require_in_all(names, "Rename or add it there, or name only the columns that the files share.")

    def chosen(self, named: Sequence[str], everything: bool) -> list[str]:
        """The named columns, with the others if `everything`, in the order of the first file."""
        reader = self.files[0].reader
        for name in named:
            if name not in self.names and (fault := reader.unreadable.get(folded(name))):
                raise InputError(fault)
        self.require([*named, *(self.names.all if everything else [])])
        places = {name: self.names.place(name, reader.hint) for name in named}
        if everything:
            if repeated := [name for name, count in Counter(self.names.all).items() if name and count > 1]:
                raise InputError(
                    f"{self.name} has several columns named {listing(repeated)}. Rename them, or read only the others."
                )
            if reader.unreadable:
                warn(f"Some columns are left out. {' '.join(reader.unreadable.values())}", SppbWarning)
            taken = set(places.values())
            places |= {name: place for place, name in enumerate(self.names.all) if name and place not in taken}
        return sorted(places, key=places.__getitem__)

    @property
    def size(self) -> int:
        return sum(len(sheet.lines) for sheet in self.sheets.values())

    def read(self, names: Sequence[str]) -> dict[str, list[Piece]]:
        self.require(names)
        pieces: dict[str, list[Piece]] = {name: [] for name in names}
        for file in self.files:
            sheet, columns = file.read(names)
            if len(sheet.lines):
                self.sheets[file] = sheet
                limits.check_rows(self.size)
                for name, column in columns.items():
                    pieces[name].append(Piece(file.name, sheet, column))
        if not self.size:
            raise InputError(f"{self.name} has only a header, and no rows of data.")
        return pieces


def common_type(parts: Sequence[pl.Series]) -> pl.DataType:
    """A type that holds the cells of all the parts. One in which all are missing has no say."""
    kinds = {part.dtype for part in parts if part.null_count() < len(part)} or {parts[0].dtype}
    if len(kinds) == 1:
        return kinds.pop()
    if kinds <= {pl.Int8, pl.Int16, pl.Int32}:
        return pl.Int32()
    return pl.Float64() if all(kind.is_numeric() for kind in kinds) else pl.String()


def appended(parts: Sequence[pl.Series]) -> pl.Series:
    kind = common_type(parts)
    return pl.concat([part.cast(kind) for part in parts], rechunk=True)


def stacked(pieces: Sequence[Piece]) -> Column:
    """The cells of all the files as they are stored, or as text if any of them are."""
    columns = [piece.column for piece in pieces]
    if len(columns) == 1:
        return columns[0]
    is_text, precisions = any(column.is_text for column in columns), {column.precision for column in columns}
    cells = appended([as_text(column) if is_text else column.cells for column in columns])
    labels = {code: label for column in columns for code, label in column.value_labels.items()}
    return Column(cells, value_labels=labels, precision=precisions.pop() if len(precisions) == 1 else DOUBLE)


def matched_by_code(name: str, pieces: Sequence[Piece]) -> Column:
    """The stacked cells of a column with value labels, in which a code has the first label that any file gives it."""
    whole = stacked(pieces)
    labels: dict[Code, str] = {}
    coded: dict[str, Code] = {}
    for file, _, part in pieces:
        own = {spelled(part, code) if whole.is_text else code: label for code, label in part.value_labels.items()}
        for code, label in own.items():
            if label and label != labels.get(code) and own.get(coded.get(label, code)) != label:
                raise InputError(
                    f"In {file}, the label {label!r} of the column {name!r} has another code than in the files before "
                    "it. Recode it there."
                )
        coded = {label: code for code, label in own.items()} | coded
        labels = own | labels
    differing = []
    for file, _, part in pieces:
        for cell in part.cells.drop_nulls().unique().sort():
            common, own_label = labels.get(spelled(part, cell) if whole.is_text else cell), part.value_labels.get(cell)
            if common not in (None, own_label):
                there = "has no label" if own_label is None else f"is {own_label!r}"
                differing.append(f"{spelled(part, cell)} is {common!r}, which {there} in {file}")
    if differing:
        warn(
            f"The files label the column {name!r} differently, and were matched by code: {listing(differing)}.",
            SppbWarning,
        )
    return replace(whole, value_labels=labels)
