"""R's .rds and .rda files."""

import dataclasses
import functools
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sppb.files.encodings import is_known, unknown_encoding
from sppb.files.opening.plain_file import blaming_the_file, cut_short
from sppb.files.sheet import Column, Request, Sheet, choose_columns, choose_sheet
from sppb.files.statistical.r_columns import VECTORS, column_of
from sppb.files.statistical.r_objects import RObject, entries
from sppb.support import limits
from sppb.support.errors import InputError, SppbWarning, listing, warn
from sppb.support.optional import optional

TYPES = {"VEC": "a list", "CLO": "a function", "ENV": "an environment", "NILVALUE": "NULL", "CPLX": "complex numbers"}
SAVE_A_TABLE = "In R, make a data frame of the data and save that with saveRDS()."


class Field(NamedTuple):
    """A column of the table. A matrix in a data frame gives several, each from its own `start`."""

    name: str
    vector: RObject
    start: int = 0


def _parse(file: Path, request: Request) -> Any:
    parser = optional("rdata.parser", "files")
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of suffixes, and of tags in code.
            return parser.parse_data(file.read_bytes(), expand_altrep=False)
    except IndexError as error:
        raise cut_short(request.name) from error
    except (NotImplementedError, RecursionError) as error:
        raise InputError(f"{request.name} holds an R object that cannot be read ({error}). {SAVE_A_TABLE}") from error


def _encodings(declared: str | None, given: str | None) -> list[str]:
    """Those to try on a string without a mark. Version 3 of the format declares that of the session that saved it."""
    if given and not is_known(given):
        raise unknown_encoding(given)
    native = [declared] if declared and is_known(declared) else []
    return [given] if given else list(dict.fromkeys([*native, "utf-8", "cp1252"]))


def _is_table(thing: RObject) -> bool:
    return thing.type == "VEC" and "data.frame" in thing.words("class")


def _described(thing: RObject) -> str:
    if classes := thing.words("class"):
        return f"an object of class {classes[0]}"
    if thing.attribute("dim") is not None:
        return "a matrix"
    return "a vector" if thing.type in VECTORS else TYPES.get(thing.type, "an R object")


def _chosen_object(objects: dict[str, RObject], request: Request) -> RObject:
    """The objects of an .rda file are in no telling order, so the first of several tables is not assumed."""
    tables = [name for name, thing in objects.items() if _is_table(thing)]
    if request.sheet in objects:
        return objects[str(request.sheet)]
    if not tables:
        held = listing([f"{name} ({_described(thing)})" for name, thing in objects.items()]) or "nothing"
        raise InputError(f"{request.name} has no data frame: it holds {held}. {SAVE_A_TABLE}")
    if request.sheet is None and len(tables) > 1:
        raise InputError(
            f"{request.name} holds several tables: {listing(tables, 20)}. Name one with `sheet=`, or as "
            f"{request.name}/{tables[0]}."
        )
    return objects[choose_sheet(tables, request, "table")[0]]


def _table(file: Path, request: Request) -> RObject:
    parsed = _parse(file, request)
    encodings = _encodings(parsed.extra.encoding, request.encoding)
    if request.kind == "rda":
        table = _chosen_object(dict(entries(parsed.object, encodings)), request)
    else:
        table = RObject(parsed.object, encodings)
    if not _is_table(table):
        what = request.name if request.sheet is None else f"{request.sheet!r} in {request.name}"
        is_design = {"survey.design", "svyrep.design"} & set(table.words("class"))
        remedy = "In R, save its data: saveRDS(design$variables, ...)." if is_design else SAVE_A_TABLE
        raise InputError(f"{what} is {_described(table)}, not a data frame. {remedy}")
    return table


def _row_count(table: RObject) -> int:
    """R stores the row names 1 to n as NA and n, with either sign."""
    names = table.attribute("row.names")
    if names is None:
        return max((vector.size() for vector in table.items() if vector.type in VECTORS), default=0)
    if names.type == "INT" and names.size() == 2 and np.isnan(names.numbers()[0]):
        return abs(int(names.numbers()[1]))
    return names.size()


def _fields(name: str, vector: RObject, rows: int) -> list[Field]:
    """A matrix's columns are named as write.csv names them: w.1, w.2, or by their own names after the point."""
    shape = vector.attribute("dim")
    if vector.type not in VECTORS or shape is None or shape.size() != 2 or (width := int(shape.numbers()[1])) == 1:
        return [Field(name, vector)]
    margins = vector.attribute("dimnames")
    titles = None if margins is None else margins.items()[1]
    suffixes = titles.strings() if titles is not None and titles.type == "STR" else range(1, width + 1)
    return [Field(f"{name}.{suffix}", vector, k * rows) for k, suffix in enumerate(suffixes)]


def _is_plain(field: Field, rows: int) -> bool:
    """Whether there is one number or text for each row."""
    if field.vector.type not in VECTORS:
        return False
    shape = field.vector.attribute("dim")
    is_matrix = shape is not None and shape.size() == 2 and shape.numbers()[0] == rows
    return bool(is_matrix) or field.vector.size() == rows


def _rows_of(column: Column, start: int, rows: int) -> Column:
    text, numbers = (None if cells is None else cells[start : start + rows] for cells in (column.text, column.numbers))
    return dataclasses.replace(column, text=text, numbers=numbers)


def _without_nested(chosen: dict[str, Field], rows: int, request: Request) -> dict[str, Field]:
    """A column of lists is an error if it was asked for, and is otherwise left out."""
    nested = [name for name, field in chosen.items() if not _is_plain(field, rows)]
    fault = "not one number or text for each row"
    for name in nested:
        if name in request.wanted or not request.everything:
            what = _described(chosen[name].vector)
            raise InputError(f"The column {name!r} of {request.name} is {what}, {fault}. Convert it in R.")
    if nested:
        warn(f"These columns of {request.name} hold {fault}, and are left out: {listing(nested)}.", SppbWarning)
    return {name: field for name, field in chosen.items() if name not in nested}


def load(file: Path, request: Request) -> Sheet:
    with blaming_the_file(request.name):
        kept = {} if request.parsed is None else request.parsed
        table = kept["table"] = kept.get("table") or _table(file, request)
        limits.check_rows(rows := _row_count(table))
        vectors = zip(table.words("names"), table.items(), strict=True)
        fields = [field for name, vector in vectors for field in _fields(name, vector, rows)]
        if request.joined:  # A join needs every column of the header that it is shown.
            fields = [field for field in fields if _is_plain(field, rows)]
        places = choose_columns([field.name for field in fields], request)
        chosen = _without_nested({name: fields[k] for name, k in places.items()}, rows, request)
        whole = functools.cache(column_of)
        columns = {name: _rows_of(whole(field.vector), field.start, rows) for name, field in chosen.items()}
        kept.clear()
    return Sheet(columns, np.arange(1, rows + 1))
