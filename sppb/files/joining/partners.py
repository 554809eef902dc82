"""Finding the keys of a join, and each row's partner by them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sppb.files.cells import check_formulas
from sppb.files.joining import keys
from sppb.files.joining.keys import ABSENT
from sppb.files.sheet import Column, Names, Sheet, folded
from sppb.support.arrays import Ints
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn


@dataclass(eq=False)
class Part:
    """One file of a join. Once it is matched, `rows` holds its row for each row of the first file, or ABSENT."""

    name: str
    names: Names
    keys: list["Key"] = field(default_factory=list)
    table: Sheet = field(init=False)
    rows: Ints = field(init=False)


class Key(NamedTuple):
    """A joined file's column `own`, which must equal the column `theirs` of an earlier file."""

    earlier: Part
    theirs: str
    own: str


def _key(earlier: Sequence[Part], part: Part, given: str) -> Key | None:
    """What an entry of `on` means for this file, if anything. A=B may be written either way round."""
    left, _, right = (side.strip() for side in given.partition("="))
    for theirs, own in [(given, given), (left, right), (right, left)]:
        owner = next((other for other in earlier if theirs in other.names), None)
        if theirs and own and owner is not None and own in part.names:
            return Key(owner, owner.names.spelling(theirs), part.names.spelling(own))
    return None


def _only_shared_column(earlier: Sequence[Part], part: Part) -> str:
    shared = [name for name in part.names.all if name and any(name in other.names for other in earlier)]
    files = f"{part.name} and {' or '.join(other.name for other in earlier)}"
    if not shared:
        raise InputError(f"{files} share no column. Give `on=` the key's name in each, as A=B.")
    if len(shared) > 1:
        raise InputError(f"{files} share the columns {listing(shared, 20)}. Give `on=` those that make the key.")
    return shared[0]


def _unknown_key(parts: Sequence[Part], given: str) -> InputError:
    left, _, right = (side.strip() for side in given.partition("="))
    part, name = (parts[0], left) if left not in parts[0].names else (parts[-1], right or left)
    unknown = unknown_name("column", name, filter(None, part.names.all))
    return InputError(f"{part.name} lacks a key of `on=`. {unknown} If the files name it differently, write A=B.")


def choose_keys(parts: Sequence[Part], on: Sequence[str]) -> None:
    """Give each joined file those keys that both it and an earlier file have."""
    used = set()
    for k, part in enumerate(parts[1:], 1):
        found = {given: _key(parts[:k], part, given) for given in on or [_only_shared_column(parts[:k], part)]}
        part.keys = list(dict.fromkeys(key for key in found.values() if key))
        used |= {given for given, key in found.items() if key}
    if unused := [given for given in on if given not in used]:
        raise _unknown_key(parts, unused[0])
    for part in parts[1:]:
        if not part.keys:
            raise InputError(f"{part.name} has none of the keys {listing(on)}. Add its key to `on=`.")


def at_rows(cells: np.ndarray, rows: Ints, gap: object) -> np.ndarray:
    """The cells of these rows, with `gap` for a row that is ABSENT."""
    taken = cells[rows]
    taken[rows == ABSENT] = gap
    return taken


def _key_column(part: Part, name: str, codes: Sequence[str], other: Column) -> Column:
    column = part.table.columns[name]
    check_formulas(part.table, name, codes)
    if keys.lost_digits(column, other):
        raise InputError(
            f"{part.name} stores the key {name!r} in {column.precision.size} bytes, too few for all its digits, so "
            "rows could get the wrong partner. Make the file again with the key as text."
        )
    return column


def _numbered(part: Part, key: Key, codes_by_column: Mapping[str, list[str]]) -> tuple[Ints, Ints]:
    """One key's numbers, for the rows of the first file and for those of this one."""
    names = {folded(key.theirs), folded(key.own)}
    codes = [code for name, declared in codes_by_column.items() if folded(name) in names for code in declared]
    theirs = _key_column(key.earlier, key.theirs, codes, part.table.columns[key.own])
    own = _key_column(part, key.own, codes, theirs)
    their_numbers, own_numbers = keys.numbered_alike(theirs, own, codes)
    return at_rows(their_numbers, key.earlier.rows, ABSENT), own_numbers


