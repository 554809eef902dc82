"""The errors of weighted totals under supplied replicate weights."""

from collections.abc import Callable, Sequence
from itertools import pairwise, zip_longest

import numpy as np

from sppb.engine.covariance import add_totals
from sppb.estimands.scores import Scores
from sppb.samples.passes import Sums
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats, offsets
from sppb.variance.linearised.bins import Bins
from sppb.variance.linearised.totals import Assessment
from sppb.variance.replicate_formula import Variance

ROUNDING = 1e-13  # A share's error below this is 0.
AT_ONCE = 100  # The errors of so many figures and probes are held together.


class SuppliedTotals:
    """`Totals`. With `textbook`, the errors of shares are those of the usual formula."""

    def __init__(
        self, survey: ReplicatedSurvey, variance: Variance, sums: Callable[[Bins], Sums], textbook: bool
    ) -> None:
        self.survey, self.variance, self._sums, self.textbook = survey, variance, sums, textbook

    def _relative_size(self, replicates: Floats, main: Floats) -> Floats | float:
        """What to divide the replicates of a domain's bins by, to put them on the scale of its main weights.

        A share's error is taken to first order, since deleting a large cluster would magnify what is left, and so all
        the replicates are divided by their mean size. The textbook's is exact, which dividing each by its own gives.
        So is that of a domain that can be empty.
        """
        sizes = replicates.sum(axis=0) / main.sum()
        return np.where(sizes > 0, sizes, np.nan) if self.textbook or not sizes.min() > 0 else sizes.sum() / len(sizes)

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> Assessment:
        """One pass over a replicate's weights serves all the domains that do not overlap.

        The main weights may be on another scale than the replicates, and on a different one in each domain. So each
        tally of weights is put on the scale of its own main weights, and a tally of values on that of its figure's.
        """
        size, place = self.survey.table.size, None if self.survey.in_table_order else self.survey.table_rows
        bins = Bins([*figures, *probes], size, place=place)
        main, own = (
            self.survey.weights if place is None else np.bincount(place, self.survey.weights, size),
            np.zeros((1, bins.size)),
        )
        add_totals(bins.numbers, bins.values, main[np.newaxis], own)
        sums = self._sums(bins)

        def errors_of(pair: Sequence[Scores]) -> list[Floats]:
            """The errors of a figure and of its probe, which mostly share their tallies."""
            totals = {tally: (sums.totals(span := bins.span(tally)), own[:, span].T) for one in pair for tally in one}
            sizes = {tally: self._relative_size(*both) for tally, both in totals.items() if tally.values is None}
            found = []
            for one in pair:
                of_domain = next((sizes[tally] for tally in one if tally in sizes), 1.0)
                parts = [table.T @ (totals[t][0] / sizes.get(t, of_domain) - totals[t][1]) for t, table in one.items()]
                found.append(sum(parts[1:], parts[0]) if parts else np.zeros((1, sums.count)))
            return found

        joint, variances = [], []
        pairs = [[one for one in pair if one is not None] for pair in zip_longest(figures, probes)]
        for first in range(0, len(pairs), AT_ONCE):
            own_errors, *of_probes = zip(*map(errors_of, pairs[first : first + AT_ONCE]), strict=True)
            joint.append(_without_rounding(own_errors))
            for some in of_probes:
                squares = np.nan_to_num(self.variance.standard_errors(_without_rounding(some))) ** 2
                variances += [squares[a:b] for a, b in pairwise(offsets(list(map(len, some))).tolist())]
        errors = np.concatenate(joint)
        return Assessment(self.variance.standard_errors(errors), lambda: errors, variances)


def _without_rounding(parts: Sequence[Floats]) -> Floats:
    errors = np.concatenate(parts)
    errors[np.abs(errors) < ROUNDING] = 0.0
    return errors
