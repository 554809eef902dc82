"""Fitted quantiles, which are sums of a plane's coefficients."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.inference.cautions import joined
from sppb.inference.estimates import Estimate
from sppb.inference.figures import Figure, Interval, methods_of, without_error
from sppb.results.comparing.joint import correlations, fewest_df, has_error
from sppb.results.writing.columns import with_columns
from sppb.support.arrays import Floats
from sppb.support.critical_values import student
from sppb.variance.loadings import sum_of
from sppb.variance.sampling_error import SamplingError

BEYOND = "a value lies beyond those from which its spline was made"
CROSSING = "the fitted curves cross here, so that a higher level has a lower quantile"


def _replicates(x: Floats, figures: Sequence[Figure], size: float) -> Floats:
    return SamplingError.of(x @ np.array([figure.errors for figure in figures])).resized(size).draw()


def predictions(
    plane: Sequence[Estimate],
    matrix: Floats,
    named: Sequence[dict[str, Any]],
    behind: Sequence[Any],
    step: float,
    level: float,
) -> list[Estimate]:
    """The fitted quantile of each row of a model matrix. Its interval reaches half a `step` of rounding further."""
    known, first = np.array(list(map(has_error, plane))), plane[0]
    rows, found = [row for row in plane if has_error(row)], []
    figures, sizes = [row.figure for row in rows], np.array([row.standard_error for row in rows])
    related = correlations(rows) if rows else np.eye(0)
    for x, values, sizes_behind in zip(matrix, named, behind, strict=True):
        details = {
            key: value
            for key, value in first.heading.details.items()
            if key not in ("p_value", "df", "imputation_share")
        }
        heading = replace(
            first.heading,
            labels=with_columns(first.heading.labels, values),
            statistic="quantile",
            category=None,
            details=details,
            behind=sizes_behind,
        )
        lacking = [row.figure.reason for row, factor in zip(plane, x, strict=True) if factor and not has_error(row)]
        if reasons := [BEYOND] if np.isnan(x).any() else lacking:
            blank = without_error(reasons[0] or "a coefficient has no standard error", first.figure.error.count)
            found.append(Estimate(heading, blank, math.nan, math.nan, math.nan))
            continue
        x, terms = x[known], x[known] * sizes
        estimate, size = float(x @ [one.estimate for one in figures]), math.sqrt(max(terms @ related @ terms, 0.0))
        # Each coefficient lends its degrees of freedom and its widening, by its part in the variance.
        parts = terms**2 / (terms @ terms) if terms.any() else np.full(len(rows), 1 / len(rows))
        df = 1 / max(float(parts @ [1 / fewest_df(row) for row in rows]), 1e-12)
        widening = float(parts @ [one.interval.widening for one in figures])
        loading = sum_of(zip(terms.tolist(), (one.error.loading for one in figures), strict=True), size)
        figure = Figure(
            estimate,
            SamplingError(size, first.figure.error.count, partial(_replicates, x, figures, size), 0.0, loading),
            methods_of(*figures),
            Interval("t", df, widening),
            bandwidth=0.0,
            warning=next((one.warning for one, factor in zip(figures, x, strict=True) if factor and one.warning), None),
            df=min(one.df for one in figures),
        )
        reach = student(df, level) * widening * size + step / 2
        found.append(Estimate(heading, figure, size, estimate - reach, estimate + reach))
    return found


def marking_crossings(rows: Sequence[Estimate]) -> list[Estimate]:
    """The fitted quantiles of one row at ascending levels, with a warning on each two that are out of order."""
    for lower, higher in pairwise(row.figure for row in rows):
        if higher.estimate < lower.estimate - 1e-9 * abs(lower.estimate):
            lower.warning, higher.warning = joined(CROSSING, lower.warning), joined(CROSSING, higher.warning)
    return list(rows)