def _own_keys(part: Part, rows: Ints) -> list[str]:
    return ["/".join(keys.shown(part.table.columns[key.own], row) for key in part.keys) for row in rows]


def _their_keys(part: Part, rows: Ints) -> list[str]:
    columns = [(key.earlier.table.columns[key.theirs], key.earlier.rows) for key in part.keys]
    return ["/".join(keys.shown(column, own_rows[row]) for column, own_rows in columns) for row in rows]


def _title(part: Part) -> str:
    return "/".join(key.own for key in part.keys)


def _check_no_repeats(first: Part, part: Part, theirs: Ints, own: Ints) -> None:
    numbers, places, counts = np.unique(own, return_index=True, return_counts=True)
    repeated = np.sort(places[(counts > 1) & (numbers != ABSENT)])
    if not len(repeated):
        return
    examples = listing(_own_keys(part, repeated[:5])) + (f" and {len(repeated) - 5:,} more" * (len(repeated) > 5))
    present = theirs[theirs != ABSENT]
    remedy = "Give `on=` all the columns that tell its rows apart, or remove the repeats"
    if len(np.unique(present)) == len(present):
        remedy += f". If it rightly has several rows for each, put it first and give {first.name} to `join=`"
    raise InputError(
        f"The join would repeat rows of {first.name}: {part.name} has more than one row for {_title(part)} "
        f"{examples}. {remedy}."
    )


def _no_match(first: Part, part: Part, theirs: Ints, own: Ints) -> InputError:
    their_examples = listing(list(dict.fromkeys(_their_keys(part, np.flatnonzero(theirs != ABSENT)[:3]))))
    own_examples = listing(_own_keys(part, np.flatnonzero(own != ABSENT)[:3]))
    return InputError(
        f"No row of {part.name} matches one of {first.name} on {_title(part)}. Its keys are "
        f"{own_examples or 'all missing'}, against {their_examples or 'only missing ones'} at the start of the other. "
        "Check `on=`, and that both files write the key alike, leading zeros included."
    )


def _counted(count: int, numbers: Ints, name: str) -> str:
    keyless = np.count_nonzero(numbers == ABSENT)
    aside = f" ({keyless:,} with a missing key)" if keyless else ""
    return f"{count:,} of the {len(numbers):,} rows of {name}{aside} {'has' if count == 1 else 'have'} no partner"


def _warn_of_lone_rows(first: Part, part: Part, theirs: Ints, own: Ints) -> None:
    unmatched = int(np.count_nonzero(part.rows == ABSENT))
    lost = len(own) - len(np.unique(part.rows[part.rows != ABSENT]))
    sentences = []
    if lost:
        sentences.append(
            f"{_counted(lost, own, part.name)} in {first.name}, so the join leaves {'it' if lost == 1 else 'them'} out."
        )
    if unmatched:
        sentences.append(
            f"{_counted(unmatched, theirs, first.name)} in {part.name}, so that file's columns are missing there."
        )
    if sentences:
        advice = f"Only the first file's rows are kept: if {part.name} holds the weights and the design, put it first."
        warn(" ".join([*sentences, advice]), SppbWarning)


def match_rows(first: Part, part: Part, codes_by_column: Mapping[str, list[str]]) -> None:
    """Set a joined file's `rows`. A missing key matches nothing."""
    theirs, own = keys.combined([_numbered(part, key, codes_by_column) for key in part.keys])
    _check_no_repeats(first, part, theirs, own)
    # The last place is the one that ABSENT indexes.
    row_of_key = np.full(max(theirs.max(), own.max()) + 2, ABSENT)
    row_of_key[own] = np.arange(len(own))
    row_of_key[ABSENT] = ABSENT
    part.rows = row_of_key[theirs]
    if (part.rows == ABSENT).all():
        raise _no_match(first, part, theirs, own)
    _warn_of_lone_rows(first, part, theirs, own)
