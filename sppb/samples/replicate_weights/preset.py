"""What is known of one survey's files, and how its columns are found. `presets.py` lists the surveys."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.replicate_weights.reading import read_replicates
from sppb.samples.replicate_weights.supplied import Supplied
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, listing

IN_A_HOUSEHOLD = ("PERNUM", "SERIAL", "YEAR", "MONTH", "SAMPLE")  # A person's number, and what names the household.

Reader = Callable[["Preset", Table, Any, Ints, Floats], Supplied]


def matching_names(names: Sequence[Any], *choices: str) -> list[Any]:
    """The columns that match the first of some regular expressions to match any, in any letter case."""
    patterns = (re.compile(choice, re.IGNORECASE) for choice in choices)
    found = ([name for name in names if pattern.fullmatch(str(name))] for pattern in patterns)
    return next(filter(None, found), [])


def find_column(names: Sequence[Any], *choices: str) -> Any:
    """The first of some columns that is there, in any letter case, or None."""
    folded = {str(name).casefold(): name for name in names}
    return next((folded[choice.casefold()] for choice in choices if choice.casefold() in folded), None)


def numbered_columns(names: Sequence[Any], *stems: str) -> dict[int, Any]:
    """The columns that are the first of some stems with a number from 1 up, in the order of the numbers."""
    for stem in stems:
        matches = map(re.compile(rf"{stem}0*([1-9][0-9]*)", re.IGNORECASE).fullmatch, map(str, names))
        if found := {int(match[1]): match[0] for match in matches if match}:
            return dict(sorted(found.items()))
    return {}


def _from_columns(preset: "Preset", table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    return read_replicates(table, preset.described(preset.numbered(table)), weight, rows, weights)


def _in_words(choices: Sequence[str]) -> str:
    return " or ".join(choice.replace(r"\d", "#").replace(".*", "...") for choice in choices)


@dataclass(frozen=True)
class Preset:
    """One survey's files. They have either replicate weights, or the columns of a `design`.

    Attributes:
        name: What users pass as `preset=`.
        weights: The names that the main weight may have, as regular expressions.
        stems: The names that the replicate weights may have, without their numbers.
        count: How many there are.
        method: Their method.
        formula: The other arguments of `ReplicateWeights`.
        others: Further columns that `read` needs.
        read: Reads or builds the replicate weights.
        plausible: The file has plausible values.
        implicates: The names of the column whose last digit numbers its stacked imputations, if it has any.
        rescaled: For a main weight that is published on another scale than the replicates, the factor to theirs.
        design: The names of the column of strata, and those of the column of clusters.
        of_households: Its weights are those of households, and its files may have a row for each person.
    """

    name: str
    weights: tuple[str, ...]
    stems: tuple[str, ...] = ()
    count: int = 0
    method: str = ""
    formula: dict[str, Any] = field(default_factory=dict)
    others: tuple[str, ...] = ()
    read: Reader = _from_columns
    plausible: bool = False
    implicates: tuple[str, ...] = ()
    rescaled: Mapping[str, float] = field(default_factory=dict)
    design: tuple[tuple[str, ...], ...] = ()
    of_households: bool = False

    def described(self, columns: list[Any]) -> ReplicateWeights:
        return ReplicateWeights(columns, self.method, **self.formula)

    def needed(self, table: Table, *choices: str) -> Any:
        if not (found := matching_names(table.names, *choices)):
            raise InputError(
                f"The preset {self.name!r} needs the column {_in_words(choices)}. Add it, or check `preset=`."
            )
        return found[0]

    def main_weight(self, table: Table) -> Any:
        """It goes by the file's whole header, so that reading only some columns cannot hide that there is a choice."""
        if len(found := matching_names(table.header, *self.weights)) > 1:
            raise InputError(
                f"Under the preset {self.name!r} the weight could be {listing(found)}. Name the one that goes with the "
                "study column in `weights=`."
            )
        return self.needed(table, *self.weights)

    def numbered(self, table: Table, exactly: bool = True) -> list[Any]:
        found = numbered_columns(table.names, *self.stems)
        if list(found)[: None if exactly else self.count] != list(range(1, self.count + 1)):
            raise InputError(
                f"The preset {self.name!r} needs the {self.count} replicate weights {self.stems[0]}1 to "
                f"{self.stems[0]}{self.count}, but the data have {len(found)} such columns. Add the rest, or "
                "describe the weights with `replicates=`."
            )
        return list(found.values())[: self.count]

    def replicate_names(self, names: Sequence[Any]) -> list[Any]:
        """Those of a file's columns that are replicate weights as they stand."""
        return list(numbered_columns(names, *self.stems).values()) if self.read is _from_columns else []

    def columns(self, names: Sequence[Any]) -> dict[Any, bool]:
        """Those of a file's columns that the preset may read, each with whether it must hold numbers."""
        choices = [
            *((name,) for name in self.others + IN_A_HOUSEHOLD * self.of_households),
            *self.design,
            self.implicates,
        ]
        coded = [name for one in choices for name in matching_names(names, *one)[:1]]
        numbers = [*matching_names(names, *self.weights), *numbered_columns(names, *self.stems).values()]
        numbers += numbered_columns(names, "MM").values() if self.name == "scf" else []
        return dict.fromkeys(coded, False) | dict.fromkeys(numbers, True)
