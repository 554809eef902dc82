"""Strata with one sampled unit, which show no variance of their own."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sppb.samples.design.stages import Stages, Units, uncertain_units
from sppb.samples.design.variables import Variables
from sppb.samples.design.weighting import Weighting
from sppb.support.arrays import Bools, Floats, Ints, count_in_runs, marked, run_index, run_sizes
from sppb.support.errors import InputError

CHOICES = ("error", "certain", "remove", "adjust", "average", "pool")


class Mended(NamedTuple):
    """A design, what was done about its lone units, and a row of the table for each that is adjusted or averaged."""

    variables: Variables
    weighting: Weighting
    note: str = ""
    rows: Ints = np.empty(0, np.int64)


def _pooled(
    variables: Variables, weighting: Weighting, uncertain: Floats, periods: Ints
) -> tuple[Variables, Weighting]:
    """The lone units of a period form one stratum. If there is just one, it joins the smallest other stratum."""
    stratum, first = run_index(variables.starts[0]), weighting.first.copy()
    merged = 2 * stratum
    for start, end in pairwise(periods):
        own = uncertain[start:end]
        if len(members := start + np.flatnonzero(own == 1)) == 1:
            members = np.append(members, start + np.argmin(np.where(own > 1, own, np.inf)))
        if len(members):
            pooled = np.isin(stratum, members) & (first < 1)
            first[pooled], merged[pooled] = 1 / np.mean(1 / first[pooled]), 2 * members[0] + 1
    order = np.argsort(merged, kind="stable")
    return variables.regrouped(order, merged), replace(weighting, first=first).taken(order)


def mend_lone_units(variables: Variables, weighting: Weighting, choice: str) -> Mended:
    """Deal with the strata in which only one unit was left to chance."""
    first = weighting.first
    uncertain = uncertain_units(Units(variables.unit_starts(), variables.per_unit(first), True))
    if len(variables.empty[0]):
        uncertain += count_in_runs(variables.empty[0], variables.starts[0]) * (uncertain > 0)
    if not np.count_nonzero(uncertain == 1):
        return Mended(variables, weighting)
    stratum, periods = run_index(variables.starts[0]), variables.starts[0].searchsorted(variables.periods)
    lone = (uncertain[stratum] == 1) & (first < 1)
    where = variables.name_strata(lone)
    has_no_other = (np.add.reduceat(uncertain, periods[:-1]) == 1).any()
    if choice == "error" or (choice not in ("certain", "remove") and has_no_other):
        kind = "cluster" if variables.clustered else "unit"
        remedy = (
            " Set `single_unit=` to certain (no variance there), adjust or average (as in R), or pool (merge such "
            "strata)."
        )
        raise InputError(
            f"There is only one sampled {kind} (apart from certain ones) in {where}, so its variance cannot be "
            f"estimated.{' A standard error needs at least two.' if has_no_other else remedy}"
        )
    if choice == "certain":
        certain = replace(weighting, first=np.where(lone, 1.0, first))
        return Mended(variables, certain, f"single-unit {where} treated as certain")
    if choice == "remove":
        return Mended(variables, weighting, f"no first-stage variance from single-unit {where}")
    if choice == "pool":
        return Mended(*_pooled(variables, weighting, uncertain, periods), f"single-unit {where} pooled")
    partners = np.flatnonzero(lone)[np.unique(stratum[lone], return_index=True)[1]]
    if choice == "average":
        return Mended(variables, weighting, f"single-unit {where} given the average variance", variables.rows[partners])
    # Beside an empty unit, a lone one adds the square of its total. `grand_mean_of` moves that to the grand mean.
    paired = replace(variables, empty=[np.sort(np.append(variables.empty[0], partners)), *variables.empty[1:]])
    return Mended(paired, weighting, f"single-unit {where} centred at the grand mean", variables.rows[partners])


def grand_mean_of(stages: Stages, rows: Ints) -> tuple[Bools, int]:
    """Which adjusted units a total over some rows measures from the grand mean, and of how many units that is the mean.

    As in R's survey 4.5, only the strata that the rows reach count. After calibration the grand mean of the residuals
    is 0 already.
    """
    start = stages.first.start
    reached = marked(stages.stratum[rows], len(start) - 1)
    is_moved = reached[start.searchsorted(stages.adjusted, side="right") - 1]
    return is_moved & (stages.cells is None), int(run_sizes(start)[reached].sum() - is_moved.sum())


def to_grand_mean(stages: Stages, rows: Ints, deviations: Floats) -> Floats:
    """For each replicate, the factor on the weights of some rows that measures adjusted units from the grand mean.

    `deviations` has the relative change in each adjusted unit's weight. The factor keeps the number of units fixed.
    """
    is_moved, count = grand_mean_of(stages, rows)
    return count / np.maximum(count + deviations[is_moved].sum(axis=0), 1.0)
