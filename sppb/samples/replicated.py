"""From `replicates=` or `preset=` to a `Survey`."""

import math
from typing import Any

from sppb.samples.design.variables import read_weights
from sppb.samples.replicate_weights.checks import ROWS_COMPARED
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.replicate_weights.preset import Preset
from sppb.samples.replicate_weights.presets import preset_named
from sppb.samples.replicate_weights.reading import read_replicates
from sppb.samples.replicate_weights.supplied import Supplied
from sppb.samples.survey import ReplicatedSurvey
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, listing


def _rescaling(preset: Preset, weight: Any, supplied: Supplied, rows: Ints, weights: Floats) -> float:
    """The preset's factor for a main weight, unless the replicates show that the user has applied it already."""
    if (factor := preset.rescaled.get(str(weight).upper(), 1.0)) == 1:
        return 1.0
    step = len(rows) // ROWS_COMPARED + 1
    size = supplied.matrix(rows[::step]).mean() / weights[::step].mean()
    return factor if size > 0 and abs(math.log(size / factor)) < abs(math.log(size)) else 1.0


def preset_note(preset: Preset, weight: Any, factor: float = 1.0) -> str:
    note = f"preset {preset.name}, main weight {weight}{f' times {factor:g}' * (factor != 1)}"
    return f"{note} ({preset.note})" if preset.note else note


def replicated_survey(table: Table, weight: Any, described: ReplicateWeights | Preset) -> ReplicatedSurvey:
    if isinstance(described, Preset):
        weight = described.main_weight(table) if weight is None else weight
    if weight is None:
        raise InputError("Replicate weights need the main weight too. Name it with `weights=`.")
    rows, weights, missing = read_weights(table, weight)
    notes = [f"{missing:,} rows with a missing weight are outside the domain"] if missing else []
    if not isinstance(described, Preset):
        supplied = read_replicates(table, described, weight, rows, weights)
    else:
        supplied = described.read(described, table, weight, rows, weights)
        factor = _rescaling(described, weight, supplied, rows, weights)
        weights, notes = weights * factor, [*notes, preset_note(described, weight, factor)]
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
