"""All the differences between domains, with intervals that hold together."""

import math
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.operations import DIFFERENCE
from sppb.inference.figures import Estimates, Figures
from sppb.inference.texts import UNMOVED, methods_of
from sppb.results.comparing.contrasts import contrasts, headings_of_pairs
from sppb.results.comparing.joint import (
    LargestError,
    Units,
    cautious_errors,
    error_of_difference,
    families,
    variance_noise,
)
from sppb.support import limits
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import first_text, text_where
from sppb.variance.errors import jacobian_of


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
    def of(rows: Estimates, units: Units) -> "Differences":
        first, second = np.triu_indices(len(rows.figures), 1)
        arms, estimates = cautious_errors(rows), rows.figures.estimate
        unit, related, noise = arms.max() or 1.0, rows.figures.errors.correlations(), variance_noise(rows, units)
        arms, gaps = arms / unit, (estimates[first] - estimates[second]) / unit
        # A difference is lower where its first figure is lower, and its second higher.
        sizes = error_of_difference(arms[:, first], arms[::-1, second], related[first, second])
        side, plain = 1 * (gaps < 0), rows.figures.standard_error / unit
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

    def p_values(self) -> Floats:
        """The p-value of each difference, adjusted for the number of differences."""
        return self.largest.adjusted(self._unadjusted())

    def reaches(self, level: float) -> Floats:
        """How far each interval reaches below and above, if all of them are to hold together."""
        from scipy.special import stdtrit

        return stdtrit(np.maximum(self.df, 1.0), (1 + self.largest.level_of_each(level)) / 2) * self.errors

    def least_p_value(self) -> float:
        return float(self.largest.adjusted(self._unadjusted().min()))


def _in_family(rows: Estimates, units: Units, level: float) -> Floats:
    """For each pair of some rows: the two reaches of its interval, its df, its p-value, and its standard error.

    All are NaN if one of the two has no error. The last is NaN too if it must be found from each imputation or from
    each replicate.
    """
    usable = rows.figures.has_error
    first, second = np.triu_indices(len(usable), 1)
    found = np.full((5, len(first)), np.nan)
    if usable.sum() > 1:
        own = Differences.of(rows.take(usable.nonzero()[0]), units)
        is_known = not (rows.imputations or rows.figures.errors.share_lost[usable].any())
        sizes = np.where(is_known, own.standard_errors, np.nan)
        found[:, usable[first] & usable[second]] = *own.reaches(level), own.df, own.p_values(), sizes
    return found


def _differences(figures: Figures, pairs: Ints, sizes: Floats) -> Figures:
    """Equals `contrasts` where the standard errors are known, but for the intervals. It copies no replicates."""
    a, b = pairs
    jacobian = jacobian_of(np.tile([1.0, -1.0], (len(a), 1)), pairs.T, len(figures))
    unmoved = text_where((figures.standard_error[a] > 0) & (sizes == 0), UNMOVED)
    return Figures.of(
        len(a),
        estimate=figures.estimate[a] - figures.estimate[b],
        errors=figures.errors.combine(jacobian, sizes),
        method=methods_of(figures.method[a], figures.method[b]),
        bandwidth=figures.bandwidth[a] / 2 + figures.bandwidth[b] / 2,
        warning=first_text(figures.warning[a], figures.warning[b], unmoved),
        of_quantiles=figures.of_quantiles[a] | figures.of_quantiles[b],
        widening=(figures.widening[a] + figures.widening[b]) / 2,
    )


def _of_pairs(rows: Estimates, pairs: Ints, sizes: Floats, level: float) -> Estimates:
    """The differences. Those whose standard error is NaN are found as any contrast is."""
    headings = headings_of_pairs(rows.headings.take(pairs[0]), rows.headings.take(pairs[1]), DIFFERENCE)
    figures = _differences(rows.figures, pairs, sizes)
    if not len(rest := np.isnan(sizes).nonzero()[0]):
        return Estimates(headings, figures)
    stored = len(rest) * rows.figures.errors.count + headings.n[rest].sum()
    limits.check(stored, limits.STORED_VALUES, "replicates and rows of pairs to keep", "Compare fewer domains.")
    others = contrasts(rows.take(pairs[0, rest]), rows.take(pairs[1, rest]), DIFFERENCE, level)
    return others if len(rest) == len(sizes) else Estimates(headings, figures.with_rows(rest, others.figures))


@np.errstate(over="ignore", invalid="ignore")
def pairwise(rows: Estimates, across: Any, units: Units, level: float) -> tuple[Ints, Estimates]:
    """The first and the second row of each pair, and their differences. One figure's intervals hold together."""
    groups = families(rows.headings, across)[1]
    limits.check(sum(math.comb(len(family), 2) for family in groups), limits.PAIRS, "pairs", "Compare fewer domains.")
    pairs = np.hstack([family[np.array(np.triu_indices(len(family), 1))] for family in groups])
    below, above, df, p_values, sizes = np.hstack([_in_family(rows.take(family), units, level) for family in groups])
    found = _of_pairs(rows, pairs, sizes, level)
    estimate = found.figures.estimate
    df, interval_df = np.where(np.isnan(df), [found.figures.df, found.figures.interval_df], df)
    figures = found.figures.changed(df=df, interval_df=interval_df, low=estimate - below, high=estimate + above)
    details = {"df": df} if rows.imputations else {}
    return pairs, found._replace(figures=figures).with_details(**details, p_value=p_values)
