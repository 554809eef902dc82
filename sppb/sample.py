"""A survey sample: the data, and how they were drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sppb.arrays import Floats, Ints, combine, offsets, one_per_group, run_index, run_starts, sort_order
from sppb.contracts import Design
from sppb.designs import SRSWOR, SYSTEMATIC_PPS
from sppb.engine.records import Margins, Stage
from sppb.errors import InputError, listing, unknown_name
from sppb.frame import Frame, make_stage, uncertain_units
from sppb.registry import resolve
from sppb.table import Table
from sppb.variables import Variables, read_variables
from sppb.weighting import SAME, Weighting, derive_weighting, varies

SINGLE_UNIT = ("error", "certain", "pool")
MOST_LOST = 0.1  # The share of the variance that clusters with one sampled unit may hide without a warning.
ALL_ONES = "every weight is 1, which means a census; for an unweighted sample, give `population_size=`"
LONE_UNITS = (
    "many clusters have one sampled unit, whose variance cannot be estimated, so the standard error is too small; "
    "for a safe one, give only `weights=`, `strata=` and `clusters=`"
)


class Sample:
    """Survey data with their design. Arguments other than `data` name its columns.

        sample = sppb.Sample(schools, strata="stype", population_size="fpc")

    Args:
        data: A pandas, Polars or Arrow table, or a mapping of names to arrays.
        design: The design of the first stage: a registered name or a `Design`. Left out, it is "srswor" where weights
            are equal within strata, and "systematic-pps" elsewhere.
        weights: Final weights. Rows whose weight is 0 or missing are outside every domain.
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
        variables = read_variables(self._table, weights, pi, population_size, strata, clusters)
        totals, keys = None, variables.keys()
        if calibrate_to is not None:
            from sppb.margins import read_totals

            totals = read_totals(self._table, calibrate_to, variables.rows)
            keys += [*totals.margins.column.T, *totals.margins.value.T]
        # Rows are put in an order of their own before anything is summed, so the file's order never changes a result.
        order = sort_order(*keys)
        variables = variables.taken(order)
        weighting = derive_weighting(variables, named)
        self._notes, self._caution = list(weighting.notes), weighting.caution
        chosen = _choose_design(named, variables, weighting)
        if chosen.fixed_size or weighting.with_replacement:
            variables, weighting, note = _mend_single_units(variables, weighting, single_unit)
            chosen = _choose_design(named, variables, weighting) if note and named is None else chosen
            self._notes += [note] if note else []

        if (np.diff(variables.stratum) < 0).any():  # Pooling has moved units to another stratum.
            moved = np.argsort(variables.stratum, kind="stable")
            order, variables, weighting = order[moved], variables.taken(moved), weighting.taken(moved)
        self._rows, self._weights = variables.rows, weighting.final
        self._alike = run_index(run_starts(*(key[order] for key in keys)))
        self._frame = _build_frame(chosen, variables, weighting)
        if weights is not None and population_size is None and not self._frame.sampled.any():
            self._caution = ALL_ONES
        if totals is not None:
            margins = Margins(totals.margins.column[order], totals.margins.value[order], totals.margins.size)
            self._calibrate(totals._replace(margins=margins), calibration)
        if self._frame.second is not None and (lone := uncertain_units(self._frame.second) == 1).any():
            self._notes.append(f"no second-stage variance from {lone.sum():,} clusters with one sampled unit")
            squares = np.bincount(self._frame.row_unit, self._weights, len(lone)) ** 2
            if (self._frame.first.pi * squares)[lone].sum() > MOST_LOST * squares.sum():
                self._caution = LONE_UNITS

    def _calibrate(self, totals: Any, method: str | None) -> None:
        from sppb.margins import calibration_factors

        frame = self._frame
        factors, used = calibration_factors(totals, self._weights, method)
        self._weights = self._weights * factors
        if frame.inflation != 1:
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
        weights[self._rows] = self._weights
        return weights

    def __str__(self) -> str:
        frame = self._frame
        strata = len(frame.first.start) - 1
        parts = [
            "drawn with replacement (no finite population correction)" if frame.with_replacement else self.design.name
        ]
        parts += [f"{strata:,} strata"] if strata > 1 else []
        if frame.clustered:
            parts.append(f"{len(frame.first.pi):,} clusters" + (" in two stages" if frame.second else ""))
        parts.append(f"n = {self.n:,}")
        parts += [] if frame.with_replacement else [f"N = {self._weights.sum():,.0f}"]
        return "; ".join([", ".join(parts), *self._notes])

    def __repr__(self) -> str:
        return f"<Sample: {self}>"


