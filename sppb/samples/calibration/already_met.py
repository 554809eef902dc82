"""The margins of weights that were calibrated before they were published. Their totals are the weights' own."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb.samples.calibration.margins import Variable, check_count, refuse_missing
from sppb.samples.design.variables import as_list
from sppb.samples.survey import Survey
from sppb.samples.table import Table
from sppb.support.errors import InputError, SppbWarning, warn
from sppb.support.sorting import combine

COUNTS, TOTAL = KINDS = ("counts", "total")
MOST_CATEGORIES = 20  # A column of more whole numbers is taken to have a total.


def margin_kinds(columns: Any, option: str) -> dict[str, str | None]:
    """Some columns, each with its kind of margin if the user gave one."""
    kinds = dict(columns) if isinstance(columns, Mapping) else dict.fromkeys(as_list(columns))
    if any(kind is not None and (not isinstance(kind, str) or kind not in KINDS) for kind in kinds.values()):
        raise InputError(
            f"Here `{option}=` takes no totals: they come from the weights or, in a study, from the population. Name "
            "the columns, and if you wish say of each whether it has 'counts' of categories or a 'total'."
        )
    return kinds


def steps_of(calibrated_on: Any) -> list[dict[str, str | None]]:
    """The columns of each calibration, if several were made one after another, or else of the only one."""
    items = [] if isinstance(calibrated_on, Mapping) else as_list(calibrated_on)
    steps = items if any(isinstance(item, Mapping | list | tuple) for item in items) else [calibrated_on]
    return [margin_kinds(step, "calibrated_on") for step in steps]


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


def margins_met(survey: Survey, steps: Sequence[Mapping[str, str | None]]) -> list[Variable]:
    """Each period was calibrated by itself."""
    variables, period, weights = [], survey.period_of_rows, survey.weights
    for step, name, kind in [(step, *margin) for step, kinds in enumerate(steps) for margin in kinds.items()]:
        values = margin_values(survey.table, name, kind)[survey.table_rows]
        refuse_missing(name, values, survey.table_rows)
        if values.dtype.kind == "i":
            cells = combine(period, values)
            variables.append(Variable(name, cells, np.bincount(cells, weights), True, step))
        else:
            parts = (values * (period == k) for k in range(period.max() + 1))
            variables += [Variable(name, part, np.array([part @ weights]), step=step) for part in parts if part.any()]
    if not variables:
        raise InputError("`calibrated_on=` needs a column that is not always 0, such as a region. Name one.")
    check_count(variables)
    return variables
