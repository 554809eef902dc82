"""Stacked waves of a survey: what their calibration must be, and how many of them a total is averaged over."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sppb.samples.expressions.conditions import columns_in
from sppb.samples.grouping import crossed
from sppb.samples.labels import Labels
from sppb.samples.table import Table, name_rows
from sppb.support.arrays import Bools, Ints, marked, one_per_group
from sppb.support.errors import InputError
from sppb.support.sorting import combine


def _count(*codes: Ints) -> int:
    """The number of combinations that occur."""
    return int(combine(*codes).max()) + 1


def check_periods(table: Table, period: str, totals: Any) -> str:
    """Refuse a calibration that would count the population once for all the waves. Returns a note on them."""
    codes, levels = table.labels(period)
    if (codes < 0).any():
        raise InputError(f"The period {period!r} is missing in {name_rows(np.flatnonzero(codes < 0))}. Fill it in.")
    counts = [name for name, known in (totals or {}).items() if isinstance(known, Mapping)]
    counted = [crossed([table.labels(name)], table.size) for name in counts]
    if totals and not any(_count(one, codes) == _count(one) for one in counted):
        raise InputError(
            f"With `period=`, the totals of `calibrate_to=` hold for all the periods added up. Give counts of "
            f"{period!r} too, or of a column that crosses it with another, so that each period keeps its own size."
        )
    return f"{len(levels)} period{'s' * (len(levels) > 1)}, stacked by {period}"


def periods_spanned(table: Table, period: str, where: Any, kept: Bools | None, by: list[tuple[Labels, Ints]]) -> Bools:
    """Which periods each domain is about, given some labels with each domain's code. With none, there is one domain.

    A domain that has no row in some period is still about it, unless a column that describes the periods says not, or
    a column that defines the domain was not asked then.
    """
    codes, levels = table.labels(period)

    def describes_periods(labels: Labels) -> bool:
        return _count(codes, crossed([labels], table.size)) == len(levels)

    def asked(labels: Labels) -> Bools:
        return marked(codes[labels.codes >= 0], len(levels))

    chosen = np.ones(len(levels), np.bool_)
    if kept is not None:
        named = list(map(table.labels, columns_in(table, where)))
        chosen = marked(codes[kept], len(levels))
        if named and not any(map(describes_periods, named)):
            chosen |= np.all(list(map(asked, named)), axis=0)
    about = chosen[np.newaxis]
    for labels, of_domains in by:
        own = of_domains[:, np.newaxis]
        about = about & (
            own == one_per_group(labels.codes, codes) if describes_periods(labels) else asked(labels) | (own < 0)
        )
    return about
