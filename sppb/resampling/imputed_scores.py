"""Imputation, to first order (Rao and Shao, 1992).

A replicate that gives a respondent more weight imputes more from it. So its score gains a multiple of its residual.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sppb.estimands.scores import Scores, Tally, added
from sppb.resampling.imputation_model import ImputationModel
from sppb.resampling.normal_draws import with_variances
from sppb.resampling.source import Totals
from sppb.samples.imputed import HOT_DECK, Nonresponse
from sppb.support.arrays import Floats, Ints, offsets, run_index

NEGLIGIBLE_FRACTION = 1e-3

# Some tallies that a tally brings with it, each with the matrix that takes its table to theirs.
Terms = dict[Tally, Floats]


class _Residuals:
    """The residuals of one tally's scores under the imputation, for its `donors` and its `recipients`."""

    def __init__(self, tally: Tally, nonresponse: Nonresponse, donors: Ints, weights: Floats) -> None:
        self._tally, self._nonresponse, self._values = tally, nonresponse, nonresponse.values[tally.rows]
        self.donors, recipients = donors, tally.rows[nonresponse.recipient[tally.rows]]
        self._weights, self._group = weights[self.donors], nonresponse.group[self.donors]
        self._model = ImputationModel(nonresponse, self.donors, nonresponse.values[self.donors], self._weights)
        self.recipients = recipients[self._model.class_weights[nonresponse.group[recipients]] > 0]
        # Fitted residuals are too small by the coefficients that they have lost.
        sizes, lost = np.bincount(self._group)[self._group], max(nonresponse.predictors.shape[1], 1)
        self.leverages = self._model.leverages(self.recipients, weights[self.recipients])
        self.leverages *= np.minimum(sizes / np.maximum(sizes - lost, 1), 2)

    def _like_the_tally(self, rows: Ints) -> Tally:
        """Some rows, in ascending order of value, with the bins and the scores that their values would have there."""
        values, tally = self._nonresponse.values[rows], self._tally
        scores = np.ones(len(rows)) if tally.values is None else np.interp(values, self._values, tally.values)
        before = np.where(tally.start > 0, self._values[tally.start - 1], -np.inf)  # The value before each bin.
        return Tally(rows, values.searchsorted(before, side="right"), scores)

    def _from_class_means(self, rows: Ints, factors: Floats) -> Terms:
        """Under a hot deck: the scores of some rows less their classes' means, times their `factors`."""
        donors, n_bins = self._like_the_tally(self.donors), self._tally.n_bins
        own = donors if rows is self.donors else self._like_the_tally(rows)
        assert own.values is not None
        assert donors.values is not None
        n_classes, group = self._nonresponse.n_classes, self._nonresponse.group[rows]
        cells = self._group * n_bins + run_index(donors.start)
        totals = np.bincount(cells, self._weights * donors.values, n_classes * n_bins).reshape(n_classes, n_bins)
        sizes = np.bincount(group, minlength=n_classes)
        order = group.astype(np.min_scalar_type(n_classes)).argsort(kind="stable")
        means = totals[sizes > 0] / self._model.class_weights[sizes > 0, np.newaxis]
        return {
            Tally(rows, own.start, own.values * factors): np.eye(n_bins),
            Tally(rows[order], offsets(sizes[sizes > 0]), factors[order]): -means,
        }

    def _of_a_total(self, rows: Ints, residuals: Floats) -> Terms:
        """Under the other methods, the scores are those of a mean or a total: a straight line in the value."""
        scores, span = self._tally.values, self._values[-1] - self._values[0]
        assert scores is not None
        slope = (scores[-1] - scores[0]) / span if span else scores[0] / (self._values[0] or 1)
        return {Tally(rows, np.array([0, len(rows)]), slope * residuals): np.eye(1)}

    def of_donors(self, factors: Floats) -> Terms:
        if self._nonresponse.method == HOT_DECK:
            return self._from_class_means(self.donors, factors)
        return self._of_a_total(self.donors, factors * self._model.residuals)

    def of_recipients(self, factors: Floats) -> Terms:
        """Terms as large as the differences between the imputed values and the true ones."""
        if self._nonresponse.method == HOT_DECK:
            return self._from_class_means(self.recipients, math.sqrt(2) * factors)
        return self._of_a_total(self.recipients, factors * self._model.deviations(self.recipients))


class Census(NamedTuple):
    """For the variance that non-response would leave even in a census, which the design's corrections take off.

    Attributes:
        totals: They give each row's score, independently, its square as its variance.
        units_per_weight: How many units of the population a weight of 1 stands for.
    """

    totals: Totals
    units_per_weight: float


def _brought_by(scores: Scores, terms: Mapping[Tally, Terms]) -> Scores:
    return {new: matrix @ table for tally, table in scores.items() for new, matrix in terms.get(tally, {}).items()}


class WithImputation:
    """`Totals` in which some tallies are of imputed columns."""

    def __init__(
        self, totals: Totals, imputed: Mapping[Tally, Nonresponse], weights: Floats, census: Census | None
    ) -> None:
        self._totals, self._census = totals, census
        self._redone: dict[Tally, Terms] = {}
        self._in_a_census: dict[Tally, Terms] = {}
        for tally, nonresponse in imputed.items():
            if not len(donors := nonresponse.donors(tally.rows)):
                continue
            residuals = _Residuals(tally, nonresponse, donors, weights)
            self._redone[tally] = residuals.of_donors(residuals.leverages)
            if census and weights[tally.rows].mean() * census.units_per_weight < 1 / NEGLIGIBLE_FRACTION:
                roots = np.sqrt(weights / census.units_per_weight)
                self._in_a_census[tally] = residuals.of_donors(residuals.leverages * roots[residuals.donors])
                self._in_a_census[tally] |= residuals.of_recipients(roots[residuals.recipients])

    def additions(self, scores: Scores) -> Scores:
        """What redoing the imputation adds to some scores."""
        return _brought_by(scores, self._redone)

    def _of_a_census(self, scores: Scores) -> Scores:
        """Scores that have none of it keep their width."""
        return _brought_by(scores, self._in_a_census) or added((0.0, scores))

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> tuple[Floats, list[Floats]]:
        if not self._redone:
            return self._totals.assess(figures, probes)
        errors, variances = self._totals.assess(
            [scores | self.additions(scores) for scores in figures],
            [scores | self.additions(scores) for scores in probes],
        )
        if self._census is None or not self._in_a_census:
            return errors, variances
        more_errors, more = self._census.totals.assess(
            list(map(self._of_a_census, figures)), list(map(self._of_a_census, probes))
        )
        errors = with_variances(errors + more_errors, np.mean(errors**2 + more_errors**2, axis=1))
        return errors, [a + b for a, b in zip(variances, more, strict=True)]
