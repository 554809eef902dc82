"""From the design variables to a `Survey`: the stages of its rows, and their calibration."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.contracts import Design
from sppb.designs import POISSON, SRSWOR, SYSTEMATIC_PPS
from sppb.samples.balancing import with_balance
from sppb.samples.calibration.calibrating import Calibration, calibrated
from sppb.samples.design.lone_units import mend_lone_units
from sppb.samples.design.neighbours import in_neighbourhoods
from sppb.samples.design.overlap import overlap_of
from sppb.samples.design.stages import Later, Stages, Units, uncertain_units
from sppb.samples.design.variables import Variables
from sppb.samples.design.weighting import SAME, Weighting, derive_weighting, differing, varies
from sppb.samples.survey import StagedSurvey
from sppb.samples.table import Table, name_rows
from sppb.support.arrays import Floats, Ints, count_in_runs, offsets, over_runs, run_index, run_sizes
from sppb.support.errors import InputError, PluginError, listing
from sppb.support.sorting import combine

MOST_LOST = 0.1  # The share of the variance that clusters with one sampled unit may hide without a warning.
EQUAL = 1e-12  # Two sums of weights that differ by less, relatively, are the same.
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
    calibration: Calibration | None,
    cluster_columns: tuple[Any, ...],
    period: str | None,
) -> StagedSurvey:
    """The survey that the arguments of `Sample` describe. The labels of `cluster_columns` name a cluster."""
    weighting = derive_weighting(variables, named)
    design, notes, caution = _choose_design(named, variables, weighting), weighting.notes, weighting.caution
    lone, has_periods = variables.rows[:0], len(variables.periods) > 2
    if design.fixed_size or weighting.with_replacement:
        variables, weighting, note, lone = mend_lone_units(variables, weighting, single_unit)
        if note and (named is None or _is_approximated(named)):
            design = _choose_design(named, variables, weighting)
        notes += (note,) if note else ()

    n_strata, stratum = len(variables.starts[0]) - 1, np.zeros(table.size if variables.columns else 0, np.int64)
    if named and named.uses_columns:
        _check_columns(variables)
        stratum[variables.rows], notes = run_index(variables.starts[0]), (*notes, _note_on_columns(named, variables))
    if named and named.neighbours:
        variables, weighting = in_neighbourhoods(variables, weighting, named.neighbours)

    stages, units_per_weight = _build_stages(design, variables, weighting)
    if len(lone) and single_unit == "average":
        stages = replace(stages, averaged=stages.stratum[np.isin(variables.rows, lone)])
    elif len(lone):
        stages = replace(stages, adjusted=stages.row_unit[np.isin(variables.rows, lone)])
    if has_periods and variables.clustered:
        cluster = combine(*(table.labels(name).codes[variables.rows] for name in cluster_columns))
        stages = replace(stages, overlap=overlap_of(stages.first.start, stages.row_unit, cluster))
    if variables.weights is not None and variables.sizes[0] is None and not stages.sampled.any():
        caution = ALL_ONES
    survey = StagedSurvey(
        table=table,
        table_rows=variables.rows,
        weights=weighting.final,
        alike=variables.alike,
        stages=stages,
        cluster_columns=cluster_columns,
        n_strata=n_strata,
        units_per_weight=units_per_weight,
        period=period,
        approximated=named if named and _is_approximated(named) else None,
        notes=notes,
        caution=caution,
    )
    survey = survey if calibration is None else calibrated(survey, calibration)
    if named and named.balanced:
        survey = with_balance(survey, np.column_stack(list(variables.columns.values())), stratum[variables.rows])
    return _noting_lone_units(survey)


def _is_approximated(design: Design) -> bool:
    """Whether a plain design of high entropy stands in for it, because its own draw cannot resample."""
    return design.uses_columns or design.with_replacement


def check_design_columns(design: Design | None, columns: list[Any]) -> None:
    if columns and not (design and design.uses_columns):
        which = f"the design {design.name!r} uses none" if design else "no `design=` is named"
        raise InputError(f"`design_columns=` are the columns that a design draws by, but {which}. See `sppb plugins`.")
    if design and design.uses_columns and not columns:
        raise InputError(f"The design {design.name!r} draws by columns of the frame. Name them in `design_columns=`.")
    if design and design.uses_columns and not (design.neighbours or design.balanced or design.high_entropy):
        raise PluginError(
            f"The design {design.name!r} uses columns, so no pseudo-population can mimic it. It must declare how its "
            "variance is approximated: neighbours=, balanced=True or high_entropy=True."
        )


def _check_columns(variables: Variables) -> None:
    for name, column in variables.columns.items() if variables.clustered else ():
        if (differs := column != over_runs(variables.per_unit(column), variables.starts[1])).any():
            raise InputError(
                f"The design column {name!r} varies within a cluster, in {name_rows(variables.rows[differs])}. Give "
                "each row the value by which its cluster was drawn."
            )


def _note_on_columns(design: Design, variables: Variables) -> str:
    names = listing(list(map(str, variables.columns)))
    if all(
        np.array_equal(one, over_runs(one[variables.starts[0][:-1]], variables.starts[0]))
        for one in variables.columns.values()
    ):
        return f"{names} constant within strata, so the units are taken as drawn in random order"
    how = {"ordered": "neighbours in the order of", "nearest": "nearest neighbours in"}.get(design.neighbours or "")
    ways = [f"{how} {names}"] * bool(how) + [f"residuals from {names}"] * design.balanced
    return f"variance from {' and '.join(ways)}" if ways else f"drawn by {names}"


def _noting_lone_units(survey: StagedSurvey) -> StagedSurvey:
    """Say how many clusters have one sampled unit, and warn if they could hide much of the variance."""
    levels, notes, hidden = list(survey.stages.levels()), [], 0.0
    for k, ((_, cluster, _), (units, _, share)) in enumerate(pairwise(levels)):
        if not (lone := uncertain_units(units) == 1).any():
            continue
        # A cluster hides its own total's square at most. The first stage's squares stand for the whole variance.
        squares, whole = (np.bincount(unit, survey.weights, len(lone)) ** 2 for unit in (cluster, levels[0][1]))
        hidden += (share * squares)[lone].sum() / whole.sum()
        variance = f"variance at stage {k + 2}" if k else "second-stage variance"
        notes.append(f"no {variance} from {lone.sum():,} clusters with one sampled unit")
    if not notes:
        return survey
    return replace(survey, notes=(*survey.notes, *notes), caution=LONE_UNITS if hidden > MOST_LOST else survey.caution)


def _choose_design(named: Design | None, variables: Variables, weighting: Weighting) -> Design:
    strata = variables.starts[0]
    if named and _is_approximated(named):
        return (SYSTEMATIC_PPS if varies(weighting.first, strata) else SRSWOR) if named.fixed_size else POISSON
    if named is None or (weighting.with_replacement and named.fixed_size and not named.equal_probabilities):
        return SYSTEMATIC_PPS if varies(weighting.first, strata) else SRSWOR
    only_the_correction = variables.sizes[0] is not None and not weighting.with_replacement
    must_be_equal = [weighting.first] + [weighting.final] * (not variables.clustered and not only_the_correction)
    if named.equal_probabilities and any(varies(values, strata) for values in must_be_equal):
        unequal = np.logical_or.reduce([differing(values, strata) for values in must_be_equal])
        raise InputError(
            f"The design {named.name!r} needs equal weights, but they are unequal in "
            f"{variables.name_strata(unequal)}. Leave out `design=`, choose one such as "
            "'systematic-pps', or name the `strata=`."
        )
    return named


def _with_empty_units(start: Ints, pi: Floats, empty: Ints) -> tuple[Ints, Floats, Ints]:
    """Add `empty[g]` units after those of each group, with the mean probability of its uncertain ones.

    Returns where the groups now start, all the probabilities, and the new place of each unit that was given.
    """
    if not np.count_nonzero(empty):
        return start, pi, np.arange(len(pi))
    group, sizes = run_index(start), run_sizes(start) + empty
    uncertain = np.bincount(group, pi < 1, len(empty))
    mean = np.divide(
        np.bincount(group, pi * (pi < 1), len(empty)), uncertain, out=np.ones(len(empty)), where=uncertain > 0
    )
    everyone, place = np.repeat(mean, sizes), np.arange(len(pi)) + offsets(empty)[group]
    everyone[place] = pi
    return offsets(sizes), everyone, place


def _first_stage(design: Design, variables: Variables, pi: Floats) -> tuple[Units, Ints | None]:
    """The first stage, and each row's unit in it unless the two are the same."""
    start, pi, unit = variables.unit_starts(), variables.per_unit(pi), None
    if variables.clustered or len(variables.empty[0]):
        start, pi, unit = _with_empty_units(start, pi, count_in_runs(variables.empty[0], variables.starts[0]))
        unit = over_runs(unit, variables.starts[1]) if variables.clustered else unit
    if design.equal_probabilities:
        pi = over_runs(pi[start[:-1]], start)
    return Units(start, pi, design.fixed_size), unit


