"""A survey sample: the data, and how they were drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sppb.arrays import Floats, Ints, combine, run_index, run_starts, sort_order
from sppb.contracts import Design
from sppb.designs import SRSWOR, SYSTEMATIC_PPS
from sppb.engine.records import Margins
from sppb.errors import InputError, listing, unknown_name
from sppb.frame import Frame, make_stage, uncertain_units
from sppb.registry import resolve
from sppb.table import Table
from sppb.variables import Variables, read_variables
from sppb.weighting import Weighting, derive_weighting, one_per_group, varies

SINGLE_UNIT = ("error", "certain", "pool")


class Sample:
    """Survey data with their design. Arguments other than `data` name its columns.

        sample = sppb.Sample(schools, strata="stype", population_size="fpc")

    Args:
        data: A pandas, Polars or Arrow table, or a mapping of names to arrays.
        design: The design of the first stage: a registered name or a `Design`. Left out, it is "srswor" where weights
            are equal within strata, and "systematic-pps" elsewhere.
        weights: Final weights. Rows of weight 0 are left out.
        pi: Inclusion probabilities, one column for each stage.
        population_size: A column or a number for each stage. `math.inf` means no finite population correction.
        strata: One column, or several to cross.
        clusters: The sampling units, one column for each stage. With only `weights`, the first stage is taken as
            drawn with replacement.
        calibrate_to: Population totals, such as `{"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}`.
        calibration: "linear" or "raking". Left out, counts alone are raked and anything else is linear.
        single_unit: What to do with strata of one unit: "error", treat them as "certain", or "pool" them.
    """

    def __init__(
        self,
        data: Any,
        *,
        design: str | Design | None = None,
        weights: str | None = None,
        pi: str | Sequence[str | None] | None = None,
        population_size: str | float | Sequence[str | float | None] | None = None,
        strata: str | Sequence[str] | None = None,
        clusters: str | Sequence[str] | None = None,
        calibrate_to: Mapping[str, Any] | None = None,
        calibration: str | None = None,
        single_unit: str = "error",
    ) -> None:
        if single_unit not in SINGLE_UNIT:
            raise InputError(unknown_name("choice for `single_unit=`", single_unit, SINGLE_UNIT))
        if calibration is not None and calibrate_to is None:
            raise InputError("`calibration=` needs the population totals in `calibrate_to=`.")
        named = None if design is None else resolve(Design, design)
        self._table = Table(data)
        self._notes: list[str] = []
        variables = read_variables(self._table, weights, pi, population_size, strata, clusters)
        weighting = derive_weighting(variables, named)
        chosen = _choose_design(named, variables, weighting)
        if chosen.fixed_size or weighting.with_replacement:
            variables, weighting, note = _mend_single_units(variables, weighting, single_unit)
            chosen = _choose_design(named, variables, weighting) if note and named is None else chosen
            self._notes += [note] if note else []

        totals = None
        keys = [variables.stratum, *(variables.units if variables.clustered else []), weighting.first]
        keys += [] if weighting.mass is None else [weighting.mass]
        if calibrate_to is not None:
            from sppb.margins import read_totals

            totals = read_totals(self._table, calibrate_to, variables.rows)
            keys += [*totals.margins.column.T, *totals.margins.value.T]
        # Rows are put in an order of their own, so that the order in the file never changes a result.
        order = sort_order(*keys)
        self._rows = variables.rows[order]
        self._alike = run_index(run_starts(*(key[order] for key in keys)))
        self._frame = _build_frame(chosen, variables, weighting, order)
        self._with_replacement = weighting.with_replacement
        self._unit_weights = weights is not None and population_size is None and not self._frame.sampled.any()
        if totals is not None:
            margins = Margins(totals.margins.column[order], totals.margins.value[order], totals.margins.size)
            self._calibrate(totals._replace(margins=margins), calibration)
        if self._frame.second is not None and (lone := int((uncertain_units(self._frame.second) == 1).sum())):
            self._notes.append(f"no second-stage variance from {lone:,} clusters with one sampled unit")

    def _calibrate(self, totals: Any, method: str | None) -> None:
        from sppb.margins import calibration_factors

        frame = self._frame
        factors, used = calibration_factors(totals, frame.weights / frame.inflation, method)
        if self._with_replacement:
            frame = replace(frame, inflation=frame.inflation / factors.mean())
            factors /= factors.mean()
        mass = factors if frame.mass is None else factors * frame.mass
        self._frame = replace(frame, mass=mass, margins=totals.margins, raking=used == "raking")
        self._notes.append(f"calibrated to {listing(totals.names)} ({used})")

    @property
    def design(self) -> Design:
        """The design of the first stage."""
        return self._frame.design

    @property
    def n(self) -> int:
        """The number of rows that carry weight."""
        return len(self._rows)

    @property
    def weights(self) -> Floats:
        """The final weight of each row of the data, after any calibration."""
        weights = np.zeros(self._table.size)
        weights[self._rows] = self._frame.weights / self._frame.inflation
        return weights

    def __str__(self) -> str:
        frame = self._frame
        strata = len(frame.first.start) - 1
        parts = [
            "drawn with replacement (no finite population correction)" if self._with_replacement else self.design.name
        ]
        parts += [f"{strata:,} strata"] if strata > 1 else []
        if frame.unit is not None:
            parts.append(f"{len(frame.first.pi):,} clusters" + (" in two stages" if frame.second else ""))
        parts.append(f"n = {self.n:,}")
        parts += [] if self._with_replacement else [f"N = {frame.weights.sum():,.0f}"]
        return "; ".join([", ".join(parts), *self._notes])

    def __repr__(self) -> str:
        return f"<Sample: {self}>"


def _choose_design(named: Design | None, variables: Variables, weighting: Weighting) -> Design:
    unequal = varies(weighting.first, variables.stratum)
    if named is None or (weighting.with_replacement and named.fixed_size and not named.equal_probabilities):
        return SYSTEMATIC_PPS if unequal.any() else SRSWOR
    if named.equal_probabilities and not variables.clustered and weighting.mass is not None:
        unequal |= varies(weighting.mass, variables.stratum)
    if named.equal_probabilities and unequal.any():
        raise InputError(
            f"The design {named.name!r} needs equal weights, but they are unequal in "
            f"{variables.name_strata(variables.stratum[unequal])}. Leave out `design=`, choose one such as "
            "'systematic-pps', or name the `strata=`."
        )
    return named


def _mend_single_units(variables: Variables, weighting: Weighting, choice: str) -> tuple[Variables, Weighting, str]:
    """Deal with the strata in which only one unit was left to chance, and say what was done."""
    stratum, unit, first = variables.stratum, variables.units[0], weighting.first
    uncertain = np.bincount(one_per_group(stratum, unit), one_per_group(first, unit) < 1)
    lone = (uncertain[stratum] == 1) & (first < 1)
    if not lone.any():
        return variables, weighting, ""
    where = variables.name_strata(stratum[lone])
    if choice == "error" or (choice == "pool" and len(uncertain[uncertain > 0]) == 1):
        kind = "cluster" if variables.clustered else "unit"
        remedy = " Set `single_unit=` to certain, to count no variance there, or to pool, to merge such strata."
        raise InputError(
            f"There is only one sampled {kind} (apart from certain ones) in {where}, so its variance cannot be "
            f"estimated.{remedy if len(uncertain) > 1 else ' A standard error needs at least two.'}"
        )
    if choice == "certain":
        mended = np.where(lone, 1.0, first)
    else:
        # The lone units form one stratum. If there is just one, it joins the smallest other stratum.
        members = np.flatnonzero(uncertain == 1)
        if len(members) == 1:
            members = np.append(members, np.argmin(np.where(uncertain > 1, uncertain, np.inf)))
        pooled = np.isin(stratum, members) & (first < 1)
        mended = np.where(pooled, 1 / np.mean(1 / first[pooled]), first)
        stratum = combine(np.where(pooled, members[0], np.where(stratum == members[0], len(uncertain), stratum)))
        variables = replace(variables, stratum=stratum, stratum_names=[])
    mass = mended / first * (1.0 if weighting.mass is None else weighting.mass)
    note = f"single-unit {where} {'treated as certain' if choice == 'certain' else 'pooled'}"
    return variables, replace(weighting, first=mended, mass=mass), note


def _build_frame(design: Design, variables: Variables, weighting: Weighting, order: Ints) -> Frame:
    stratum = variables.stratum[order]
    unit_start = run_starts(variables.units[0][order])
    leaders = order[unit_start[:-1]]
    start = run_starts(stratum[unit_start[:-1]])
    pi = weighting.first[leaders]
    if design.equal_probabilities:
        pi = pi[start[:-1]][run_index(start)]
    unit, second, element = run_index(unit_start) if variables.clustered else None, None, None
    if unit is not None and weighting.second is not None:
        element_start = run_starts(variables.units[1][order])
        second = make_stage(run_starts(unit[element_start[:-1]]), weighting.second[order[element_start[:-1]]], True)
        element = run_index(element_start)
    mass = None if weighting.mass is None else weighting.mass[order]
    return Frame(design, make_stage(start, pi, design.fixed_size), unit, second, element, mass, weighting.inflation)
