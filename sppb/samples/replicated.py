"""From `replicates=` or `preset=` to a `Survey`."""

from typing import Any

from sppb.samples.presets import Preset, preset_named
from sppb.samples.replicates import ReplicateWeights, read_replicates
from sppb.samples.survey import ReplicatedSurvey
from sppb.samples.table import Table
from sppb.samples.variables import read_weights
from sppb.support.errors import InputError, listing

SCF_IMPLICATES = 5


def replicated_survey(table: Table, weight: Any, described: ReplicateWeights | Preset) -> ReplicatedSurvey:
    if isinstance(described, Preset):
        weight = described.needed(table, *described.weights) if weight is None else weight
    if weight is None:
        raise InputError("Replicate weights need the main weight too. Name it with `weights=`.")
    rows, weights, missing = read_weights(table, weight)
    notes = [f"{missing:,} rows with a missing weight are outside the domain"] if missing else []
    if not isinstance(described, Preset):
        supplied = read_replicates(table, described, weight, rows, weights)
    else:
        notes.append(f"preset {described.name}, main weight {weight}")
        if described.name == "scf" and str(weight).upper() == "WGT":  # The summary extract divides it among them.
            weights, notes[-1] = weights * SCF_IMPLICATES, f"{notes[-1]} times {SCF_IMPLICATES}"
        supplied = described.read(described, table, weight, rows, weights)
    return ReplicatedSurvey(table=table, table_rows=rows, weights=weights, supplied=supplied, notes=tuple(notes))


def check_replicates(replicates: Any, preset: Any, **stages: Any) -> ReplicateWeights | Preset | None:
    """The description of any replicate weights, which leave no room for one of the stages."""
    if replicates is None and preset is None:
        return None
    if replicates is not None and preset is not None:
        raise InputError("A preset describes its own replicate weights. Give either `preset=` or `replicates=`.")
    if given := [f"`{name}=`" for name, value in stages.items() if value is not None]:
        raise InputError(
            f"Replicate weights already hold the strata, the clusters and any calibration. Leave out {listing(given)}, "
            f"or else `{'replicates' if preset is None else 'preset'}=`."
        )
    if preset is None and not isinstance(replicates, ReplicateWeights):
        raise InputError('`replicates=` takes their description, such as sppb.ReplicateWeights("W*", "fay", rho=0.5).')
    return replicates or preset_named(preset)