def _choose_design(named: Design | None, variables: Variables, weighting: Weighting) -> Design:
    unequal = varies(weighting.first, variables.stratum)
    if named is None or (weighting.with_replacement and named.fixed_size and not named.equal_probabilities):
        return SYSTEMATIC_PPS if unequal.any() else SRSWOR
    if named.equal_probabilities and not variables.clustered:
        unequal |= varies(weighting.final, variables.stratum)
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
    uncertain += np.bincount(stratum[variables.empty[0]], minlength=len(uncertain)) * (uncertain > 0)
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
    note = f"single-unit {where} {'treated as certain' if choice == 'certain' else 'pooled'}"
    return variables, replace(weighting, first=mended), note


def _with_empty_units(group: Ints, pi: Floats, empty: Ints) -> tuple[Ints, Floats, Ints]:
    """Add `empty[g]` units after those of each group, with the mean probability of its uncertain ones.

    Returns where the groups start, all the probabilities, and the new place of each unit that was given.
    """
    sizes = np.bincount(group, minlength=len(empty)) + empty
    if not empty.any():
        return offsets(sizes), pi, np.arange(len(pi))
    uncertain = np.bincount(group, pi < 1, len(empty))
    mean = np.divide(
        np.bincount(group, pi * (pi < 1), len(empty)), uncertain, out=np.ones(len(empty)), where=uncertain > 0
    )
    everyone, place = np.repeat(mean, sizes), np.arange(len(pi)) + offsets(empty)[group]
    everyone[place] = pi
    return offsets(sizes), everyone, place


def _second_stage(variables: Variables, pi: Floats, unit: Ints, n_clusters: int) -> tuple[Stage, Ints]:
    """The stage within clusters, and each row's unit in it. If the user named no such units, they are the rows."""
    element_start = run_starts(variables.units[1]) if len(variables.units) > 1 else np.arange(len(unit) + 1)
    leaders = element_start[:-1]
    empty = np.zeros(n_clusters, np.int64)
    if variables.pi[1] is not None or variables.sizes[1] is not None:
        empty += np.bincount(unit[variables.empty[1]], minlength=n_clusters)
    empty[np.bincount(unit, minlength=n_clusters) == 0] = 1
    start, everyone, place = _with_empty_units(unit[leaders], pi[leaders], empty)
    return make_stage(start, everyone, True), place[run_index(element_start)]


def _build_frame(design: Design, variables: Variables, weighting: Weighting) -> Frame:
    unit_start = run_starts(variables.units[0])
    leaders = unit_start[:-1]
    empty = np.bincount(variables.stratum[variables.empty[0]], minlength=variables.stratum.max() + 1)
    start, pi, place = _with_empty_units(variables.stratum[leaders], weighting.first[leaders], empty)
    if design.equal_probabilities:
        pi = pi[start[:-1]][run_index(start)]
    unit = place[run_index(unit_start)] if variables.clustered or empty.any() else None
    frame = Frame(
        design, make_stage(start, pi, design.fixed_size), variables.clustered, weighting.with_replacement, unit
    )
    if unit is not None and weighting.second is not None:
        second, element = _second_stage(variables, weighting.second, unit, len(pi))
        frame = replace(frame, second=second, element=element)
    # The pseudo-population has the size that the stages give it. The final weights say how its rows compare.
    final = weighting.final
    inflation = frame.weights.sum() / final.sum()
    mass = final * inflation / frame.weights
    return replace(
        frame,
        mass=None if np.abs(mass - 1).max() < SAME else mass,
        inflation=1.0 if abs(inflation - 1) < 1e-12 else inflation,
    )
