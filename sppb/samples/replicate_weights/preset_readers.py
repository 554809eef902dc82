"""The surveys whose replicate weights have to be built or completed from what their files hold."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sppb.samples.expressions.columns import as_number
from sppb.samples.labels import label_text
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.replicate_weights.preset import Preset, numbered_columns
from sppb.samples.replicate_weights.reading import read_replicates
from sppb.samples.replicate_weights.supplied import Supplied, stored
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, UnreliableWarning, listing, warn

PIAAC_METHODS = ("jk1", "jk2", "brr", "fay")


def _codes(table: Table, name: Any, spelled: tuple[str, ...] = (), first: int = 0) -> Floats:
    """A column's codes, whether it holds numbers, value labels or the levels of a factor.

    A label without a code is taken as the number that it spells, or as the place of the word of `spelled` that it
    holds, or else as its own place among the levels. Places count from `first`.
    """
    if table.holds_numbers(name):
        return table.numbers(name)
    (codes, levels), codebook = table.labels(name), table.codebook(name)

    def code(place: int, label: Any) -> float:
        number = as_number(label if codebook.get(label) is None else codebook[label])
        if number is not None or not spelled:
            return first + place if number is None else number
        text = re.sub(r"\W", "", label_text(label).lower()).replace("jackknife", "jk")
        return max((first + k for k, word in enumerate(spelled) if word in text), default=np.nan)

    return np.array([*map(code, range(len(levels)), levels), np.nan], np.float64)[codes]


def from_zones(preset: Preset, table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """A replicate doubles one half of one zone, and drops the other. With a scale of 1/2, each half takes a turn."""
    zone, half = (_codes(table, preset.needed(table, name)) for name in preset.others)
    if np.isnan(zone[rows]).any() or not np.isin(half[rows], (0, 1)).all():
        raise InputError(
            f"The preset {preset.name!r} needs a JKZONE, and a JKREP of 0 or 1, in every row with a weight."
        )
    halves = (1,) if preset.formula.get("scale") is None else (1, 0)
    turns = [(zone == turn, half == doubled) for doubled in halves for turn in np.unique(zone[rows])]
    factors = [np.where(is_in_zone, 2 * is_doubled, 1).astype(np.int8) for is_in_zone, is_doubled in turns]
    return stored(preset.described([]), factors, table.numbers(weight))


def with_blanks(preset: Preset, table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """A replicate is blank outside its half sample."""
    return stored(preset.described([]), [np.nan_to_num(table.numbers(name)) for name in preset.numbered(table)])


def with_multiplicities(preset: Preset, table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """The SCF gives a weight, and how often the family was drawn. Both are blank where it was not."""
    names, drawn = preset.numbered(table), numbered_columns(table.names, "MM")
    if drawn and list(drawn) != list(range(1, len(names) + 1)):
        raise InputError(f"The preset 'scf' needs MM1 to MM{len(names)}, but the data have {len(drawn)} such columns.")
    if not drawn:
        warn(
            "The data lack MM1 to MM999, which say how often each family was drawn. Standard errors are wrong unless "
            "WT1B1 to WT1B999 have been multiplied by them already. Keep those columns of the file of replicates.",
            UnreliableWarning,
        )
    columns = [
        np.nan_to_num(table.numbers(name) * (table.numbers(drawn[r]) if drawn else 1.0))
        for r, name in enumerate(names, 1)
    ]
    ready = stored(preset.described([]), columns)
    if ready.known_gaps()[1][rows].any():
        raise InputError("Some rows have no replicate weight at all. Join the replicates to every implicate, by YY1.")
    return ready


def from_flags(preset: Preset, table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """A flag of 1 puts a row in the half sample, with twice its weight."""
    flags = [_codes(table, name) for name in preset.numbered(table)]
    if not all(np.isin(column[rows], (0, 1)).all() for column in flags):
        raise InputError(
            f"The preset {preset.name!r} needs {preset.stems[0]}1 to {preset.stems[0]}{preset.count} to be 0 or 1 in "
            "every row with a weight. Check the join with the file that holds them."
        )
    return stored(preset.described([]), [column == 1 for column in flags], 2 * table.numbers(weight))


def by_country(preset: Preset, table: Table, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """A PIAAC file states its country's method, number of replicates and Fay's coefficient."""
    method, *others = (preset.needed(table, name) for name in preset.others)
    columns = [_codes(table, method, PIAAC_METHODS, 1), *(_codes(table, name) for name in others)]
    stated = [np.unique(np.nan_to_num(column[rows])) for column in columns]
    if max(map(len, stated)) > 1 or stated[0][0] not in (1, 2, 3, 4):
        raise InputError(
            f"The preset 'piaac' needs one {listing(preset.others)} for all rows, with a method from 1 to 4. Analyse "
            "one country at a time."
        )
    code, count, rho = (float(values[0]) for values in stated)
    names = replace(preset, count=int(count)).numbered(table, exactly=False)
    described = ReplicateWeights(names, PIAAC_METHODS[int(code) - 1], rho=rho if code == 4 else None)
    return read_replicates(table, described, weight, rows, weights)
