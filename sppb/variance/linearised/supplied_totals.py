"""The errors of weighted totals under supplied replicate weights."""

from collections.abc import Callable, Sequence
from itertools import chain, pairwise

import numpy as np

from sppb.engine.covariance import add_totals
from sppb.engine.summaries import mean_squares
from sppb.estimands.scores import Scores
from sppb.samples.passes import Sums
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats, Ints, offsets, ranges
from sppb.variance.linearised.bins import Bins
from sppb.variance.linearised.totals import Assessment
from sppb.variance.replicate_formula import Variance

ROUNDING = 1e-13  # A share's error below this is 0.
BINS_AT_ONCE = 1000  # Their errors then fit in the processor's cache.


class SuppliedTotals:
    """`Totals`. With `textbook`, the errors of shares are those of the usual formula."""

    def __init__(
        self, survey: ReplicatedSurvey, variance: Variance, sums: Callable[[Bins], Sums], textbook: bool
    ) -> None:
        self.survey, self.variance, self._sums, self.textbook = survey, variance, sums, textbook

    def _relative_sizes(self, replicates: Floats, main: Floats, start: Ints) -> Floats:
        """What to divide the replicates of each run of bins by, to put them on the scale of its main weights.

        A share's error is taken to first order, since deleting a large cluster would magnify what is left, and so all
        the replicates are divided by their mean size. The textbook's is exact, which dividing each by its own gives.
        So is that of a domain that can be empty.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes = np.add.reduceat(replicates, start[:-1]) / np.add.reduceat(main, start[:-1])
        is_exact = self.textbook | ~(sizes.min(axis=1, keepdims=True) > 0)
        return np.where(is_exact, np.where(sizes > 0, sizes, np.nan), sizes.mean(axis=1, keepdims=True))

    def _errors(self, scores: Sequence[Scores], bins: Bins, sums: Sums, own: Floats) -> list[Floats]:
        """The replicates of the errors of each of some scores."""
        number = {tally: k for k, tally in enumerate(dict.fromkeys(chain.from_iterable(scores)))}
        first, last = np.array([(span.start, span.stop) for span in map(bins.span, number)], int).reshape(-1, 2).T
        places, start = ranges(first, last - first), offsets(last - first)
        replicates, main, edges = sums.totals(places), own[places, np.newaxis], start.tolist()
        sizes = self._relative_sizes(replicates, main, start)
        of_weights, found = replicates / sizes.repeat(last - first, axis=0) - main, []
        for one in scores:
            total = None
            for tally, table in one.items():
                span = slice(edges[number[tally]], edges[number[tally] + 1])
                if tally.values is None:
                    part = table.T @ of_weights[span]
                else:
                    of_domain = next((sizes[number[other]] for other in one if other.values is None), 1.0)
                    part = table.T @ (replicates[span] / of_domain - main[span])
                total = part if total is None else total + part
            found.append(np.zeros((1, sums.count)) if total is None else total)
        return found

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> Assessment:
        """One pass over a replicate's weights serves all the domains that do not overlap.

        The main weights may be on another scale than the replicates, and on a different one in each domain. So each
        tally of weights is put on the scale of its own main weights, and a tally of values on that of its figure's.
        """
        size, place = self.survey.table.size, None if self.survey.in_table_order else self.survey.table_rows
        bins = Bins([*figures, *probes], size, place=place, multiples=self.survey.multiples)
        main, own = (
            self.survey.weights if place is None else np.bincount(place, self.survey.weights, size),
            np.zeros((1, bins.size)),
        )
        add_totals(bins.numbers, bins.values, main[np.newaxis], own)
        sums, joint, variances = self._sums(bins), [], []
        step = max(BINS_AT_ONCE * len(figures) // bins.size, 1)
        for first in range(0, len(figures), step):
            some = figures[first : first + step]
            errors = self._errors([*some, *probes[first : first + step]], bins, sums, own[0])
            joint.append(_without_rounding(errors[: len(some)]))
            if of_probes := errors[len(some) :]:
                scaled = self.variance.scaled(_without_rounding(of_probes))
                squares = np.nan_to_num(mean_squares(scaled, np.zeros(len(scaled))), posinf=np.inf)
                variances += [squares[a:b] for a, b in pairwise(offsets(list(map(len, of_probes))).tolist())]
        whole = np.concatenate(joint)
        return Assessment(self.variance.standard_errors(whole), lambda: whole, variances)


def _without_rounding(parts: Sequence[Floats]) -> Floats:
    errors = np.concatenate(parts)
    errors[np.abs(errors) < ROUNDING] = 0.0
    return errors