def _later_stage(variables: Variables, stage: int, pi: Floats, cluster: Ints, n_clusters: int) -> Later:
    """A stage within the units of the one before, given by each row's `cluster`. Unless named, its units are rows."""
    sizes, empty = np.zeros((2, n_clusters), np.int64)
    sizes[variables.per_unit(cluster, stage - 1)] = run_sizes(variables.unit_starts(stage))
    if variables.described(stage):
        empty += np.bincount(cluster[variables.empty[stage]], minlength=n_clusters)
    empty[sizes == 0] = 1
    start, everyone, place = _with_empty_units(offsets(sizes), variables.per_unit(pi, stage), empty)
    named = len(variables.starts) > stage + 1
    return Later(Units(start, everyone, True), over_runs(place, variables.starts[stage + 1]) if named else place)


def _build_stages(design: Design, variables: Variables, weighting: Weighting) -> tuple[Stages, Floats]:
    """They come with the units of the population for which a weight of 1 stands in each period."""
    first, unit = _first_stage(design, variables, weighting.first)
    later: list[Later] = []
    for stage, pi in enumerate(weighting.later, 1):
        clusters, cluster = later[-1] if later else (first, unit)
        assert cluster is not None
        later.append(_later_stage(variables, stage, pi, cluster, len(clusters.pi)))
    stages = Stages(design, first, variables.clustered, weighting.with_replacement, unit, tuple(later))
    # The pseudo-population has the size that the stages give it. The final weights say how its rows compare.
    units, weights = (np.add.reduceat(one, variables.periods[:-1]) for one in (stages.weights, weighting.final))
    weight_scale = units.sum() / weights.sum()
    adjustment = weighting.final * weight_scale
    adjustment /= stages.weights
    adjusted = max(adjustment.max() - 1, 1 - adjustment.min()) >= SAME
    if (scaled := abs(weight_scale - 1) >= EQUAL) or adjusted:
        stages = replace(
            stages, adjustment=adjustment if adjusted else None, weight_scale=weight_scale if scaled else 1.0
        )
    return stages, np.where(np.abs(units / weights - 1) >= EQUAL, units / weights, 1.0)
