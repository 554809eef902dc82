"""The weights and constants of well-known surveys. docs/replicates.md lists them with their sources."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sppb.samples.replicates import ReplicateWeights, StoredColumns, Supplied, read_replicates, supplied
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, listing, unknown_name

Reader = Callable[["Preset", Table, Any, Ints, Floats], Supplied]


def find_column(names: Sequence[Any], *choices: str) -> Any:
    """The first of some columns that is there, in any letter case, or None."""
    folded = {str(name).casefold(): name for name in names}
    return next((folded[choice.casefold()] for choice in choices if choice.casefold() in folded), None)


def _numbered(names: Sequence[Any], *stems: str) -> dict[int, Any]:
    """The columns that are the first of some stems with a number from 1 up, in the order of the numbers."""
    for stem in stems:
        matches = (re.fullmatch(rf"{stem}0*([1-9][0-9]*)", str(name), re.IGNORECASE) for name in names)
        if found := {int(match[1]): match[0] for match in matches if match}:
            return dict(sorted(found.items()))
    return {}


def _from_columns(preset: "Preset", table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    return read_replicates(table, preset.described(preset.numbered(table)), weight, rows, weights)


def _zone_weights(main: Floats, zone: Floats, half: Floats, turns: list[Any], r: int, rows: Any) -> Floats:
    turn, doubled = turns[r]
    return np.where(zone[rows] == turn, 2 * main[rows] * (half[rows] == doubled), main[rows])


def _from_zones(preset: "Preset", table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """A replicate doubles one half of one zone, and drops the other. With a scale of 1/2, each half takes a turn."""
    zone, half = (table.numbers(preset.needed(table, name)) for name in preset.others)
    if np.isnan(zone[rows]).any() or not np.isin(half[rows], (0, 1)).all():
        raise InputError(
            f"The preset {preset.name!r} needs a JKZONE, and a JKREP of 0 or 1, in every row with a weight."
        )
    halves = (1,) if preset.formula.get("scale") is None else (1, 0)
    main, turns = table.numbers(weight), [(z, doubled) for doubled in halves for z in np.unique(zone[rows])]
    return supplied(preset.described([]), partial(_zone_weights, main, zone, half, turns), len(turns))


def _with_multiplicities(preset: "Preset", table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """The SCF gives a weight, and how often the family was drawn. Both are blank where it was not."""
    names, drawn = preset.numbered(table), _numbered(table.names, "MM")
    if drawn and list(drawn) != list(range(1, len(names) + 1)):
        raise InputError(f"The preset 'scf' needs MM1 to MM{len(names)}, but the data have {len(drawn)} such columns.")
    columns = [
        np.nan_to_num(table.numbers(name) * (table.numbers(drawn[r]) if drawn else 1.0))
        for r, name in enumerate(names, 1)
    ]
    if not np.any([column[rows] != 0 for column in columns], axis=0).all():
        raise InputError("Some rows have no replicate weight at all. Join the replicates to every implicate, by YY1.")
    size = float(np.mean([column[rows].mean() for column in columns]) / weights.mean())
    return supplied(preset.described([]), StoredColumns(columns), len(columns), size)


def _by_country(preset: "Preset", table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """A PIAAC file states its country's method, number of replicates and Fay's coefficient."""
    stated = [np.unique(np.nan_to_num(table.numbers(preset.needed(table, name))[rows])) for name in preset.others]
    if max(map(len, stated)) > 1 or stated[0][0] not in (1, 2, 3, 4):
        raise InputError(
            f"The preset 'piaac' needs one {listing(preset.others)} for all rows, with a method from 1 to 4. Analyse "
            "one country at a time."
        )
    code, count, rho = (float(values[0]) for values in stated)
    method = ("jk1", "jk2", "brr", "fay")[int(code) - 1]
    columns = replace(preset, count=int(count)).numbered(table, exactly=False)
    return read_replicates(
        table, ReplicateWeights(columns, method, rho=rho if code == 4 else None), weight, rows, weights
    )


@dataclass(frozen=True)
class Preset:
    """One survey's files.

    Attributes:
        name: What users pass as `preset=`.
        weights: The names that the main weight may have.
        stems: The names that the replicate weights may have, without their numbers.
        count: How many there are.
        method: Their method.
        formula: The other arguments of `ReplicateWeights`.
        others: Further columns that `read` needs.
        read: Reads or builds the replicate weights.
        plausible: The file has plausible values.
    """

    name: str
    weights: tuple[str, ...]
    stems: tuple[str, ...]
    count: int
    method: str
    formula: dict[str, Any] = field(default_factory=dict)
    others: tuple[str, ...] = ()
    read: Reader = _from_columns
    plausible: bool = False

    def described(self, columns: list[Any]) -> ReplicateWeights:
        return ReplicateWeights(columns, self.method, **self.formula)

    def needed(self, table: Table, *choices: str) -> Any:
        if (name := find_column(table.names, *choices)) is None:
            raise InputError(
                f"The preset {self.name!r} needs the column {' or '.join(choices)}. Add it, or check `preset=`."
            )
        return name

    def numbered(self, table: Table, exactly: bool = True) -> list[Any]:
        found = _numbered(table.names, *self.stems)
        if list(found)[: None if exactly else self.count] != list(range(1, self.count + 1)):
            raise InputError(
                f"The preset {self.name!r} needs the {self.count} replicate weights {self.stems[0]}1 to "
                f"{self.stems[0]}{self.count}, but the data have {len(found)} such columns. Add the rest, or "
                "describe the weights with `replicates=`."
            )
        return list(found.values())[: self.count]

    def columns(self, names: Sequence[Any]) -> list[Any]:
        """Those of a file's columns that the preset may read."""
        single = [find_column(names, *self.weights), *(find_column(names, name) for name in self.others)]
        if self.name == "scf":
            single += [find_column(names, name) for name in ("Y1", "implicate")] + [*_numbered(names, "MM").values()]
        return [name for name in single if name is not None] + list(_numbered(names, *self.stems).values())


