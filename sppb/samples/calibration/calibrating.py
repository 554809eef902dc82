"""Calibrating a survey: the method and its bounds, the new weights, and which margin is to blame if there are none."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sppb.engine import calibration as engine
from sppb.engine.bundles import Margins
from sppb.engine.calibration import Link
from sppb.samples.calibration.already_met import (
    COUNTS,
    NO_MARGIN,
    TOTAL,
    Margin,
    calibrated_within,
    margins_met,
    margins_of,
    set_apart,
)
from sppb.samples.calibration.known_quantiles import Quantiles
from sppb.samples.calibration.margins import Totals, Variable, in_cells, population_of, read_margins
from sppb.samples.design.calibration_parts import Part, part_of, unrelated_cells
from sppb.samples.design.weighting import varies
from sppb.samples.survey import StagedSurvey
from sppb.support.arrays import Floats, Ints, one_per_group
from sppb.support.errors import InputError, listing, unknown_name
from sppb.support.sorting import break_ties, same_as_previous

UNBOUNDED = {"linear": engine.UNBOUNDED_LINEAR, "raking": engine.UNBOUNDED_RAKING}
BOUNDED = {"logit": engine.LOGIT, "truncated": engine.LINEAR}


class Calibration(NamedTuple):
    """The arguments of `Sample` that ask for calibration. `bounded` is the method, if it has bounds.

    If the weights meet the totals already, `known` has only the names of their columns. They `met` some margins in the
    population, and any others `within` the clusters of a stage.
    """

    known: Mapping[str, Any]
    method: str | None
    bounded: Link | None
    met: list[Margin]
    within: dict[Margin, int]


def _bounded_link(method: str, bounds: Any) -> Link:
    ends = list(bounds) if np.iterable(bounds) else []
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends) or not 0 <= ends[0] < ends[1]:
        raise InputError(
            f"`bounds=` takes the least and the most by which a weight may be multiplied, such as 0.5 and 2, not "
            f"{bounds!r}. Neither may be negative."
        )
    low, high = map(float, ends)
    if method == "logit" and high == math.inf:
        raise InputError("The logit method needs a finite upper bound. Give one, or set `calibration=` to truncated.")
    if method == "truncated" and low == 0:
        raise InputError("Truncation at 0 would leave rows without weight. Raise the lower of the `bounds=`.")
    return Link(BOUNDED[method], low, high, 1.0 if low < 1 < high else (low + min(high, 2 * low + 1)) / 2)


def check_calibration(known: Any, met: Any, method: str | None, bounds: Any, clusters: list[Any]) -> Calibration | None:
    margins = margins_of(met)
    if met is not None:
        if known is not None:
            raise InputError(
                "`calibrate_to=` changes the weights, and `calibrated_on=` takes them as final. Give only one of them."
            )
        if not margins:
            raise InputError(NO_MARGIN)
        known = dict.fromkeys(name for one in margins for name in one.columns)
    margins, within = set_apart(margins, clusters)
    if known is None:
        if method is not None or bounds is not None:
            raise InputError(
                f"`{'bounds' if method is None else 'calibration'}=` needs the population totals in `calibrate_to=`."
            )
        return None
    if method is not None and method not in (*UNBOUNDED, *BOUNDED):
        raise InputError(unknown_name("calibration method", method, [*UNBOUNDED, *BOUNDED]))
    if bounds is None:
        if method in BOUNDED:
            raise InputError(f"The {method} method needs `bounds=`, such as 0.5 and 2.")
        return Calibration(known, method, None, margins, within)
    if method in UNBOUNDED:
        raise InputError(f"The {method} method has no `bounds=`. Set `calibration=` to logit or truncated.")
    return Calibration(known, method or "logit", _bounded_link(method or "logit", bounds), margins, within)


def check_regression_weights(names: list[Any], calibration: Calibration | None) -> None:
    if not names:
        return
    if calibration is None:
        raise InputError("`calibration_weights=` needs the columns of the calibration. Name them in `calibrated_on=`.")
    last_step = max((margin.step for margin in (*calibration.met, *calibration.within)), default=0)
    if len(names) not in (1, last_step + 1):
        raise InputError("`calibration_weights=` takes one column, or one for each step in `calibrated_on=`.")


def _attempt(cells: Margins, weights: Floats, totals: Floats, link: Link) -> tuple[int, Floats]:
    """How the calibration ended, and each cell's factor. The rows of a cell get one, so cells stand in for them."""
    factors = np.empty(len(weights))
    return engine.calibrate(cells, weights, totals, link, factors), factors


