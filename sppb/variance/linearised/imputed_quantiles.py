"""A quantile of values that include imputed predictions, to first order: its variance, and an estimate of its bias.

The bias is its distance from the quantile of the restored values, in which each prediction gets back the respondents'
residuals (Chambers and Dunstan, 1986).
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.engine.summaries import weighted_quantiles
from sppb.engine.tuning import TUNING
from sppb.estimands.anchors import nearest_count
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Influence, Scores, Slopes, Tally
from sppb.samples.imputation_model import ImputationModel
from sppb.samples.single_imputation import Nonresponse
from sppb.smoothing.normal import normal_levels
from sppb.support.arrays import Floats, Ints, marked, offsets, over_runs, run_starts
from sppb.support.sorting import GOLDEN, sort_order

SLICES = 4  # A recipient is restored as this many values, one from each equally likely slice of its law.
MOST_ROWS = 400  # The noise in an estimated bias is summed over at most about this many rows of each kind.


class Fit:
    """The imputation of one column, fitted to all its respondents, in multiples of `unit`.

    Attributes:
        donors: The respondents, class by class.
        tallies: One for each predictor, with a bin for each class. Their errors make those of the coefficients.
        sizes: What the values in each class and tally were divided by, so that the largest is 1.
    """

    def __init__(self, nonresponse: Nonresponse, weights: Floats) -> None:
        self.nonresponse, self.weights = nonresponse, weights
        donors = nonresponse.respondent.nonzero()[0]
        self.donors = donors[sort_order(nonresponse.group[donors])]
        self.unit = float(np.nanmax(np.abs(nonresponse.values))) or 1.0
        values = nonresponse.values[self.donors] / self.unit
        self.model = ImputationModel(nonresponse, self.donors, values, weights[self.donors])
        group, terms = nonresponse.group[self.donors], self.model.estimating_terms
        start = offsets(np.bincount(group, minlength=nonresponse.n_classes))
        self.sizes = np.full((nonresponse.n_classes, terms.shape[1]), np.finfo(float).tiny)
        first = run_starts(group)[:-1]
        self.sizes[group[first]] += np.maximum.reduceat(np.abs(terms), first)
        self.tallies = [Tally(self.donors, start, column) for column in (terms / self.sizes.take(group, axis=0)).T]
        self.place = np.full(len(weights), -1)
        self.place[self.donors] = np.arange(len(self.donors))


def _thinned(*kinds: Ints) -> tuple[Ints, Floats]:
    """Evenly spaced ones of each kind of rows, and how many each stands for."""
    kept = [rows[(step := max(len(rows) // MOST_ROWS, 1)) // 2 :: step] for rows in kinds]
    multiples = [len(rows) / max(len(few), 1) for rows, few in zip(kinds, kept, strict=True)]
    return np.concatenate(kept), np.repeat(multiples, list(map(len, kept)))


class _Level(NamedTuple):
    """One quantile as imputed and as restored, each with the slope of its quantile function, and what moves the first.

    `directions` has, for each class and predictor, how far it moves with the total of those estimating terms.
    """

    p: float
    value: float
    slope: float
    restored: float
    restored_slope: float
    directions: Floats


class DistortedQuantiles:
    """The influences of one domain's quantiles, each with an estimate of the bias that imputing gives it."""

    def __init__(self, distribution: Distribution, fit: Fit, slopes: Slopes, sampling: Sampling) -> None:
        self._ranked, self._fit, self._slopes = distribution.ranked, fit, slopes
        self._size, rows = distribution.domain.effective_size, distribution.rows
        self._is_recipient = fit.nonresponse.recipient[rows]
        self._restored = self._restored_values()
        inside = marked(rows, len(fit.weights))
        recipients, self._recipient_multiples = _thinned(rows.compress(self._is_recipient))
        self._recipients = fit.model.recipients(recipients)
        self._others, multiples = _thinned(rows.compress(~self._is_recipient), fit.donors.compress(~inside[fit.donors]))
        # What the square of each row's term adds to a variance: the recipients' first, and then the others'.
        self._rows = np.append(recipients, self._others)
        weights, self._inside = fit.weights[self._rows], inside[self._rows]
        parts = np.append(self._recipient_multiples, multiples) * (weights / self._ranked.total_weight) ** 2
        sampled = np.minimum(1 / (weights * sampling.units_per_weight), 1.0)
        self._unsampled_parts, self._sampled_parts = parts * (1 - sampled), parts * sampled

    def _restored_values(self) -> tuple[Floats, Floats]:
        """In ascending order, with their weights."""
        ranked, imputed, observed = self._ranked, self._is_recipient.nonzero()[0], (~self._is_recipient).nonzero()[0]
        spread = np.arange(len(imputed)) * GOLDEN
        spread -= np.floor(spread)  # Neighbours take different parts of a slice.
        drawn = self._fit.model.values_at(ranked.rows[imputed], (np.arange(SLICES)[:, np.newaxis] + spread) / SLICES)
        values = np.append(ranked.values[observed] / self._fit.unit, drawn)
        weights = np.append(ranked.weights[observed], np.tile(ranked.weights[imputed] / SLICES, SLICES))
        return values[order := sort_order(values)], weights[order]

    def _directions(self, p: float, error: float) -> Floats:
        """The quantile moves with the predictions round it, each as far as it is likely to land on that one."""
        ranked, width = self._ranked, TUNING.landing * error
        ends = ranked.quantiles([max(p - 3 * width, 0.0), min(p + 3 * width, 1.0)])
        first, last = ranked.values.searchsorted(ends[0]), ranked.values.searchsorted(ends[1], side="right")
        start = run_starts(ranked.values[first:last])
        chances = np.diff(normal_levels((ranked.shares(first + start) - p) / width))
        weights, imputed = ranked.weights[first:last], self._is_recipient[first:last]
        of_rows = weights * over_runs(chances / chances.sum() / np.add.reduceat(weights, start[:-1]), start)
        return self._fit.model.directions(ranked.rows[first:last][imputed], of_rows[imputed])

    def _noise(self, level: _Level) -> tuple[float, float]:
        """The variance of the estimated bias if rows are independent, and what the design's corrections leave out.

        The second is the variance of the restored quantile round the true one, were the sample a census.
        """
        fit, recipients, others = self._fit, self._recipients, self._others
        values, place = fit.nonresponse.values[self._rows] / fit.unit, fit.place[others]
        chances = fit.model.chances_below(recipients, level.restored)
        restored_below = np.append(chances, values[len(chances) :] <= level.restored)
        own = level.restored_slope * (restored_below - level.p) - level.slope * ((values <= level.value) - level.p)

        # A respondent also lends its residual to the restored values, and moves the predictions.
        weights = self._recipient_multiples * fit.weights[self._rows[: len(chances)]]
        lent = level.restored_slope * fit.model.weight_sent_below(place, recipients, weights, level.restored, chances)
        directions = level.directions.take(fit.nonresponse.group[others], axis=0)
        moved = np.einsum("ik,ik->i", fit.model.estimating_terms.take(place, axis=0), directions)
        lent, moved = np.where(place >= 0, [lent, self._ranked.total_weight * moved], 0.0)

        of_bias = own * self._inside + np.append(np.zeros(len(chances)), lent + moved)
        in_a_census = np.append(level.restored_slope**2 * chances * (1 - chances), lent**2)
        return float(self._unsampled_parts @ of_bias**2), float(self._sampled_parts @ in_a_census)

    def influences(self, levels: list[float]) -> list[Influence]:
        ranked, fit, p = self._ranked, self._fit, np.array(levels)
        errors, values = np.sqrt(p * (1 - p) / self._size), ranked.quantiles(p)
        low, high = np.maximum(p - 2 * errors, p / 4), np.minimum(p + 2 * errors, (3 + p) / 4)
        below, restored, above = weighted_quantiles(*self._restored, np.concatenate([low, p, high])).reshape(3, -1)
        counts = np.array([nearest_count(ranked, *pair) for pair in zip(levels, values, strict=True)])
        ((tally, shares),) = ranked.share_scores(counts).items()
        found = []
        for k, level in enumerate(levels):
            slope, slope_variance = self._slopes.at_level(level)
            slope /= fit.unit
            restored_slope, directions = (above[k] - below[k]) / (high[k] - low[k]), self._directions(level, errors[k])
            one = _Level(level, values[k] / fit.unit, slope, restored[k], restored_slope, directions)
            noise, in_a_census = self._noise(one)
            main: Scores = {tally: -slope * shares[:, [k]]}
            moves = directions * fit.sizes
            scores = dict(main) | {of_predictor: moves[:, [j]] for j, of_predictor in enumerate(fit.tallies)}
            influence = Influence(scores, main, fit.unit, False, math.sqrt(max(in_a_census, 0.0)), slope_variance)
            found.append(influence._replace(bias=one.value - one.restored, bias_variance=noise))
        return found
