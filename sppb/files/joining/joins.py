"""Reading several files as one table: which file gives each column."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import polars as pl

from sppb.files.conversion import Columns, Converted, WantedColumns, converted
from sppb.files.joining.keys import comparable
from sppb.files.joining.partners import Part, choose_keys, match_rows
from sppb.files.opening.parts import Parts
from sppb.files.precision import DOUBLE
from sppb.files.sheet import Request, folded
from sppb.files.stacking import Stack, common_type, united
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn

ROUNDING = 1e-14  # Text and workbooks often keep only 15 digits of a number.


class Origin(NamedTuple):
    """A column of one file. `full_name`, as in people.age, tells it from another file's of the same name."""

    part: Part
    own: str
    full_name: str


def _short_names(tables: Sequence[Parts]) -> list[str]:
    """Each file's name without its suffixes, or its sheet's. If any two are alike, file1, file2 and so on."""
    names = [str(table.sources[0].sheet or PurePath(table.name).name.partition(".")[0]) for table in tables]
    names = [re.sub(r"\W+", "_", name) for name in names]
    return names if len(set(map(folded, names))) == len(names) else [f"file{k + 1}" for k in range(len(names))]


def _shared(parts: dict[str, Part]) -> list[str]:
    """The full names of the first file's columns that a joined file has too, and not as its key."""
    (short, first), *others = parts.items()
    twice = {folded(name) for _, part in others for name in part.names.all if all(k.own != name for k in part.keys)}
    return [f"{short}.{name}" for name in first.names.all if name and folded(name) in twice]


def _origins(name: str, parts: dict[str, Part], header: list[str]) -> list[Origin]:
    """The columns that a name could mean. A joined file's key gives way to an earlier column of its name."""
    origins: list[Origin] = []
    for short, part in parts.items():
        if name in part.names:
            own = part.names.spelling(name)
            if not (origins and any(key.own == own for key in part.keys)):
                origins.append(Origin(part, own, f"{short}.{own}"))
    if origins:
        return origins
    prefix, _, column = name.partition(".")
    for short, part in parts.items():
        if column and folded(prefix) == folded(short) and column in part.names:
            own = part.names.spelling(column)
            return [Origin(part, own, f"{short}.{own}")]
    raise InputError(unknown_name("column", name, filter(None, header)))


def _plan(parts: dict[str, Part], header: list[str], named: list[str], everything: bool) -> dict[str, list[Origin]]:
    """The origins of each column to return, in the order of the files and of their columns."""
    plan = {name: _origins(name, parts, header) for name in named}
    if everything:
        # A column that is asked for by its full name does not stand in for the other files' columns of that name.
        taken = {tuple(origins) for origins in plan.values()}
        rest = {name: _origins(name, parts, header) for name in header if name}
        plan |= {name: origins for name, origins in rest.items() if tuple(origins) not in taken}
    order = list(parts.values())

    def place(name: str) -> tuple[int, int]:
        part, own, _ = plan[name][0]
        return order.index(part), part.names.place(own)

    return {name: plan[name] for name in sorted(plan, key=place)}


def _key_columns(parts: Sequence[Part]) -> list[tuple[Part, str]]:
    return [column for part in parts for key in part.keys for column in [(part, key.own), (key.earlier, key.theirs)]]


def _aligned(origin: Origin, name: str, asked: WantedColumns) -> Converted:
    """A file's column, with a cell for each row of the first file."""
    try:
        column = converted(origin.part.columns[origin.own], name, asked)
    except InputError as error:
        raise type(error)(f"{origin.part.name}: {error}") from error
    return column._replace(cells=column.cells.gather(origin.part.rows))


def _same_cells(first: Origin, second: Origin, a: Converted, b: Converted) -> pl.Series:
    """The rows in which two files' columns hold the same, as far as both can store it."""
    if a.cells.dtype.is_numeric() and b.cells.dtype.is_numeric():
        x, y = (b.precision.stored(a.precision.stored(one.cells.cast(pl.Float64).to_numpy())) for one in (a, b))
        return pl.Series(np.isclose(x, y, rtol=ROUNDING, atol=0, equal_nan=True))
    same = a.cells.cast(pl.String).eq_missing(b.cells.cast(pl.String))
    stored = [origin.part.stored(origin.own) for origin in (first, second)]
    if not same.all() and not all(column.value_labels for column in stored):
        # One file may have the labels of codes that the other has bare.
        ours, theirs = comparable(stored[0], stored[1])
        same |= ours.gather(first.part.rows).eq_missing(theirs.gather(second.part.rows))
    return same


