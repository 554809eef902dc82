"""The data and the design of an `svy.Sample`, as the arguments of `Sample`. svy itself is never imported."""

import math
from typing import Any

from sppb.samples.calibration.already_met import COUNTS, TOTAL
from sppb.samples.design.variables import as_list
from sppb.samples.replicate_weights.description import ReplicateWeights

# Under svy's other rules, a stratum of one unit gets the error that names our choices.
SINGLE_UNITS = {"center": "adjust", "skip": "remove", "scale": "average", "pool": "pool"}
CALIBRATIONS = ("poststratification", "raking", "calibration")


def is_of_svy(data: Any) -> bool:
    return any((one.__module__.partition(".")[0], one.__name__) == ("svy", "Sample") for one in type(data).__mro__)


def _replicates(own: Any, columns: list[str]) -> dict[str, Any]:
    names, scales = own.columns_from_data(columns), own.coefficients()
    return {"replicates": ReplicateWeights(names, "other", scales=scales, centre="mean", df=own.df)}


def _stages(design: Any, table: Any) -> tuple[Any, dict[str, Any]]:
    """The table gains a column wherever several name a unit together."""
    import polars as pl

    sizes = [size for size in as_list(design.pop_size) if size is not None]
    units = [as_list(names) for names in (design.variance_psu, design.ssu)[: len(sizes) or 1] if names]
    if len(units) == 1 and len(sizes) == 2:  # The second stage's units are the rows.
        table, units = table.with_row_index("svy row"), [*units, ["svy row"]]
    table = table.with_columns(
        pl.struct(names).rank("dense").alias(" × ".join(names)) for names in units if len(names) > 1
    )
    clusters: list[str] = [" × ".join(names) for names in units]
    if len(clusters) == len(sizes) == 1:  # svy takes each cluster as whole, whatever its weights.
        clusters, sizes = clusters * 2, [*sizes, 1]
    rule = design.singleton and SINGLE_UNITS.get(getattr(design.singleton.method, "value", design.singleton.method))
    return table, {
        "strata": design.stratum,
        "clusters": clusters,
        "population_size": sizes or math.inf,
        "single_unit": rule,
    }


def _calibration(design: Any) -> dict[str, Any]:
    last = design.wgt_adjustment
    if not (last and last.kind in CALIBRATIONS and last.pins_total and last.new_wgt == design.wgt):
        return {}
    return {"calibrated_on": dict.fromkeys(last.cells or (), COUNTS) | dict.fromkeys(last.aux or (), TOTAL)}


def from_svy(sample: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Any argument that the user has `given` takes the place of svy's."""
    design, table = sample.design, sample.data.lazy().collect()
    if design.rep_wgts:
        described = _replicates(design.rep_wgts, table.columns)
    else:
        table, described = _stages(design, table)
        described |= _calibration(design)
    described |= {"weights": design.wgt, "period": design.wave}
    return table, {name: described.get(name) if own is None else own for name, own in given.items()}
