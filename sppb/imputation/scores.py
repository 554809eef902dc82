"""Imputation, to first order (Rao and Shao, 1992).

A replicate that gives a respondent more weight imputes more from it. So its score gains a multiple of its residual.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.scores import Bins, Scores
from sppb.imputation.donors import ByClass, Donors, bins_by_class, donors_of
from sppb.samples.single_imputation import HOT_DECK
from sppb.support.arrays import Floats, Ints, run_index

NEGLIGIBLE_FRACTION = 1e-3


class _Residuals(ABC):
    """The residuals of one domain's bins under the imputation. Its scores have a figure for each of those bins."""

    def __init__(self, bins: Bins, donors: Donors, weights: Floats) -> None:
        nonresponse = donors.nonresponse
        self._bins, self._donors, self._values = bins, donors, nonresponse.values[bins.rows]
        self._recipients = nonresponse.recipients(bins.rows)
        self._weights = weights[self._recipients]
        self._own = donors.places(nonresponse.classes_of(self._recipients), nonresponse.limits(bins.rows))

    @abstractmethod
    def redone(self) -> Scores:
        """Each donor's residual, times the recipients' weight that it moves as a multiple of its own."""

    @abstractmethod
    def in_a_census(self) -> Scores:
        """Those, and terms as large as the gaps between imputed and true values, each times the root of its weight."""


class _FromClassMeans(_Residuals):
    """Under a hot deck, a residual is a row's score less the mean of its class's donors.

    A donor beyond the limits of a domain would take a recipient out of it, and so has the score 0.
    """

    def __init__(self, bins: Bins, donors: Donors, weights: Floats) -> None:
        super().__init__(bins, donors, weights)
        self._group, n_classes, n_bins = donors.group[self._own], donors.nonresponse.n_classes, len(bins)
        self._start, self._scores = self._like_the_bins(donors.values[self._own])
        cells, own_weights = self._group * n_bins + run_index(self._start), donors.weights[self._own]
        totals = np.bincount(cells, own_weights * self._scores, n_classes * n_bins).reshape(n_classes, n_bins)

        # Each class's weight of recipients, of donors within the limits, and of all donors. An unused class gets zeros.
        imputed = np.bincount(donors.nonresponse.group[self._recipients], self._weights, n_classes)
        inside = np.bincount(self._group, own_weights, n_classes)
        inside, everyone = np.where(inside > 0, [inside, donors.model.class_weights], np.inf)
        self._means, self._leverages = totals / everyone[:, np.newaxis], donors.corrections * imputed / inside
        self._beyond = 1 - np.divide(inside, everyone, out=np.ones(n_classes), where=inside < everyone)

    def _like_the_bins(self, values: Floats) -> tuple[Ints, Floats | float]:
        """The bins and the scores that some ascending values would have there. Any beyond its ends count as those."""
        bins = self._bins
        scores = 1.0 if bins.values is None else np.interp(values, self._values, bins.values)
        ceilings = self._values[bins.start[1:] - 1] if bins.ceilings is None else bins.ceilings
        ceilings = np.where(ceilings < ceilings[-1], ceilings, np.inf)
        return np.append(0, values.searchsorted(ceilings, side="right")), scores

    def _residuals(self, rows: Ints, start: Ints, scores: Floats, by_class: ByClass, centres: Floats) -> Scores:
        """The scores of some rows in each bin, less the centre of each class."""
        count, is_cumulative = len(self._bins), self._bins.is_cumulative
        own = Bins(rows, start, np.array([0, count]), scores, is_cumulative).scores(np.ones(count))
        centres = (centres.cumsum(axis=1) if is_cumulative else centres)[by_class.classes]
        classes, figures = centres.nonzero()
        return own + Scores(count, (by_class.bins,), figures, classes, -centres[classes, figures])

    def _of_donors(self, factors: Floats | float, by_class: ByClass) -> Scores:
        scores, centres = (
            self._leverages[self._group] * self._scores * factors,
            self._means * self._leverages[:, np.newaxis],
        )
        return self._residuals(self._donors.rows[self._own], self._start, scores, by_class, centres)

    def redone(self) -> Scores:
        return self._of_donors(1.0, self._donors.by_class)

    def in_a_census(self) -> Scores:
        donors, rows, factors = self._donors, self._recipients, np.sqrt(2 * self._weights)
        start, scores = self._like_the_bins(donors.nonresponse.values[rows])
        # Round these centres the scores also carry the variance of the recipients that fell beyond the limits.
        centres, by_class = (
            self._means / (1 + np.sqrt(self._beyond))[:, np.newaxis],
            bins_by_class(rows, donors.nonresponse, factors),
        )
        of_recipients = self._residuals(rows, start, scores * factors, by_class, centres)
        return self._of_donors(donors.roots[self._own], donors.roots_by_class) + of_recipients


