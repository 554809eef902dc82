"""Several files with the same columns, as one table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sppb.files.labels import distinct_cells, spelled
from sppb.files.opening.plain_file import Source
from sppb.files.precision import DOUBLE
from sppb.files.sheet import TEXT, Code, Column, Names, Request, Sheet, folded, text_array
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn


class StackedColumn(Column):
    """The cells of all the parts, as the keys of a join need them. Any other use converts each part on its own."""

    def __init__(self, parts: list[Column]) -> None:
        self.parts, precisions = parts, {part.precision for part in parts}
        object.__setattr__(self, "value_labels", {k: v for part in parts for k, v in part.value_labels.items()})
        object.__setattr__(self, "precision", precisions.pop() if len(precisions) == 1 else DOUBLE)

    @cached_property
    def numbers(self) -> Floats | None:  # type: ignore[override]
        numbers: list[Any] = [part.numbers for part in self.parts]
        return None if any(one is None for one in numbers) else np.concatenate(numbers)

    @cached_property
    def text(self) -> np.ndarray | None:  # type: ignore[override]
        if not any(part.is_text for part in self.parts):
            return None
        return np.concatenate(list(map(_as_text, self.parts)))


def _as_text(column: Any) -> np.ndarray:
    return column.text if column.is_text else text_array(spelled(column, one) for one in column.numbers.tolist())


def matched_by_code(name: str, parts: Mapping[str, Column], stacked: Column) -> Column:
    """The stacked cells of a column with value labels, in which a code has the first label that any file gives it."""
    labels: dict[Code, str] = {}
    coded: dict[str, Code] = {}
    for file, part in parts.items():
        own = {code if stacked.text is None else spelled(part, code): text for code, text in part.value_labels.items()}
        for code, label in own.items():
            if label and label != labels.get(code) and own.get(coded.get(label, code)) != label:
                raise InputError(
                    f"In {file}, the label {label!r} of the column {name!r} has another code than in the files before "
                    "it. Recode it there."
                )
        coded = {label: code for code, label in own.items()} | coded
        labels = own | labels
    differing = []
    for file, part in parts.items():
        for cell in distinct_cells(part)[0]:
            common, own_label = (
                labels.get(cell if stacked.text is None else spelled(part, cell)),
                part.value_labels.get(cell),
            )
            if common not in (None, own_label):
                there = "has no label" if own_label is None else f"is {own_label!r}"
                differing.append(f"{spelled(part, cell)} is {common!r}, which {there} in {file}")
    if differing:
        warn(
            f"The files label the column {name!r} differently, and were matched by code: {listing(differing)}.",
            SppbWarning,
        )
    return Column(stacked.text, stacked.numbers, value_labels=labels, precision=stacked.precision)


class Constant(Column):
    """A column that a part's path gives it. `cell` is that column for one row."""

    def __init__(self, text: str, size: int) -> None:
        self.cell, self.size = Column(np.array([text], TEXT)), size
        object.__setattr__(self, "text", np.broadcast_to(np.array(text, TEXT), size))
        object.__setattr__(self, "value_labels", {})


def _require_same(first: Source, part: Source, ours: Iterable[str], theirs: Iterable[str], source: Source) -> None:
    names = [{folded(name): name for name in some if name} for some in (ours, theirs)]
    for (has, own), (lacks, other) in [((first, names[0]), (part, names[1])), ((part, names[1]), (first, names[0]))]:
        if absent := [name for key, name in own.items() if key not in other]:
            remedy = "Rename or add it there, or name only the columns that the files share."
            if source.kind == "folder":
                remedy = f"If they are different tables, name one, as {first.name}. If not, choose them by a pattern."
            raise InputError(f"{lacks.name} has no column {absent[0]!r}, which {has.name} has. {remedy}")


def load_parts(source: Source, request: Request, load: Callable[[Source, Request], Sheet]) -> Sheet:
    """Columns are matched by name. Files that were only found together must agree in all of theirs."""
    first, headers = source.parts[0], []

    def needed(header: list[str]) -> list[str]:
        names = [*([] if request.joined else request.wanted), *request.more(header)]
        taken = set(map(folded, names))
        return [*names, *(name for name in header if request.everything and name and folded(name) not in taken)]

    def sheet_of(part: Source) -> Sheet:
        constants: dict[str, str] = {}

        def from_header(own: list[str]) -> list[str]:
            inside, outside = Names(own), Names([name for name in part.constants if name not in Names(own)])
            headers.append(header := [*own, *outside.all])
            if source.file_column and source.file_column in inside:
                raise InputError(f"{part.name} has a column {source.file_column!r}. Give `file_column=` a new name.")
            if part is not first and source.kind == "folder":
                _require_same(first, part, headers[0], header, source)
            theirs, names = [name for name in needed(header) if name in inside or name in outside], needed(headers[0])
            if part is not first:
                _require_same(first, part, names, theirs, source)
            elif absent := [name for name in names if name not in theirs]:
                raise InputError(f"{part.name}: {unknown_name('column', absent[0], filter(None, header))}")
            constants.update({name: part.constants[outside.spelling(name)] for name in names if name in outside})
            return [name for name in names if name not in constants]

        own = request._replace(name=part.name, kind=part.kind, sheet=part.sheet, parsed=None)
        sheet = load(part, own._replace(more=from_header, joined=True, everything=request.everything and part is first))
        sheet.columns.update({name: Constant(text, len(sheet.lines)) for name, text in constants.items()})
        return sheet

    sheets: dict[str, Sheet] = {}
    for part in source.parts:
        sheets[part.name] = sheet_of(part)
        limits.check_rows(size := sum(len(sheet.lines) for sheet in sheets.values()))
    return Sheet(
        _stacked([sheet for sheet in sheets.values() if len(sheet.lines)]), np.arange(1, size + 1), parts=sheets
    )


def _stacked(sheets: Sequence[Sheet]) -> dict[str, Column]:
    names = [name for name in sheets[0].columns if all(name in sheet.columns for sheet in sheets)] if sheets else []
    return {name: StackedColumn([sheet.columns[name] for sheet in sheets]) for name in names}
