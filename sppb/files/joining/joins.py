"""Reading several files as one table: which file gives each column."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from sppb.files.conversion import Columns, Converted, WantedColumns, converted
from sppb.files.joining.keys import ABSENT, numbered_alike
from sppb.files.joining.partners import Part, at_rows, choose_keys, match_rows
from sppb.files.loading import header_of, load
from sppb.files.opening.plain_file import Source
from sppb.files.precision import DOUBLE
from sppb.files.sheet import Names, Request, Role, folded
from sppb.support.arrays import Bools
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn

ROUNDING = 1e-14  # Text and workbooks often keep only 15 digits of a number.


class Origin(NamedTuple):
    """A column of one file. `full_name`, as in people.age, tells it from another file's of the same name."""

    part: Part
    own: str
    full_name: str


def _short_names(sources: Sequence[Source]) -> list[str]:
    """Each file's name without its suffixes, or its sheet's. If any two are alike, file1, file2 and so on."""
    names = [str(source.sheet or PurePath(source.name).name.partition(".")[0]) for source in sources]
    names = [re.sub(r"\W+", "_", name) for name in names]
    return names if len(set(map(folded, names))) == len(names) else [f"file{k + 1}" for k in range(len(names))]


def _header(parts: Sequence[Part]) -> list[str]:
    header = list(parts[0].names.all)
    for k, part in enumerate(parts[1:], 1):
        header += [name for name in part.names.all if name and not any(name in other.names for other in parts[:k])]
    return header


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


def _load(part: Part, source: Source, request: Request, roles: dict[tuple[Part, str], Role]) -> None:
    own = {name: role for (owner, name), role in roles.items() if owner is part}
    part.table = load(source, request._replace(more=lambda header: list(own), role=own.get))


def _aligned(origin: Origin, name: str, asked: WantedColumns) -> Converted:
    """A file's column, with a cell for each row of the first file."""
    try:
        column = converted(origin.part.table, origin.own, name, asked)
    except InputError as error:
        raise type(error)(f"{origin.part.name}: {error}") from error
    cells = column.array
    return column._replace(cells=at_rows(cells, origin.part.rows, None if cells.dtype == object else np.nan))


def _same_cells(first: Origin, second: Origin, a: Converted, b: Converted) -> Bools:
    """The rows in which two files' columns hold the same, as far as both can store it."""
    if a.cells.dtype != object and b.cells.dtype != object:
        x, y = (b.precision.stored(a.precision.stored(column.cells.astype(np.float64))) for column in (a, b))
        return np.isclose(x, y, rtol=ROUNDING, atol=0, equal_nan=True)
    same = a.cells == b.cells
    stored = [origin.part.table.columns[origin.own] for origin in (first, second)]
    if not same.all() and not all(column.value_labels for column in stored):
        # One file may have the labels of codes that the other has bare.
        ours, theirs = numbered_alike(stored[0], stored[1])
        same |= ours[first.part.rows] == theirs[second.part.rows]
    return np.asarray(same)


def _disagreement(origins: Sequence[Origin], versions: Sequence[Converted]) -> str | None:
    """Where the files differ on a column that several of them have."""
    for k, second in enumerate(origins):
        for j, first in enumerate(origins[:k]):
            in_both = (first.part.rows != ABSENT) & (second.part.rows != ABSENT)
            if count := np.count_nonzero(in_both & ~_same_cells(first, second, versions[j], versions[k])):
                return f"{first.part.name} and {second.part.name}, and differs in {count:,} row{'s' * int(count > 1)}"
            only_second = (origins[0].part.rows == ABSENT) & (second.part.rows != ABSENT)
            if only_second.any() and (versions[0].cells.dtype == object) != (versions[k].cells.dtype == object):
                return f"{origins[0].part.name} and {second.part.name}, as labels in one and as numbers in the other"
    return None


def _merged(origins: Sequence[Origin], versions: Sequence[Converted]) -> Converted:
    """The earliest of some columns that agree, with the rows that only a later one has."""
    merged, lacking = versions[0], origins[0].part.rows == ABSENT
    for origin, version in zip(origins[1:], versions[1:], strict=True):
        if (filled := lacking & (origin.part.rows != ABSENT)).any():
            codebook = merged.codebook | {k: code for k, code in version.codebook.items() if k not in merged.codebook}
            precision = merged.precision if merged.precision == version.precision else DOUBLE
            merged = Converted(np.where(filled, version.cells, merged.cells), codebook, precision)
            lacking &= ~filled
    return merged


def _gather(plan: dict[str, list[Origin]], named: set[str], asked: WantedColumns) -> Columns:
    arrays, doubled = Columns(), []
    uses = Counter((part, own) for origins in plan.values() for part, own, _ in origins)
    for name, origins in plan.items():
        versions = [_aligned(origin, name, asked) for origin in origins]
        full_names = [origin.full_name for origin in origins]
        if (where := _disagreement(origins, versions)) is None:
            arrays.add(name, _merged(origins, versions))
        elif name in named:
            raise InputError(
                f"The column {name!r} is in both {where}. Ask for {' or '.join(map(repr, full_names))} instead, or "
                "add it to `on=` if it is part of the key."
            )
        else:
            doubled += full_names
            for full_name, version in zip(full_names, versions, strict=True):
                if full_name not in named:
                    arrays.add(full_name, version)
        for part, own, _ in origins:
            uses[part, own] -= 1
            if not uses[part, own]:
                del part.table.columns[own]  # So a wide file is not held twice.
    if doubled:
        warn(f"Columns of one name differ between the files, and are kept apart as {listing(doubled)}.", SppbWarning)
    return arrays


def read_joined(
    sources: Sequence[Source], requests: Sequence[Request], on: Sequence[str], asked: WantedColumns
) -> Columns:
    """The first file's rows, with the wanted columns of all the files."""
    if not all(isinstance(given, str) for given in on):
        raise InputError("`on=` takes the names of columns. Write 'A=B' for a key that the files name differently.")
    # Only the keys help to find a header: a name that is wanted from one file could be a cell of another.
    clues = [side for given in on for side in given.split("=")]
    requests = [request._replace(wanted=clues, everything=False, joined=True, parsed={}) for request in requests]
    files = list(zip(sources, requests, strict=True))
    parts = [Part(source.name, Names(header_of(source, request))) for source, request in files]
    choose_keys(parts, on)

    header, by_name = _header(parts), dict(zip(_short_names(sources), parts, strict=True))
    named = [*asked.named, *asked.see(header + _shared(by_name))]
    plan = _plan(by_name, header, named, asked.columns is None)
    roles: dict[tuple[Part, str], Role] = dict.fromkeys(_key_columns(parts), "labels")
    for name, origins in plan.items():
        for part, own, _ in origins:  # Text serves every purpose, should a column be read for two.
            roles[part, own] = "labels" if (part, own) in roles else asked.role(name)
    for part, (source, request) in zip(parts, files, strict=True):
        _load(part, source, request, roles)

    first, *others = parts
    first.rows = np.arange(len(first.table.lines))
    for part in others:
        match_rows(first, part, asked.codes_by_column)
    arrays = _gather(plan, set(named), asked)
    arrays.header = header
    return arrays
