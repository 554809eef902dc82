"""R's .rds and .rda files."""

import dataclasses
import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from sppb.files.opening.plain_file import Source, cut_short
from sppb.files.sheet import Reader, Request, Sheet, choose_sheet, folded
from sppb.files.statistical.r_columns import VECTORS, column_of
from sppb.files.statistical.r_objects import RObject, entries
from sppb.files.text.decoding import checked_encoding, is_known
from sppb.support import limits
from sppb.support.errors import InputError, listing
from sppb.support.optional import optional

TYPES = {"VEC": "a list", "CLO": "a function", "ENV": "an environment", "NILVALUE": "NULL", "CPLX": "complex numbers"}
SAVE_A_TABLE = "In R, make a data frame of the data and save that with saveRDS()."


class Field(NamedTuple):
    """A column of the table. A matrix in a data frame gives several, each from its own `start`."""

    name: str
    vector: RObject
    start: int = 0


def _parse(source: Source) -> Any:
    parser = optional("rdata.parser", "files")
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of suffixes, and of tags in code.
            return parser.parse_data(source.file.read_bytes(), expand_altrep=False)
    except IndexError as error:
        raise cut_short(source.name) from error
    except (NotImplementedError, RecursionError) as error:
        raise InputError(f"{source.name} holds an R object that cannot be read ({error}). {SAVE_A_TABLE}") from error


def _encodings(declared: str | None, given: str | None) -> list[str]:
    """Those to try on a string without a mark. Version 3 of the format declares that of the session that saved it."""
    native = [declared] if declared and is_known(declared) else []
    return [checked_encoding(given)] if given else list(dict.fromkeys([*native, "utf-8", "cp1252"]))


def _is_table(thing: RObject) -> bool:
    return thing.type == "VEC" and "data.frame" in thing.words("class")


def _described(thing: RObject) -> str:
    if classes := thing.words("class"):
        return f"an object of class {classes[0]}"
    if thing.attribute("dim") is not None:
        return "a matrix"
    return "a vector" if thing.type in VECTORS else TYPES.get(thing.type, "an R object")


def _chosen_object(objects: dict[str, RObject], source: Source) -> RObject:
    """The objects of an .rda file are in no telling order, so the first of several tables is not assumed."""
    tables = [name for name, thing in objects.items() if _is_table(thing)]
    if source.sheet in objects:
        return objects[str(source.sheet)]
    if not tables:
        held = listing([f"{name} ({_described(thing)})" for name, thing in objects.items()]) or "nothing"
        raise InputError(f"{source.name} has no data frame: it holds {held}. {SAVE_A_TABLE}")
    if source.sheet is None and len(tables) > 1:
        raise InputError(
            f"{source.name} holds several tables: {listing(tables, 20)}. Name one with `sheet=`, or as "
            f"{source.name}/{tables[0]}."
        )
    return objects[choose_sheet(tables, source.sheet, "table")[0]]


def _table(source: Source, encoding: str | None) -> RObject:
    parsed = _parse(source)
    encodings = _encodings(parsed.extra.encoding, encoding)
    if source.kind == "rda":
        table = _chosen_object(dict(entries(parsed.object, encodings)), source)
    else:
        table = RObject(parsed.object, encodings)
    if not _is_table(table):
        what = source.name if source.sheet is None else f"{source.sheet!r} in {source.name}"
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


def open_table(source: Source, request: Request) -> Reader:
    table = _table(source, request.encoding)
    limits.check_rows(rows := _row_count(table))
    vectors = zip(table.words("names"), table.items(), strict=True)
    fields = [field for name, vector in vectors for field in _fields(name, vector, rows)]
    plain = [field for field in fields if _is_plain(field, rows)]
    nested = {
        folded(field.name): f"The column {field.name!r} of {source.name} is {_described(field.vector)}, not one number "
        "or text for each row. Convert it in R."
        for field in fields
        if not _is_plain(field, rows)
    }

    def read(places: list[int]) -> Sheet:
        whole, columns = functools.cache(column_of), []
        for _, vector, start in (plain[place] for place in places):
            columns.append(dataclasses.replace(whole(vector), cells=whole(vector).cells.slice(start, rows)))
        return Sheet(columns, range(1, rows + 1))

    return Reader([field.name for field in plain], read, unreadable=nested)
