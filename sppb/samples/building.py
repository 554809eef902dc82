"""From the design variables to a `Survey`: the order of the rows, their stages, and their calibration."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sppb.contracts import Design
from sppb.designs import SRSWOR, SYSTEMATIC_PPS
from sppb.engine.records import Margins, Stage
from sppb.samples.margins import Totals, calibration_factors, read_totals
from sppb.samples.stages import Stages, make_stage, uncertain_units
from sppb.samples.survey import StagedSurvey
from sppb.samples.table import Table
from sppb.samples.variables import Variables
from sppb.samples.weighting import SAME, Weighting, derive_weighting, varies
from sppb.support.arrays import Floats, Ints, combine, offsets, one_per_group, run_index, run_starts, sort_order
from sppb.support.errors import InputError, listing

MOST_LOST = 0.1  # The share of the variance that clusters with one sampled unit may hide without a warning.
ALL_ONES = "every weight is 1, which means a census; for an unweighted sample, give `population_size=`"
LONE_UNITS = (
    "many clusters have one sampled unit, whose variance cannot be estimated, so the standard error is too small; "
    "for a safe one, give only `weights=`, `strata=` and `clusters=`"
)


def build_survey(
    table: Table,
    variables: Variables,
    named: Design | None,
    single_unit: str,
    calibrate_to: Mapping[str, Any] | None,
    calibration: str | None,
) -> StagedSurvey:
    """The survey that the arguments of `Sample` describe."""
    totals = None if calibrate_to is None else read_totals(table, calibrate_to, variables.rows)
    keys = variables.keys() + ([] if totals is None else [*totals.margins.column.T, *totals.margins.value.T])
    # Rows are put in an order of their own before anything is summed, so the file's order never changes a result.
    order = sort_order(*keys)
    variables = variables.taken(order)
    weighting = derive_weighting(variables, named)
    design, notes, caution = _choose_design(named, variables, weighting), weighting.notes, weighting.caution
    if design.fixed_size or weighting.with_replacement:
        variables, weighting, note = _mend_single_units(variables, weighting, single_unit)
        design = _choose_design(named, variables, weighting) if note and named is None else design
        notes += (note,) if note else ()
    if (np.diff(variables.stratum) < 0).any():  # Pooling has moved units to another stratum.
        moved = np.argsort(variables.stratum, kind="stable")
        order, variables, weighting = order[moved], variables.taken(moved), weighting.taken(moved)

    stages, alike = _build_stages(design, variables, weighting), run_index(run_starts(*(key[order] for key in keys)))
    if variables.weights is not None and variables.sizes[0] is None and not stages.sampled.any():
        caution = ALL_ONES
    survey = StagedSurvey(
        table=table,
        table_rows=variables.rows,
        weights=weighting.final,
        alike=alike,
        stages=stages,
        notes=notes,
        caution=caution,
    )
    if totals is not None:
        margins = Margins(totals.margins.column[order], totals.margins.value[order], totals.margins.size)
        survey = _calibrated(survey, totals._replace(margins=margins), calibration)
    return _noting_lone_units(survey)


def _calibrated(survey: StagedSurvey, totals: Totals, method: str | None) -> StagedSurvey:
    stages = survey.stages
    factors, used = calibration_factors(totals, survey.weights, method)
    # Where the weights' scale is not the population's, calibration changes the first and not the second.
    common = 1.0 if stages.weight_scale == 1 else factors.mean()
    stages = replace(
        stages,
        adjustment=factors / common * (1.0 if stages.adjustment is None else stages.adjustment),
        weight_scale=stages.weight_scale / common,
        margins=totals.margins,
        raking=used == "raking",
    )
    note = f"calibrated to {listing(totals.names)} ({used})"
    return replace(survey, weights=survey.weights * factors, stages=stages, notes=(*survey.notes, note))


def _noting_lone_units(survey: StagedSurvey) -> StagedSurvey:
    """Say how many clusters have one sampled unit, and warn if they could hide much of the variance."""
    stages = survey.stages
    if stages.second is None or not (lone := uncertain_units(stages.second) == 1).any():
        return survey
    squares = np.bincount(stages.row_unit, survey.weights, len(lone)) ** 2
    hidden = (stages.first.pi * squares)[lone].sum() / squares.sum()
    note = f"no second-stage variance from {lone.sum():,} clusters with one sampled unit"
    return replace(survey, notes=(*survey.notes, note), caution=LONE_UNITS if hidden > MOST_LOST else survey.caution)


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
    if choice == "error" or (choice != "certain" and len(uncertain[uncertain > 0]) == 1):
        kind = "cluster" if variables.clustered else "unit"
        remedy = " Set `single_unit=` to certain (no variance there), adjust (as in R) or pool (merge such strata)."
        raise InputError(
            f"There is only one sampled {kind} (apart from certain ones) in {where}, so its variance cannot be "
            f"estimated.{remedy if len(uncertain) > 1 else ' A standard error needs at least two.'}"
        )
    if choice == "adjust":
        # Beside an empty unit, a lone one adds the square of its total, which is its distance from the grand mean.
        partners = np.flatnonzero(lone)[np.unique(stratum[lone], return_index=True)[1]]
        variables = replace(variables, empty=[np.append(variables.empty[0], partners), variables.empty[1]])
        return variables, weighting, f"single-unit {where} centred at the grand mean, by adding an empty unit"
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


def _build_stages(design: Design, variables: Variables, weighting: Weighting) -> Stages:
    unit_start = run_starts(variables.units[0])
    leaders = unit_start[:-1]
    empty = np.bincount(variables.stratum[variables.empty[0]], minlength=variables.stratum.max() + 1)
    start, pi, place = _with_empty_units(variables.stratum[leaders], weighting.first[leaders], empty)
    if design.equal_probabilities:
        pi = pi[start[:-1]][run_index(start)]
    unit = place[run_index(unit_start)] if variables.clustered or empty.any() else None
    stages = Stages(
        design, make_stage(start, pi, design.fixed_size), variables.clustered, weighting.with_replacement, unit
    )
    if unit is not None and weighting.second is not None:
        second, element = _second_stage(variables, weighting.second, unit, len(pi))
        stages = replace(stages, second=second, element=element)
    # The pseudo-population has the size that the stages give it. The final weights say how its rows compare.
    final = weighting.final
    weight_scale = stages.weights.sum() / final.sum()
    adjustment = final * weight_scale / stages.weights
    return replace(
        stages,
        adjustment=None if np.abs(adjustment - 1).max() < SAME else adjustment,
        weight_scale=1.0 if abs(weight_scale - 1) < 1e-12 else weight_scale,
    )
