"""All the differences between domains, with intervals that hold together."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.estimand import DIFFERENCE
from sppb.inference.estimates import Estimate
from sppb.results.comparing.contrasts import contrasts
from sppb.results.comparing.joint import (
    LargestError,
    Units,
    cautious_errors,
    correlations,
    errors_of_differences,
    families,
    has_error,
    variance_noise,
)
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.critical_values import student


class Differences(NamedTuple):
    """The differences of each two rows, in the order of `itertools.combinations`.

    Attributes:
        errors: The standard error of each, widened as for an interval.
        t: Each difference over that.
        df: Satterthwaite's degrees of freedom of each.
        largest: The law of their largest error.
    """

    errors: Floats
    t: Floats
    df: Floats
    largest: LargestError

    @staticmethod
    def of(rows: Sequence[Estimate], units: Units) -> "Differences":
        first, second = np.triu_indices(len(rows), 1)
        errors, estimates = cautious_errors(rows), np.array([row.figure.estimate for row in rows])
        unit = errors.max() or 1.0
        errors, gaps = errors / unit, (estimates[first] - estimates[second]) / unit
        covariance, a, b = np.outer(errors, errors) * correlations(rows), errors[first] ** 2, errors[second] ** 2
        sizes, noise = errors_of_differences(covariance, first, second), variance_noise(rows, units)
        spread = a * a * noise[first, first] + 2 * a * b * noise[first, second] + b * b * noise[second, second]
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(gaps == 0, 0.0, gaps / sizes)
            df = np.where(spread > 0, (a + b) ** 2 / spread, math.inf)
        return Differences(unit * sizes, t, df, LargestError(covariance, (first, second)))

    def _unadjusted(self) -> Floats:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(self.t))

    def p_values(self) -> list[float]:
        """The p-value of each difference, adjusted for the number of differences."""
        return list(map(self.largest.adjusted, self._unadjusted().tolist()))

    def least_p_value(self) -> float:
        return self.largest.adjusted(float(self._unadjusted().min()))


def _with_interval(row: Estimate, error: float, df: float, level: float, p_value: float) -> Estimate:
    estimate, reach = row.figure.estimate, student(df, level) * error
    details = {**row.heading.details, **({"df": df} if row.imputations else {}), "p_value": p_value}
    return row._replace(
        heading=replace(row.heading, details=details),
        figure=replace(row.figure, df=df, interval=row.figure.interval._replace(df=df)),
        low=estimate - reach,
        high=estimate + reach,
    )


def pairwise(
    rows: Sequence[Estimate], across: Any, units: Units, level: float
) -> tuple[list[tuple[int, int]], list[Estimate]]:
    """The pairs of rows, and their differences. The intervals of one figure's pairs hold together."""
    groups = families(rows, across)[1]
    stored = sum((len(f) - 1) * (rows[k].figure.error.count / 2 + len(rows[k].heading.rows)) for f in groups for k in f)
    limits.check(stored, limits.STORED_VALUES, "replicates and rows of pairs to keep", "Compare fewer domains.")
    pairs = [pair for family in groups for pair in combinations(family, 2)]
    found = dict(zip(pairs, contrasts([(rows[a], rows[b]) for a, b in pairs], DIFFERENCE, level), strict=True))
    for family in groups:
        if len(usable := [k for k in family if has_error(rows[k])]) > 1:
            differences = Differences.of([rows[k] for k in usable], units)
            each = differences.largest.level_of_each(level)
            figures = zip(differences.errors.tolist(), differences.df.tolist(), differences.p_values(), strict=True)
            for pair, (error, df, p) in zip(combinations(usable, 2), figures, strict=True):
                found[pair] = _with_interval(found[pair], error, df, each, p)
    return pairs, list(found.values())
