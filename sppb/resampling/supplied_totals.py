"""The errors of weighted totals under supplied replicate weights."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sppb.engine.supplied import AT_ONCE, add_to_bins
from sppb.estimands.scores import Scores
from sppb.resampling.bins import Bins, tallies_of
from sppb.resampling.source import Variance
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats, read_only

# A column for each replicate, from a function of so many replicates' weights.
EachReplicate = Callable[[Callable[[list[np.ndarray]], Floats], int], Floats]

ROUNDING = 1e-13  # A share's error below this is 0.


def _bin_totals(bins: Bins, columns: list[np.ndarray]) -> Floats:
    """Each bin's total under each of up to `AT_ONCE` columns of weights."""
    kind, totals = np.result_type(*columns), np.zeros((bins.size, AT_ONCE))
    alike = [read_only(column, kind) for column in columns]
    for layer, values in zip(bins.numbers, bins.values, strict=True):
        a, b, c, d = alike + alike[:1] * (AT_ONCE - len(alike))
        add_to_bins(layer, values, a, b, c, d, totals)
    return totals[:, : len(columns)]


class SuppliedTotals:
    """`Totals`. With `textbook`, the errors of shares are those of the usual formula."""

    def __init__(
        self, survey: ReplicatedSurvey, variance: Variance, each_replicate: EachReplicate, textbook: bool
    ) -> None:
        self.survey, self.variance, self.textbook = survey, variance, textbook
        self._each_replicate = each_replicate

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> tuple[Floats, list[Floats]]:
        """One pass over a replicate's weights serves all the domains that do not overlap.

        A share's error is taken to first order, since deleting a large cluster would magnify what is left. The
        textbook's is exact, which scaling its tally to the main total gives. So is one of a domain that can be empty.
        """
        scores, size = [*figures, *probes], self.survey.table.size
        bins = Bins(scores, size, place=None if self.survey.in_table_order else self.survey.table_rows)
        main = self.survey.weights
        if not self.survey.in_table_order:
            main = np.bincount(self.survey.table_rows, main, size)
        own, errors = _bin_totals(bins, [main]), self._each_replicate(partial(_bin_totals, bins), AT_ONCE)
        for tally in tallies_of(scores):
            span, size_ratio = bins.span(tally), np.array(self.survey.supplied.relative_size)
            if tally.values is None:
                weight = errors[span].sum(axis=0)
                if self.textbook or not weight.min() > 0:
                    size_ratio = np.where(weight > 0, weight, np.nan) / own[span].sum()
            errors[span] = errors[span] / size_ratio - own[span]

        def errors_of(one: Scores) -> Floats:
            found = bins.figures(one, errors)
            return np.where(np.abs(found) < ROUNDING, 0.0, found)

        variances = [np.nan_to_num(self.variance.standard_errors(errors_of(one))) ** 2 for one in probes]
        return np.concatenate([errors_of(one) for one in figures]), variances
