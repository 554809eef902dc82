"""Finding the keys of a join, and each row's partner by them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from sppb.files.cells import check_formulas
from sppb.files.joining.keys import comparable, lost_digits
from sppb.files.labels import as_text
from sppb.files.sheet import Column, Names, folded
from sppb.files.stacking import Piece, Stack, stacked
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn


@dataclass(eq=False)
class Part:
    """One table of a join. Once it is matched, `rows` holds its row for each row of the first table, or null."""

    stack: Stack
    keys: list["Key"] = field(default_factory=list)
    columns: dict[str, list[Piece]] = field(init=False)
    rows: pl.Series = field(init=False)

    @property
    def name(self) -> str:
        return self.stack.name

    @property
    def names(self) -> Names:
        return self.stack.names

    def stored(self, name: str) -> Column:
        return stacked(self.columns[name])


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


def _compared(part: Part, key: Key, codes_by_column: Mapping[str, list[str]]) -> tuple[pl.Series, pl.Series]:
    """One key in a form that compares alike, for the rows of the first file and for those of this one."""
    names = {folded(key.theirs), folded(key.own)}
    codes = [code for name, declared in codes_by_column.items() if folded(name) in names for code in declared]
    theirs, own = key.earlier.stored(key.theirs), part.stored(key.own)
    for owner, name, column, other in [(key.earlier, key.theirs, theirs, own), (part, key.own, own, theirs)]:
        for piece in owner.columns[name]:
            check_formulas(piece.sheet, piece.column, name, codes)
        if lost_digits(column, other):
            raise InputError(
                f"{owner.name} stores the key {name!r} in {column.precision.size} bytes, too few for all its digits, "
                "so rows could get the wrong partner. Make the file again with the key as text."
            )
    their_cells, own_cells = comparable(theirs, own, codes)
    return their_cells.gather(key.earlier.rows), own_cells


def _has_key(keys: pl.DataFrame) -> pl.Series:
    return keys.select(pl.all_horizontal(pl.all().is_not_null())).to_series()


def _shown(columns: list[pl.Series], rows: pl.Series) -> list[str]:
    """The first keys among some rows, as the file spells them."""
    firsts = rows.arg_true().head(5)
    return list(dict.fromkeys(map("/".join, zip(*(cells.gather(firsts) for cells in columns), strict=True))))


def _own_keys(part: Part, rows: pl.Series) -> list[str]:
    return _shown([as_text(part.stored(key.own)) for key in part.keys], rows)


def _their_keys(part: Part, rows: pl.Series) -> list[str]:
    return _shown([as_text(key.earlier.stored(key.theirs)).gather(key.earlier.rows) for key in part.keys], rows)


def _title(part: Part) -> str:
    return "/".join(key.own for key in part.keys)


def _repeated_keys(first: Part, part: Part, theirs: pl.DataFrame, own: pl.DataFrame) -> InputError:
    repeated = _has_key(own) & own.is_duplicated() & own.to_struct().is_first_distinct()
    examples = _own_keys(part, repeated)
    more = f" and {rest:,} more" if (rest := int(repeated.sum()) - len(examples)) else ""
    remedy = "Give `on=` all the columns that tell its rows apart, or remove the repeats"
    if not theirs.drop_nulls().is_duplicated().any():
        remedy += f". If it rightly has several rows for each, put it first and give {first.name} to `join=`"
    return InputError(
        f"The join would repeat rows of {first.name}: {part.name} has more than one row for {_title(part)} "
        f"{listing(examples)}{more}. {remedy}."
    )


def _no_match(first: Part, part: Part, theirs: pl.DataFrame, own: pl.DataFrame) -> InputError:
    their_examples, own_examples = listing(_their_keys(part, _has_key(theirs))), listing(_own_keys(part, _has_key(own)))
    return InputError(
        f"No row of {part.name} matches one of {first.name} on {_title(part)}. Its keys are "
        f"{own_examples or 'all missing'}, against {their_examples or 'only missing ones'} at the start of the other. "
        "Check `on=`, and that both files write the key alike, leading zeros included."
    )


def _counted(count: int, keys: pl.DataFrame, name: str) -> str:
    keyless = len(keys) - len(keys.drop_nulls())
    aside = f" ({keyless:,} with a missing key)" if keyless else ""
    return f"{count:,} of the {len(keys):,} rows of {name}{aside} {'has' if count == 1 else 'have'} no partner"


def _warn_of_lone_rows(first: Part, part: Part, theirs: pl.DataFrame, own: pl.DataFrame) -> None:
    sentences = []
    if lost := len(own) - part.rows.drop_nulls().n_unique():
        sentences.append(
            f"{_counted(lost, own, part.name)} in {first.name}, so the join leaves {'it' if lost == 1 else 'them'} out."
        )
    if unmatched := part.rows.null_count():
        sentences.append(
            f"{_counted(unmatched, theirs, first.name)} in {part.name}, so that file's columns are missing there."
        )
    if sentences:
        advice = f"Only the first file's rows are kept: if {part.name} holds the weights and the design, put it first."
        warn(" ".join([*sentences, advice]), SppbWarning)


def match_rows(first: Part, part: Part, codes_by_column: Mapping[str, list[str]]) -> None:
    """Set a joined file's `rows`. A missing key matches nothing."""
    pairs = {str(k): _compared(part, key, codes_by_column) for k, key in enumerate(part.keys)}
    theirs, own = (pl.DataFrame({name: pair[side] for name, pair in pairs.items()}) for side in (0, 1))
    numbered = own.with_row_index("row").drop_nulls()
    try:
        part.rows = theirs.join(numbered, on=list(pairs), how="left", validate="m:1", maintain_order="left")["row"]
    except pl.exceptions.ComputeError as error:
        raise _repeated_keys(first, part, theirs, own) from error
    if part.rows.null_count() == len(part.rows):
        raise _no_match(first, part, theirs, own)
    _warn_of_lone_rows(first, part, theirs, own)
