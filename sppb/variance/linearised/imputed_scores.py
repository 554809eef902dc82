"""Imputation, to first order (Rao and Shao, 1992).

A replicate that gives a respondent more weight imputes more from it. So its score gains a multiple of its residual.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sppb.estimands.scores import Scores, Tally, added
from sppb.samples.single_imputation import HOT_DECK, Nonresponse
from sppb.support.arrays import Floats, Ints, run_index
from sppb.variance.linearised.donors import ByClass, Donors, donors_of, tally_by_class
from sppb.variance.linearised.formula import Formula
from sppb.variance.linearised.normal_draws import with_variances
from sppb.variance.linearised.totals import Assessment, Totals

NEGLIGIBLE_FRACTION = 1e-3

# Some tallies that a tally brings with it, each with the matrix that takes its table to theirs.
Terms = dict[Tally, Floats]


class _Residuals(ABC):
    """The residuals of one tally's scores under the imputation."""

    def __init__(self, tally: Tally, donors: Donors, weights: Floats) -> None:
        nonresponse = donors.nonresponse
        self._tally, self._donors, self._values = tally, donors, nonresponse.values[tally.rows]
        self._recipients = nonresponse.recipients(tally.rows)
        self._weights = weights[self._recipients]
        self._own = donors.places(nonresponse.classes_of(self._recipients), nonresponse.limits(tally.rows))

    @abstractmethod
    def redone(self) -> Terms:
        """Each donor's residual, times the recipients' weight that it moves as a multiple of its own."""

    @abstractmethod
    def in_a_census(self) -> Terms:
        """Those, and terms as large as the gaps between imputed and true values, each times the root of its weight."""


class _FromClassMeans(_Residuals):
    """Under a hot deck, a residual is a row's score less the mean of its class's donors.

    A donor beyond the limits of a domain would take a recipient out of it, and so has the score 0.
    """

    def __init__(self, tally: Tally, donors: Donors, weights: Floats) -> None:
        super().__init__(tally, donors, weights)
        self._group, n_classes, n_bins = donors.group[self._own], donors.nonresponse.n_classes, tally.n_bins
        self._start, self._scores = self._like_the_tally(donors.values[self._own])
        cells, own_weights = self._group * n_bins + run_index(self._start), donors.weights[self._own]
        totals = np.bincount(cells, own_weights * self._scores, n_classes * n_bins).reshape(n_classes, n_bins)

        # Each class's weight of recipients, of donors within the limits, and of all donors. An unused class gets zeros.
        imputed = np.bincount(donors.nonresponse.group[self._recipients], self._weights, n_classes)
        inside = np.bincount(self._group, own_weights, n_classes)
        inside, everyone = np.where(inside > 0, [inside, donors.model.class_weights], np.inf)
        self._means, self._leverages = totals / everyone[:, np.newaxis], donors.corrections * imputed / inside
        self._beyond = 1 - np.divide(inside, everyone, out=np.ones(n_classes), where=inside < everyone)

    def _like_the_tally(self, values: Floats) -> tuple[Ints, Floats | float]:
        """The bins and the scores that some ascending values would have there. Any beyond its ends count as those."""
        tally = self._tally
        scores = 1.0 if tally.values is None else np.interp(values, self._values, tally.values)
        before = np.where(tally.start > 0, self._values[tally.start - 1], -np.inf)  # The value before each bin.
        return values.searchsorted(np.where(before < self._values[-1], before, np.inf), side="right"), scores

    def _of_donors(self, factors: Floats | float, by_class: ByClass) -> Terms:
        own = Tally(self._donors.rows[self._own], self._start, self._leverages[self._group] * (self._scores * factors))
        means = self._means * self._leverages[:, np.newaxis]
        return {own: np.eye(own.n_bins), by_class.tally: -means[by_class.classes]}

    def redone(self) -> Terms:
        return self._of_donors(1.0, self._donors.by_class)

    def in_a_census(self) -> Terms:
        donors, rows, factors = self._donors, self._recipients, np.sqrt(2 * self._weights)
        start, scores = self._like_the_tally(donors.nonresponse.values[rows])
        by_class = tally_by_class(rows, donors.nonresponse, factors)
        # Round these centres the scores also carry the variance of the recipients that fell beyond the limits.
        centres = self._means / (1 + np.sqrt(self._beyond))[:, np.newaxis]
        return self._of_donors(donors.roots[self._own], donors.roots_by_class) | {
            Tally(rows, start, scores * factors): np.eye(self._tally.n_bins),
            by_class.tally: -centres[by_class.classes],
        }