def _disagreement(origins: Sequence[Origin], versions: Sequence[Converted]) -> str | None:
    """Where the files differ on a column that several of them have."""
    for j, k in combinations(range(len(origins)), 2):
        first, second = origins[j].part, origins[k].part
        in_both = first.rows.is_not_null() & second.rows.is_not_null()
        if count := (in_both & ~_same_cells(origins[j], origins[k], versions[j], versions[k])).sum():
            return f"{first.name} and {second.name}, and differs in {count:,} row{'s' * int(count > 1)}"
        would_be_merged = j == 0 and (first.rows.is_null() & second.rows.is_not_null()).any()
        if would_be_merged and versions[j].cells.dtype.is_numeric() != versions[k].cells.dtype.is_numeric():
            return f"{first.name} and {second.name}, as labels in one and as numbers in the other"
    return None


def _merged(origins: Sequence[Origin], versions: Sequence[Converted]) -> Converted:
    """The earliest of some columns that agree, with the rows that only a later one has."""
    merged, lacking = versions[0], origins[0].part.rows.is_null()
    for origin, version in zip(origins[1:], versions[1:], strict=True):
        if (filled := lacking & origin.part.rows.is_not_null()).any():
            codebook = merged.codebook | {k: code for k, code in version.codebook.items() if k not in merged.codebook}
            precision = merged.precision if merged.precision == version.precision else DOUBLE
            kind = common_type([merged.cells, version.cells])
            merged = Converted(version.cells.cast(kind).zip_with(filled, merged.cells.cast(kind)), codebook, precision)
            lacking &= ~filled
    return merged


def _gather(plan: dict[str, list[Origin]], named: set[str], asked: WantedColumns) -> Columns:
    table, doubled = Columns(), []
    uses = Counter((part, own) for origins in plan.values() for part, own, _ in origins)
    for name, origins in plan.items():
        versions = [_aligned(origin, name, asked) for origin in origins]
        full_names = [origin.full_name for origin in origins]
        if (where := _disagreement(origins, versions)) is None:
            table.add(name, _merged(origins, versions))
        elif name in named:
            raise InputError(
                f"The column {name!r} is in both {where}. Ask for {' or '.join(map(repr, full_names))} instead, or "
                "add it to `on=` if it is part of the key."
            )
        else:
            doubled += full_names
            for full_name, version in zip(full_names, versions, strict=True):
                if full_name not in named:
                    table.add(full_name, version)
        for part, own, _ in origins:
            uses[part, own] -= 1
            if not uses[part, own]:
                del part.columns[own]  # So a wide file is not held twice.
    if doubled:
        warn(f"Columns of one name differ between the files, and are kept apart as {listing(doubled)}.", SppbWarning)
    return table


def read_joined(tables: Sequence[Parts], request: Request, on: Sequence[str], asked: WantedColumns) -> Columns:
    """The first file's rows, with the wanted columns of all the files."""
    if not all(isinstance(given, str) for given in on):
        raise InputError("`on=` takes the names of columns. Write 'A=B' for a key that the files name differently.")
    # Only the keys help to find a header: a name that is wanted from one file could be a cell of another.
    request = request._replace(wanted=[side for given in on for side in given.split("=")])
    parts = [Part(Stack(table, request)) for table in tables]
    choose_keys(parts, on)

    header = united([part.names for part in parts])
    by_name = dict(zip(_short_names(tables), parts, strict=True))
    named = [*asked.named, *asked.see(header + _shared(by_name))]
    plan = _plan(by_name, header, named, asked.columns is None)
    needed = _key_columns(parts) + [(part, own) for origins in plan.values() for part, own, _ in origins]
    for part in parts:
        part.columns = part.stack.read(list(dict.fromkeys(own for owner, own in needed if owner is part)))

    first, *others = parts
    first.rows = pl.int_range(first.stack.size, eager=True)
    for part in others:
        match_rows(first, part, asked.codes_by_column)
    table = _gather(plan, set(named), asked)
    table.header = header
    return table