def _names(variables: list[Variable]) -> list[str]:
    return list(dict.fromkeys(one.name for one in variables))


def _beyond_bounds(variables: list[Variable], weights: Floats, link: Link) -> InputError:
    """Name one margin that the bounds rule out or, if there is none, some that they rule out together."""

    def attempt(names: list[str], link: Link = link) -> tuple[int, Floats]:
        known = in_cells([one for one in variables if one.name in names])
        return _attempt(known.cells, np.bincount(known.cell, weights), known.totals, link)

    names = _names(variables)
    blamed = next(([name] for name in names if attempt([name])[0] != engine.MET), names)
    for name in names:
        if (rest := [other for other in blamed if other != name]) and attempt(rest)[0] != engine.MET:
            blamed = rest
    raked = attempt(names, UNBOUNDED["raking"])[1]
    what = (
        f"the margin {blamed[0]!r}" if len(blamed) == 1 else f"the margins {listing(list(map(repr, blamed)))} together"
    )
    return InputError(
        f"No factors from {link.low:g} to {link.high:g} meet {what}. Widen the `bounds=`, or relax that margin by "
        f"merging categories. Raking meets all the totals with factors from {raked.min():.3g} to {raked.max():.3g}."
    )


def _method(variables: list[Variable], calibration: Calibration) -> tuple[str, Link]:
    """The method to try, and its name."""
    counts_alone = all(one.has_counts for one in variables)
    if (link := calibration.bounded) is not None:
        return f"{calibration.method}, factors from {link.low:g} to {link.high:g}", link
    if counts_alone and len(variables) == 1:
        return "post-stratification", UNBOUNDED["linear"]
    method = calibration.method or ("raking" if counts_alone else "linear")
    return method, UNBOUNDED[method]


def _solved(
    variables: list[Variable], known: Totals, groups: list[Ints], weights: Floats, calibration: Calibration
) -> tuple[Floats, list[str], list[Part]]:
    """Each row's factor, and for each step and group of cells the method that met its totals, and its part."""
    factors, of_cells, methods, parts = np.ones(len(known.cells.column)), np.bincount(known.cell, weights), [], []
    unmet, steps = known.totals != 0, np.array([one.step for one in variables])
    for step, cells in product(np.unique(steps).tolist(), groups):
        part = part_of(known.cells, cells, step=step, steps=steps)
        own = [variables[k] for k in np.flatnonzero(known.cells.value[cells].any(axis=0) & (steps == step))]
        outcome, (method, link) = engine.MET, _method(own, calibration)
        if not calibration.met:
            outcome, factors[cells] = _attempt(part.margins, of_cells[cells], known.totals[part.totals], link)
        if outcome == engine.RAKED_INSTEAD:
            if calibration.bounded:
                raise _beyond_bounds(variables, weights, link)
            if calibration.method == "linear":
                raise InputError("Linear calibration makes some weights negative. Set `calibration=` to raking.")
            method, link = "raking", UNBOUNDED["raking"]
        unmet[part.totals] = outcome >= engine.PARTLY_MET
        methods.append(method)
        # Replicates start from the calibrated weights. Bounds that exclude 1 are set about the usual factor.
        parts.append(part._replace(link=Link(link.kind, link.low / link.centre, link.high / link.centre)))
    if unmet.any():
        raise InputError(
            f"No positive weights meet the totals for {listing(_names(variables))} in `calibrate_to=`. Check the "
            "totals and their units, or calibrate to fewer of them."
        )
    return factors[known.cell], methods, parts