class _FromPredictions(_Residuals):
    """Under the other methods, the scores are those of a mean or a total: a straight line in the value."""

    def __init__(self, tally: Tally, donors: Donors, weights: Floats) -> None:
        super().__init__(tally, donors, weights)
        leverages = donors.model.leverages(self._own, self._recipients, self._weights)
        self._moved = leverages * donors.corrections[donors.group[self._own]] * donors.model.residuals[self._own]

    def _total(self, rows: Ints, residuals: Floats) -> Terms:
        scores, span = self._tally.values, self._values[-1] - self._values[0]
        assert scores is not None
        slope = (scores[-1] - scores[0]) / span if span else scores[0] / (self._values[0] or 1)
        return {Tally(rows, np.array([0, len(rows)]), slope * residuals): np.eye(1)}

    def redone(self) -> Terms:
        return self._total(self._donors.rows[self._own], self._moved)

    def in_a_census(self) -> Terms:
        donors, rows = self._donors, self._recipients
        of_donors = self._total(donors.rows[self._own], self._moved * donors.roots[self._own])
        return of_donors | self._total(rows, np.sqrt(self._weights) * donors.model.deviations(rows))


class Census(NamedTuple):
    """For the variance that non-response would leave even in a census, which the design's corrections take off.

    Attributes:
        totals: They give each row's score, independently, its square as its variance.
        units_per_weight: How many units of the population a weight of 1 stands for.
    """

    totals: Formula
    units_per_weight: float


def _brought_by(scores: Scores, terms: Mapping[Tally, Terms], factor: float = 1.0) -> Scores:
    brought = ({new: matrix @ table for new, matrix in terms.get(tally, {}).items()} for tally, table in scores.items())
    return added(*((factor, one) for one in brought))


class WithImputation:
    """`Totals` in which some tallies are of imputed columns. `centring` gives what lone units add to some scores."""

    def __init__(
        self,
        totals: Totals,
        imputed: Mapping[Tally, Nonresponse],
        weights: Floats,
        census: Census | None,
        centring: Callable[[Scores], Scores] | None,
    ) -> None:
        self._totals, self._census, self._centring = totals, census, centring
        self._redone: dict[Tally, Terms] = {}
        self._in_a_census: dict[Tally, Terms] = {}
        for tally, donors in donors_of(imputed, weights).items():
            kind = _FromClassMeans if donors.nonresponse.method == HOT_DECK else _FromPredictions
            residuals = kind(tally, donors, weights)
            self._redone[tally] = residuals.redone()
            if census and weights[tally.rows].mean() * census.units_per_weight < 1 / NEGLIGIBLE_FRACTION:
                self._in_a_census[tally] = residuals.in_a_census()

    def additions(self, scores: Scores) -> Scores:
        """What redoing the imputation adds to some scores."""
        return _brought_by(scores, self._redone)

    def _whole(self, scores: Scores) -> Scores:
        return {**scores, **self.additions(scores), **(self._centring(scores) if self._centring else {})}

    def _of_a_census(self, scores: Scores) -> Scores:
        """The scores of the variance that a census would keep. They are zeros where nothing was imputed."""
        assert self._census is not None
        return _brought_by(scores, self._in_a_census, self._census.units_per_weight**-0.5) or added((0.0, scores))

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> Assessment:
        if not (self._redone or self._centring):
            return self._totals.assess(figures, probes)
        sampled = self._totals.assess(list(map(self._whole, figures)), list(map(self._whole, probes)))
        if self._census is None or not self._in_a_census:
            return sampled
        more = self._census.totals.assess(list(map(self._of_a_census, figures)), list(map(self._of_a_census, probes)))
        sizes = np.hypot(sampled.standard_errors, more.standard_errors)
        draw = cache(lambda: with_variances(sampled.draw() + more.draw(), sizes**2))
        return Assessment(sizes, draw, [a + b for a, b in zip(sampled.variances, more.variances, strict=True)])

    def covariances(self, groups: Sequence[Sequence[Scores]]) -> list[Floats]:
        """The covariance matrix of each group of figures, where the totals have a formula."""
        assert isinstance(self._totals, Formula)
        found = self._totals.covariances([list(map(self._whole, group)) for group in groups])
        if self._census is None or not self._in_a_census:
            return found
        more = self._census.totals.covariances([list(map(self._of_a_census, group)) for group in groups])
        return [a + b for a, b in zip(found, more, strict=True)]
