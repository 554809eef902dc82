"""From `replicates=` or `preset=` to a `Survey`."""

import math
from typing import Any

import numpy as np

from sppb.samples.design.variables import read_weights
from sppb.samples.grouping import crossed
from sppb.samples.replicate_weights.checks import compared
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.replicate_weights.preset import IN_A_HOUSEHOLD, Preset, find_column, matching_names
from sppb.samples.replicate_weights.presets import preset_named
from sppb.samples.replicate_weights.reading import read_replicates
from sppb.samples.replicate_weights.supplied import Supplied
from sppb.samples.survey import ReplicatedSurvey
from sppb.samples.table import Table
from sppb.support.arrays import Bools, Floats, Ints, marked, run_starts
from sppb.support.errors import InputError, listing
from sppb.support.sorting import sort_order


def _rescaling(preset: Preset, weight: Any, supplied: Supplied, rows: Ints, weights: Floats) -> float:
    """The preset's factor for a main weight, unless the replicates show that the user has applied it already."""
    if (factor := preset.rescaled.get(str(weight).upper(), 1.0)) == 1:
        return 1.0
    some = compared(len(rows))
    size = supplied.matrix(rows[some]).mean() / weights[some].mean()
    return factor if size > 0 and abs(math.log(size / factor)) < abs(math.log(size)) else 1.0


def _to_another_weight(preset: Preset, table: Table, supplied: Supplied, rows: Ints, weights: Floats) -> list[str]:
    """If the replicates go with the preset's own weight, rescale them to the one that was chosen, such as SENWT."""
    some = compared(len(rows))
    for name in matching_names(table.names, *preset.weights)[:1]:
        own = table.numbers(name)[rows]
        if not (own > 0).all():
            break
        own *= preset.rescaled.get(str(name).upper(), 1.0)
        sizes = supplied.unchecked_matrix(rows[some]).mean(axis=0)
        if np.nansum(np.abs(sizes - own[some])) < np.nansum(np.abs(sizes - weights[some])):
            supplied.multiply(np.bincount(rows, weights / own, table.size))
            return [f"replicate weights rescaled from {name}"]
    return []


def _first_persons(table: Table, rows: Ints, period: Any) -> Bools:
    """Which of some rows of an IPUMS file stand for their households: the first person of each."""
    person, serial, *others = (find_column(table.names, name) for name in IN_A_HOUSEHOLD)
    numbers = np.zeros(len(rows), np.int64) if person is None else table.labels(person).codes[rows]
    if serial is None:
        return numbers == numbers.min()
    household = crossed([table.labels(name) for name in (serial, *others, period) if name], table.size)[rows]
    order = sort_order(household, numbers)
    first = order[run_starts(household[order])[:-1]]
    # Where a household has two first persons, the extract lacks a column that would tell their households apart.
    return (
        marked(first, len(rows))
        if person is None
        else numbers == np.bincount(household[first], numbers[first])[household]
    )


def preset_note(preset: Preset, weight: Any, factor: float = 1.0) -> str:
    return f"preset {preset.name}, main weight {weight}{f' times {factor:g}' * (factor != 1)}"


def replicated_survey(table: Table, weight: Any, described: ReplicateWeights | Preset, period: Any) -> ReplicatedSurvey:
    if isinstance(described, Preset):
        weight = described.main_weight(table) if weight is None else weight
    if weight is None:
        raise InputError("Replicate weights need the main weight too. Name it with `weights=`.")
    rows, weights, missing = read_weights(table, weight)
    notes = [f"{missing:,} rows with a missing weight are outside the domain"] if missing else []
    if not isinstance(described, Preset):
        supplied = read_replicates(table, described, weight, rows, weights)
    else:
        if described.of_households and not (first := _first_persons(table, rows, period)).all():
            notes.append(f"each household counted once, by its first person, among {len(rows):,} persons")
            rows, weights = rows[first], weights[first]
        supplied = described.read(described, table, weight, rows, weights)
        factor = _rescaling(described, weight, supplied, rows, weights)
        weights, notes = weights * factor, [*notes, preset_note(described, weight, factor)]
        if not matching_names([weight], *described.weights):
            notes += _to_another_weight(described, table, supplied, rows, weights)
    return ReplicatedSurvey(table=table, table_rows=rows, weights=weights, supplied=supplied, notes=tuple(notes))


def check_replicates(replicates: Any, preset: Any, **stages: Any) -> ReplicateWeights | Preset | None:
    """The preset, or the description of any replicate weights. Neither leaves room for one of the stages."""
    if replicates is None and preset is None:
        return None
    if replicates is not None and preset is not None:
        raise InputError("A preset describes its own replicate weights. Give either `preset=` or `replicates=`.")
    if preset is not None and preset_named(preset).design:
        if given := [f"`{name}=`" for name in ("strata", "clusters") if stages[name] is not None]:
            raise InputError(f"The preset names the strata and clusters. Leave out {listing(given)}, or `preset=`.")
    elif given := [f"`{name}=`" for name, value in stages.items() if value is not None]:
        raise InputError(
            f"Replicate weights already hold the strata, the clusters and any calibration. Leave out {listing(given)}, "
            f"or else `{'replicates' if preset is None else 'preset'}=`."
        )
    if preset is None and not isinstance(replicates, ReplicateWeights):
        raise InputError('`replicates=` takes their description, such as sppb.ReplicateWeights("W*", "fay", rho=0.5).')
    return replicates or preset_named(preset)
