"""What a long upper tail does to an index of inequality: most samples lack its far values, and come out too low."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands
from sppb.estimands.influences import Influences, StandardErrors, influences_of_derivatives, unsampled_by_row
from sppb.estimands.statistics import Statistic
from sppb.indicators.built_in import of_positive_values
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import first_text, text_where

LONG_TAIL = "the largest values have a long tail, so the index and its standard error are both too low in most samples"


class _Tail(NamedTuple):
    """The k = ⌊√n⌋ largest values of each domain.

    Attributes:
        threshold: The entry below them, whose value is u.
        above: Those that exceed u.
        shape: Hill's estimate ξ, which is one over the Pareto exponent. It is 0 unless u is positive.
    """

    k: Ints
    threshold: Ints
    above: Ranked
    shape: Floats

    @staticmethod
    @np.errstate(all="ignore")
    def of(ranked: Ranked) -> "_Tail":
        k = np.sqrt(ranked.n).astype(int)
        threshold = np.maximum(ranked.start[1:] - k - 1, ranked.start[:-1])
        u = np.append(ranked.values, 0.0)[threshold]
        above = ranked.only(ranked.values > ranked.spread(np.where(u > 0, u, np.inf)))
        return _Tail(k, threshold, above, above.means(np.log(above.values / above.spread(u))) * above.n / k)


class OfInequality(Statistic):
    def influences(self, standard_errors: StandardErrors) -> Influences:
        """About one row's weight lies beyond a sample's reach, where the mean of a Pareto tail is u·k^ξ/(1 − ξ).

        Student's interval allows for an exponential tail of the same scale, whose mean there is u(1 + ξ + ξ log k). The
        excess, times the slope of the influence function in the tail, is what the figure may lack.
        """
        assert self.derivatives is not None
        ranked = self.domains.ranked
        derivatives, (k, threshold, above, shape) = self.derivatives(ranked), _Tail.of(ranked)
        u, shape = ranked.values[threshold], np.minimum(shape, 1 / 2)  # Beyond a half, the variance would be infinite.
        excess = u * (k**shape / (1 - shape) - 1 - shape * (1 + np.log(k)))
        slope = (derivatives[ranked.start[1:] - 1] - derivatives[threshold]) / (ranked.largest - u)
        weight = above.sums(above.weights * unsampled_by_row(above, self.domains.survey.sampling)) / above.n
        influences = influences_of_derivatives(self.domains, derivatives)
        return replace(influences, unseen=np.where(above.n > 0, weight * slope * excess, 0.0))


def warning_of_long_tails(table: Estimands, statistic: Statistic, zero_counts: bool) -> Estimands:
    """An index that the largest values rule warns where their Pareto exponent is below 4.

    The variance of a mean then has no variance of its own, and most samples understate it.
    """
    table, is_long = of_positive_values(table, statistic, zero_counts), _Tail.of(statistic.domains.ranked).shape > 1 / 4
    return table.changed(
        caution=text_where(is_long & ~first_text(table.reason, statistic.domains.facts.reason).astype(bool), LONG_TAIL)
    )