def _sum_is_fixed(survey: StagedSurvey) -> bool:
    """Whether every sample that the design can draw has the same sum of weights, which is then the population size."""
    stages = survey.stages
    return stages.design.fixed_size and stages.unit is None and not varies(survey.weights, stages.first.start)


def calibrated(survey: StagedSurvey, calibration: Calibration) -> StagedSurvey:
    """The survey with weights that meet the totals, and with what its replicates need to meet theirs."""
    if calibration.met or not calibration.within:
        survey = _to_the_population(survey, calibration)
    return calibrated_within(survey, calibration.within) if calibration.within else survey


def _to_the_population(survey: StagedSurvey, calibration: Calibration) -> StagedSurvey:
    variables = (
        margins_met(survey, calibration.met)
        if calibration.met
        else read_margins(survey.table, calibration.known, survey.table_rows)
    )
    # Quantiles say nothing of the population's size, so the weights keep their sum, unless a total is to change it.
    quantiles = [known for known in calibration.known.values() if isinstance(known, Quantiles)]
    only_quantiles = sum(len(known.values) for known in quantiles) == len(variables)
    sizeless = bool(quantiles) and not any(one.counted for one in variables)
    if sizeless and (only_quantiles or _sum_is_fixed(survey)):
        variables.append(population_of(survey.weights.sum(), len(survey.weights)))
    period = survey.period_of_rows
    known = in_cells(variables, period)

    # Calibration tells further rows apart. Those that change places are alike in everything else, weights included.
    assert survey.alike is not None
    order = break_ties(np.arange(len(known.cell)), survey.alike, [known.cell])
    known = known._replace(cell=known.cell[order])
    variables = [one.taken(order) for one in variables]
    cells, groups = known.cells, unrelated_cells(known.cells, one_per_group(period, known.cell))
    factors, methods, parts = _solved(variables, known, groups, survey.weights, calibration)
    if only_quantiles and not _sum_is_fixed(survey):
        # A sum that is only an estimate is no margin of the replicates: they must vary in it.
        cells = Margins(cells.column[:, :-1].copy(), cells.value[:, :-1].copy(), cells.size - 1)
        parts = [part_of(cells, part.cells, part.link) for part in parts]

    # Where the weights' scale is not the population's, calibration changes the first and not the second.
    stages = survey.stages
    common = 1.0 if stages.weight_scale == 1 else factors.mean()
    units = survey.units_per_weight
    units = np.where(units == 1, 1.0, units * np.bincount(period) / np.bincount(period, factors))
    stages = replace(
        stages,
        adjustment=factors / common * (1.0 if stages.adjustment is None else stages.adjustment),
        weight_scale=stages.weight_scale / common,
        cells=cells,
        cell=known.cell,
        parts=tuple(parts),
    )
    names = [f"quantiles of {name}" if isinstance(one, Quantiles) else name for name, one in calibration.known.items()]
    kinds = dict.fromkeys(f"{one.name} ({COUNTS if one.has_counts else TOTAL})" for one in variables)
    method = " or ".join(sorted(set(methods))) + ", by period" * (len(set(methods)) > 1)
    n_steps = len({part.step for part in parts})
    note = (
        f"already calibrated on {listing(list(kinds))}" + f" in {n_steps} steps" * (n_steps > 1)
        if calibration.met
        else f"calibrated to {listing(names)} ({method})"
    )
    return replace(
        survey,
        table_rows=survey.table_rows[order],
        alike=survey.alike & same_as_previous(known.cell),
        weights=survey.weights * factors,
        stages=stages,
        units_per_weight=units,
        notes=(*survey.notes, note),
    )