class _FromPredictions(_Residuals):
    """Under the other methods, the scores are those of a mean or a total: a straight line in the value."""

    def __init__(self, bins: Bins, donors: Donors, weights: Floats) -> None:
        super().__init__(bins, donors, weights)
        leverages = donors.model.leverages(self._own, self._recipients, self._weights)
        self._moved = leverages * donors.corrections[donors.group[self._own]] * donors.model.residuals[self._own]

    def _total(self, rows: Ints, residuals: Floats) -> Scores:
        scores, span = self._bins.values, self._values[-1] - self._values[0]
        assert scores is not None
        slope = (scores[-1] - scores[0]) / span if span else scores[0] / (self._values[0] or 1)
        return Bins(rows, np.array([0, len(rows)]), np.arange(2), slope * residuals).scores(np.ones(1))

    def redone(self) -> Scores:
        return self._total(self._donors.rows[self._own], self._moved)

    def in_a_census(self) -> Scores:
        donors, rows = self._donors, self._recipients
        of_donors = self._total(donors.rows[self._own], self._moved * donors.roots[self._own])
        return of_donors + self._total(rows, np.sqrt(self._weights) * donors.model.deviations(rows))


class Redone:
    """What the imputations of the columns behind some scores do to them."""

    def __init__(self, scores: Scores, weights: Floats) -> None:
        self._scores, self._weights = scores, weights
        self._domains = [
            part
            for bins in scores.bins
            for part in (map(bins.of_domain, range(len(bins.domains) - 1)) if bins.nonresponse else [bins])
        ]
        self._residuals = {
            k: (_FromClassMeans if donors.nonresponse.method == HOT_DECK else _FromPredictions)(
                self._domains[k], donors, weights
            )
            for k, donors in donors_of(self._domains, weights).items()
        }

    def _brought(self, of_domains: Mapping[int, Scores]) -> Scores:
        """The figures' scores, if each bin stood for some others."""
        scores = self._scores
        of_bins = Scores.stack([of_domains.get(k, Scores.zeros(len(bins))) for k, bins in enumerate(self._domains)])
        return of_bins.take(scores.bin).times(scores.coefficient).summed(scores.figure, scores.count)

    def additions(self) -> Scores:
        """What redoing the imputation in each replicate adds to the scores."""
        return self._brought({k: one.redone() for k, one in self._residuals.items()})

    def in_a_census(self, sampling: Sampling) -> Scores | None:
        """Scores whose sum of squares is the variance that non-response would leave even in a census, if that matters.

        The design's finite population corrections take that variance off.
        """
        units = sampling.units_per_weight[sampling.period]
        stands_for = self._weights * units
        found = {
            k: one.in_a_census()
            for k, one in self._residuals.items()
            if stands_for[self._domains[k].rows].mean() < 1 / NEGLIGIBLE_FRACTION
        }
        return self._brought(found).by_row(units**-0.5) if found else None
