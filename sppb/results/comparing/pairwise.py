"""All the differences between domains, with intervals that hold together."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.estimand import DIFFERENCE
from sppb.inference.cautions import UNMOVED
from sppb.inference.estimates import Estimate
from sppb.inference.figures import Figure, Interval, methods_of
from sppb.results.comparing.contrasts import contrasts, heading_of_two_domains
from sppb.results.comparing.joint import (
    LargestError,
    Units,
    cautious_errors,
    correlations,
    error_of_difference,
    families,
    has_error,
    variance_noise,
)
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.variance.loadings import sum_of
from sppb.variance.sampling_error import SamplingError


class Differences(NamedTuple):
    """The differences of each two rows, in the order of `itertools.combinations`.

    Attributes:
        errors: The standard error of each, widened as for an interval: a row for its lower side, and one for its upper.
        t: Each difference over that on the side of 0.
        df: Satterthwaite's degrees of freedom of each.
        largest: The law of their largest error.
        standard_errors: The standard error of each, as it is.
    """

    errors: Floats
    t: Floats
    df: Floats
    largest: LargestError
    standard_errors: Floats

    @staticmethod
    def of(rows: Sequence[Estimate], units: Units) -> "Differences":
        first, second = np.triu_indices(len(rows), 1)
        arms, estimates = np.array(cautious_errors(rows)), np.array([row.figure.estimate for row in rows])
        unit, related, noise = arms.max() or 1.0, correlations(rows), variance_noise(rows, units)
        arms, gaps = arms / unit, (estimates[first] - estimates[second]) / unit
        # A difference is lower where its first figure is lower, and its second higher.
        sizes = error_of_difference(arms[:, first], arms[::-1, second], related[first, second])
        side, plain = 1 * (gaps < 0), np.array([row.standard_error for row in rows]) / unit
        a, b = arms[side, first] ** 2, arms[1 - side, second] ** 2
        spread = a * a * noise[first, first] + 2 * a * b * noise[first, second] + b * b * noise[second, second]
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(gaps == 0, 0.0, gaps / np.choose(side, sizes))
            df = np.where(spread > 0, (a + b) ** 2 / spread, math.inf)
        largest = LargestError(np.outer(errors := arms.mean(axis=0), errors) * related, (first, second))
        plain = error_of_difference(plain[first], plain[second], related[first, second])
        return Differences(unit * sizes, t, df, largest, unit * plain)

    def _unadjusted(self) -> Floats:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(self.t))

    def p_values(self) -> list[float]:
        """The p-value of each difference, adjusted for the number of differences."""
        return list(map(self.largest.adjusted, self._unadjusted().tolist()))

    def reaches(self, level: float) -> Floats:
        """How far each interval reaches below and above, if all of them are to hold together."""
        from scipy.special import stdtrit

        return stdtrit(np.maximum(self.df, 1.0), (1 + self.largest.level_of_each(level)) / 2) * self.errors

    def least_p_value(self) -> float:
        return self.largest.adjusted(float(self._unadjusted().min()))


def _difference(a: Estimate, b: Estimate, size: float) -> Estimate:
    """Equals `contrasts` for two domains whose difference has a known standard error, but for its interval."""
    first, second = a.figure, b.figure
    loading = sum_of(
        [(first.standard_error, first.error.loading), (-second.standard_error, second.error.loading)], size
    )
    figure = Figure(
        first.estimate - second.estimate,
        SamplingError(size, first.error.count, partial(_errors_apart, first, second, size), 0.0, loading),
        methods_of(first, second),
        Interval("t", widening=(first.interval.widening + second.interval.widening) / 2),
        first.bandwidth / 2 + second.bandwidth / 2,
        warning=first.warning or second.warning or (UNMOVED if first.standard_error and not size else None),
        of_quantiles=first.of_quantiles or second.of_quantiles,
    )
    return Estimate(heading_of_two_domains(a.heading, b.heading), figure, size, math.nan, math.nan)


def _errors_apart(first: Figure, second: Figure, size: float) -> Floats:
    return SamplingError.of(first.errors - second.errors).resized(size).draw()


def _with_interval(row: Estimate, reach: Any, df: float, p_value: float) -> Estimate:
    """A new row, which nothing else holds yet, with its place in the family of differences."""
    heading, figure = row.heading, row.figure
    heading.details = {**heading.details, **({"df": df} if row.imputations else {}), "p_value": p_value}
    figure.df, figure.interval = df, figure.interval._replace(df=df)
    return row._replace(low=figure.estimate - reach[0], high=figure.estimate + reach[1])


def _of_family(rows: Sequence[Estimate], units: Units, level: float) -> list[Estimate]:
    usable = [k for k, row in enumerate(rows) if has_error(row)]
    differences = Differences.of([rows[k] for k in usable], units) if len(usable) > 1 else None
    found: dict[tuple[int, int], Estimate] = {}
    if differences and not any(rows[k].imputations or rows[k].figure.error.share_lost for k in usable):
        sizes = zip(combinations(usable, 2), differences.standard_errors.tolist(), strict=True)
        found = {(a, b): _difference(rows[a], rows[b], size) for (a, b), size in sizes}
    pairs = list(combinations(range(len(rows)), 2))
    if rest := [pair for pair in pairs if pair not in found]:
        stored = sum(
            rows[a].figure.error.count + len(rows[a].heading.rows) + len(rows[b].heading.rows) for a, b in rest
        )
        limits.check(stored, limits.STORED_VALUES, "replicates and rows of pairs to keep", "Compare fewer domains.")
        found |= zip(rest, contrasts([(rows[a], rows[b]) for a, b in rest], DIFFERENCE, level), strict=True)
    if differences:
        reaches = differences.reaches(level).T.tolist()
        for pair, *own in zip(
            combinations(usable, 2), reaches, differences.df.tolist(), differences.p_values(), strict=True
        ):
            found[pair] = _with_interval(found[pair], *own)
    return [found[pair] for pair in pairs]


def pairwise(
    rows: Sequence[Estimate], across: Any, units: Units, level: float
) -> tuple[list[tuple[int, int]], list[Estimate]]:
    """The pairs of rows, and their differences. The intervals of one figure's pairs hold together."""
    groups = families(rows, across)[1]
    limits.check(sum(math.comb(len(family), 2) for family in groups), limits.PAIRS, "pairs", "Compare fewer domains.")
    pairs = [pair for family in groups for pair in combinations(family, 2)]
    return pairs, [row for family in groups for row in _of_family([rows[k] for k in family], units, level)]
