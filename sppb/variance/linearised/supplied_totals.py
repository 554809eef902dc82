"""The errors of weighted totals under supplied replicate weights."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sppb.engine.supplied import AT_ONCE, add_to_bins
from sppb.estimands.scores import Scores
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats, read_only
from sppb.variance.linearised.bins import Bins, tallies_of, width
from sppb.variance.linearised.totals import Assessment
from sppb.variance.replicate_formula import Variance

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

    def _relative_size(self, replicates: Floats, main: Floats) -> Floats | float:
        """What to divide the replicates of a domain's bins by, to put them on the scale of its main weights.

        A share's error is taken to first order, since deleting a large cluster would magnify what is left, and so all
        the replicates are divided by their mean size. The textbook's is exact, which dividing each by its own gives.
        So is that of a domain that can be empty.
        """
        sizes = replicates.sum(axis=0) / main.sum()
        return np.where(sizes > 0, sizes, np.nan) if self.textbook or not sizes.min() > 0 else float(sizes.mean())

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> Assessment:
        """One pass over a replicate's weights serves all the domains that do not overlap.

        The main weights may be on another scale than the replicates, and on a different one in each domain. So each
        tally of weights is put on the scale of its own main weights, and a tally of values on that of its figure's.
        """
        scores, size = [*figures, *probes], self.survey.table.size
        counting = [tally for tally in tallies_of(scores) if tally.values is None]
        bins = Bins(scores, size, place=None if self.survey.in_table_order else self.survey.table_rows)
        main = self.survey.weights
        if not self.survey.in_table_order:
            main = np.bincount(self.survey.table_rows, main, size)
        own, errors = _bin_totals(bins, [main]), self._each_replicate(partial(_bin_totals, bins), AT_ONCE)
        sizes = {tally: self._relative_size(errors[bins.span(tally)], own[bins.span(tally)]) for tally in counting}

        def errors_of(one: Scores) -> Floats:
            found = np.zeros((width(one), errors.shape[1]))
            of_domain = next((sizes[tally] for tally in one if tally in sizes), 1.0)
            for tally, table in one.items():
                span = bins.span(tally)
                found += table.T @ (errors[span] / sizes.get(tally, of_domain) - own[span])
            return np.where(np.abs(found) < ROUNDING, 0.0, found)

        variances = [np.nan_to_num(self.variance.standard_errors(errors_of(one))) ** 2 for one in probes]
        joint = np.concatenate([errors_of(one) for one in figures])
        return Assessment(self.variance.standard_errors(joint), lambda: joint, variances)
