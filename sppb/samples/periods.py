"""Stacked waves of a survey: what their design must be, and how many of them a total is averaged over."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sppb.samples.design.variables import as_list
from sppb.samples.grouping import crossed
from sppb.samples.table import Labels, Table, name_rows
from sppb.samples.where.filters import columns_in
from sppb.support.arrays import Bools, Ints, marked
from sppb.support.errors import InputError
from sppb.support.sorting import combine


def _count(*codes: Ints) -> int:
    """The number of combinations that occur."""
    return int(combine(*codes).max()) + 1


def _codes(table: Table, *names: Any) -> Ints:
    return crossed([table.labels(name) for name in names], table.size)


def check_periods(table: Table, period: str, stages: Mapping[str, Any], has_weights: bool, totals: Any) -> str:
    """Refuse a design that would count the population once for all the waves. Returns a note on them."""
    codes, levels = table.labels(period)
    if (codes < 0).any():
        raise InputError(f"The period {period!r} is missing in {name_rows(np.flatnonzero(codes < 0))}. Fill it in.")
    if (clusters := as_list(stages["clusters"])) and any(size != np.inf for size in as_list(stages["population_size"])):
        cluster = _codes(table, *as_list(stages["strata"]), clusters[0])
        if len(clusters) > 1 or not (has_weights or _count(cluster, codes) == _count(cluster) * len(levels)):
            raise InputError(
                "With `period=`, population sizes give weights only for one stage of clusters that are in every "
                "period. Give each period's `weights=`, and only the first stage's `clusters=`."
            )
    counted = [_codes(table, name) for name, known in (totals or {}).items() if isinstance(known, Mapping)]
    if totals and not any(_count(one, codes) == _count(one) for one in counted):
        raise InputError(
            f"With `period=`, the totals of `calibrate_to=` hold for all the periods added up. Give counts of "
            f"{period!r} too, or of a column that crosses it with another, so that each period keeps its own size."
        )
    return f"{len(levels)} period{'s' * (len(levels) > 1)}, stacked by {period}"


def periods_spanned(table: Table, period: str, where: Any, kept: Bools | None, by: list[Labels], group: Any) -> Ints:
    """For each domain, and then for all of them together, the number of periods that it is about.

    A domain that has no row in some period is still about it, unless a column that describes the periods says not.
    """
    codes, levels = table.labels(period)

    def describes_periods(labels: Ints) -> bool:
        return _count(codes, labels) == len(levels)

    chosen, named = np.ones(len(levels), np.bool_), columns_in(table, where)
    if kept is not None and (not named or any(describes_periods(_codes(table, name)) for name in named)):
        chosen = marked(codes[kept], len(levels))
    kind = crossed([one for one in by if describes_periods(crossed([one], table.size))], table.size)
    of_period, of_domain = np.zeros(len(levels), np.int64), np.zeros(0 if group is None else int(group.max()) + 1, int)
    of_period[codes] = kind
    if group is not None:
        of_domain[group] = kind
    return np.maximum(np.append(np.bincount(of_period, chosen)[of_domain], chosen.sum()), 1).astype(np.int64)
