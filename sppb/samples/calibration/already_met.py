"""The margins of weights that were calibrated before they were published. Their totals are the weights' own."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.calibration.margins import Variable, check_count, refuse_missing
from sppb.samples.design.variables import as_list
from sppb.samples.survey import StagedSurvey, Survey, WithinClusters
from sppb.samples.table import Table
from sppb.support import limits
from sppb.support.arrays import Floats, over_runs, run_starts
from sppb.support.errors import InputError, SppbWarning, listing, warn
from sppb.support.sorting import break_ties, combine, same_as_previous

COUNTS, TOTAL = KINDS = ("counts", "total")
MOST_CATEGORIES = 20  # A column of more whole numbers is taken to have a total.
NO_MARGIN = "`calibrated_on=` needs a column that is not always 0, such as a region. Name one."


def _as_mapping(columns: Any) -> dict[str, Any]:
    return dict(columns) if isinstance(columns, Mapping) else dict.fromkeys(as_list(columns))


def _checked_kind(kind: Any, option: str) -> str | None:
    if kind is not None and (not isinstance(kind, str) or kind not in KINDS):
        raise InputError(
            f"Here `{option}=` takes no totals: they come from the weights or, in a study, from the population. Name "
            "the columns, and if you wish say of each whether it has 'counts' of categories or a 'total'."
        )
    return kind


def margin_kinds(columns: Any, option: str) -> dict[str, str | None]:
    """Some columns, each with its kind of margin if the user gave one."""
    return {name: _checked_kind(kind, option) for name, kind in _as_mapping(columns).items()}


class Margin(NamedTuple):
    """A column whose counts or total one `step` of calibration met, in all or `by` the categories of another."""

    name: str
    kind: str | None
    by: str | None
    step: int

    @property
    def columns(self) -> list[str]:
        return [self.name] if self.by is None else [self.name, self.by]


def margins_of(calibrated_on: Any) -> list[Margin]:
    """The margins that the user names. A list of lists or of mappings has one for each step."""
    items = [] if isinstance(calibrated_on, Mapping) else as_list(calibrated_on)
    steps = items if any(isinstance(item, Mapping | list | tuple) for item in items) else [calibrated_on]
    margins = []
    for step, columns in enumerate(steps):
        for name, text in _as_mapping(columns).items():
            kind, _, by = text.partition(" by ") if isinstance(text, str) else (text, "", "")
            margins.append(Margin(name, _checked_kind(kind, "calibrated_on"), by.strip() or None, step))
    return margins


def margin_values(table: Table, name: str, kind: str | None) -> np.ndarray:
    """The codes of a column's categories, or its numbers as floats."""
    if kind != TOTAL:
        codes, levels = table.labels(name)
        if kind == COUNTS or not all(isinstance(level, numbers.Real) for level in levels):
            return codes
        if all(level % 1 == 0 for level in levels):
            if len(levels) <= MOST_CATEGORIES:
                return codes
            if len(levels) * MOST_CATEGORIES <= table.size:
                warn(
                    f"The calibration column {name!r} has {len(levels):,} whole numbers, and was taken to have a "
                    "total. If they are codes, give it the kind 'counts'. The kind 'total' ends this warning.",
                    SppbWarning,
                )
    return table.numbers(name)


def _values(survey: Survey, name: str, kind: str | None) -> np.ndarray:
    values = margin_values(survey.table, name, kind)[survey.table_rows]
    refuse_missing(name, values, survey.table_rows)
    return values


def margins_met(survey: Survey, margins: Sequence[Margin]) -> list[Variable]:
    """Each period was calibrated by itself."""
    variables, period, weights = [], survey.period_of_rows, survey.weights
    for name, kind, by, step in margins:
        values, groups = _values(survey, name, kind), [] if by is None else [_values(survey, by, COUNTS)]
        name = name if by is None else f"{name} by {by}"
        if values.dtype.kind == "i":
            cells = combine(period, *groups, values)
            variables.append(Variable(name, cells, np.bincount(cells, weights), True, step))
        elif groups:
            cells = combine(period, *groups)
            variables.append(Variable(name, cells, np.bincount(cells, weights * values), True, step, values))
        else:
            parts = (values * (period == k) for k in range(period.max() + 1))
            variables += [Variable(name, part, np.array([part @ weights]), step=step) for part in parts if part.any()]
    if not variables:
        raise InputError(NO_MARGIN)
    check_count(variables)
    return variables


def set_apart(margins: Sequence[Margin], clusters: Sequence[Any]) -> tuple[list[Margin], dict[Margin, int]]:
    """The margins of the population, and the stage of each of the others, which were met within its clusters."""
    of_population, within = [], {}
    for margin in margins:
        if margin.name in clusters and margin.kind != TOTAL and margin.by not in clusters:
            margin = Margin(margin.by or margin.name, COUNTS, margin.name, margin.step)
        if margin.by is not None and margin.by in clusters:
            within[margin] = clusters.index(margin.by)
        else:
            of_population.append(margin)
    return of_population, within


def calibrated_within(survey: StagedSurvey, stages: Mapping[Margin, int]) -> StagedSurvey:
    """The survey, with the margins that its weights meet within clusters."""
    columns: dict[tuple[int, int], list[Floats]] = {}
    for margin, stage in stages.items():
        # At the last stage it lowers no variance, and matters only for undoing an earlier step.
        if stage > (last := len(survey.stages.later)) or (stage == last and margin.step == 0):
            continue
        values = _values(survey, margin.name, margin.kind)
        if values.dtype.kind == "i":  # Each cluster numbers its own categories from 0.
            start = run_starts(unit := list(survey.stages.levels())[stage][1])
            cells = combine(unit, values)
            own = cells - over_runs(np.minimum.reduceat(cells, start[:-1]), start)
            size, remedy = len(own) * int(own.max() + 1), f"Merge categories of {margin.name!r}."
            limits.check(size, limits.STORED_VALUES, "rows × categories in a cluster", remedy)
            values = own[:, np.newaxis] == np.arange(own.max() + 1)
        columns.setdefault((margin.step, stage), []).append(values.astype(np.float64))
    matrices = {place: np.column_stack(own) for place, own in columns.items()}
    keys = [column for matrix in matrices.values() for column in matrix.T]
    assert survey.alike is not None
    order = break_ties(np.arange(len(survey.alike)), survey.alike, keys)
    return replace(
        survey,
        table_rows=survey.table_rows[order],
        alike=reduce(np.logical_and, [same_as_previous(key[order]) for key in keys], survey.alike),
        within_clusters=tuple(WithinClusters(*place, matrix[order]) for place, matrix in matrices.items()),
        notes=(*survey.notes, f"already calibrated within clusters on {listing([one.name for one in stages])}"),
    )
