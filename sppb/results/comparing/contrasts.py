"""Differences and ratios between the rows of a result, and what each is called."""

from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.estimands.operations import DIFFERENCE, GROWTH, RATIO, Operation
from sppb.inference.contrasting import combined
from sppb.inference.figures import Estimates
from sppb.inference.pooling import pool
from sppb.inference.summarising import with_intervals
from sppb.inference.texts import ALL_EQUAL, UNMOVED, joined, without
from sppb.results.comparing.members import membership, paired
from sppb.results.writing.display import label_cells
from sppb.support.arrays import Bools
from sppb.support.columns import Objects, text_where

SIGNS = {DIFFERENCE: "-", RATIO: "/", GROWTH: "vs"}
OTHER_ROWS = (
    "the two columns are missing in different rows, so their totals are of different units; to keep the rows that "
    "have both, add 'COLUMN is not missing' to `where=` for each"
)


def common_details(a: Headings, b: Headings, are_both: Any = True) -> dict[str, Any]:
    """The details on which each two rows agree, and blanks for the rest. A p-value belongs to its own row alone."""
    return {
        name: np.where(are_both & (own == b.details[name]), own, np.array(np.nan if own.dtype == float else None))
        for name, own in a.details.items()
        if name != "p_value"
    }


def headings_of_pairs(a: Headings, b: Headings, operation: Operation) -> Headings:
    """Their sizes hold if the two figures of a pair have no row in common."""
    sign = f" {SIGNS[operation]} "

    def both(first: Objects, second: Objects) -> Objects:
        return np.where(first == second, first, label_cells(first) + sign + label_cells(second))

    statistic, other_level = both(a.statistic, b.statistic), (a.p != b.p) & ~np.isnan(a.p)
    first, second = (np.char.mod("P%g", 100 * one.p[other_level]).astype(object) for one in (a, b))
    statistic[other_level] = first + sign + second
    return Headings.of(
        len(a),
        variable=both(a.variable, b.variable),
        labels={name: both(labels, b.labels[name]) for name, labels in a.labels.items()},
        statistic=statistic,
        p=np.where(other_level, np.nan, a.p),
        category=both(a.category, b.category),
        details=common_details(a, b),
        rows=paired(a.rows, b.rows),
        missing=paired(a.missing, b.missing),
        n=a.n + b.n,
        n_missing=a.n_missing + b.n_missing,
        size=a.size + b.size,
    )


def _counting_once(pairs: Headings, a: Headings, b: Headings) -> tuple[Headings, Bools]:
    """The pairs with shared rows counted once, and whether the two figures of each lack a value in other rows."""
    marks, count = membership(np.concatenate([a.rows, b.rows, a.missing, b.missing])), len(pairs)
    rows_a, rows_b, gaps_a, gaps_b = (marks[k * count : (k + 1) * count] for k in range(4))
    rows = rows_a + rows_b
    n, n_missing = rows.sum(axis=1), ((gaps_a + gaps_b) > rows).sum(axis=1)
    # The size of two domains is not known if they overlap only in part.
    size = np.select([n == pairs.n, n == np.maximum(a.n, b.n)], [pairs.size, np.maximum(a.size, b.size)], np.nan)
    unlike: Any = (gaps_a > rows_a) != (gaps_b > rows_b)
    return pairs.changed(n=n, n_missing=n_missing, size=size), unlike.sum(axis=1) > 0


@np.errstate(over="ignore", invalid="ignore")
def contrasts(first: Estimates, second: Estimates, operation: Operation, level: float) -> Estimates:
    """The contrast of each row with that of another table. With imputations it is made in each, and then pooled."""
    if first.imputations:
        each = zip(first.imputations, second.imputations, strict=True)
        return pool([contrasts(a, b, operation, level) for a, b in each], level)
    a, b = first.headings, second.headings
    headings, other_gaps = _counting_once(headings_of_pairs(a, b, operation), a, b)
    figures = combined(first.figures, second.figures, operation, level)
    figures = figures.times(np.full(len(a), 100.0 if operation is GROWTH else 1.0))
    is_moving_ratio = (headings.statistic == "ratio") & (figures.standard_error > 0)  # One part may be constant.
    warning = np.where(is_moving_ratio, without(figures.warning, ALL_EQUAL, UNMOVED), figures.warning)
    same_domain = np.all([labels == b.labels[name] for name, labels in a.labels.items()], axis=0)
    of_other_rows = (a.statistic == "total") & (a.variable != b.variable) & same_domain & other_gaps
    return with_intervals(
        headings, figures.changed(warning=joined(text_where(of_other_rows, OTHER_ROWS), warning)), level
    )