HALF = {"rho": 0.5}
ZONES: dict[str, Any] = {"others": ("JKZONE", "JKREP"), "read": _from_zones, "plausible": True}
PRESETS = {
    preset.name: preset
    for preset in [
        Preset("acs-person", ("PWGTP",), ("PWGTP",), 80, "sdr"),
        Preset("acs-household", ("WGTP",), ("WGTP",), 80, "sdr"),
        Preset("cps-asec", ("MARSUPWT",), ("PWWGT",), 160, "sdr"),
        Preset("ipums-asec", ("ASECWT",), ("REPWTP",), 160, "sdr"),
        Preset("sipp", ("WPFINWGT",), ("REPWGT",), 240, "fay", HALF | {"centre": "mean"}),
        Preset("recs-2015", ("NWEIGHT",), ("BRRWT",), 96, "fay", HALF),
        Preset("recs-2020", ("NWEIGHT",), ("NWEIGHT",), 60, "jk1"),
        Preset("scf", ("X42001", "WGT"), ("WT1B",), 999, "bootstrap", {"centre": "mean"}, read=_with_multiplicities),
        Preset("pisa", ("W_FSTUWT",), ("W_FSTURWT", "W_FSTR"), 80, "fay", HALF, plausible=True),
        *(Preset(name, ("TOTWGT",), (), 0, "jk2", {"scale": 0.5}, **ZONES) for name in ("timss", "pirls")),
        *(Preset(name, ("TOTWGT",), (), 0, "jk2", **ZONES) for name in ("timss-2011", "pirls-2011")),
        Preset("piaac", ("SPFWT0",), ("SPFWT",), 80, "", {}, ("VEMETHODN", "VENREPS", "VEFAYFAC"), _by_country, True),
        Preset("consumer-expenditure", ("FINLWT21",), ("WTREP",), 44, "brr"),
        Preset("chis", ("RAKEDW0",), ("RAKEDW",), 80, "other", {"scale": 1.0}),
        Preset("ahs", ("WEIGHT",), ("REPWEIGHT",), 160, "fay", HALF),
    ]
}


def preset_named(name: Any) -> Preset:
    if str(name).lower() not in PRESETS:
        raise InputError(unknown_name("preset", name, PRESETS))
    return PRESETS[name.lower()]
