"""A quantile of values that include imputed predictions, to first order: its variance, and an estimate of its bias.

The bias is its distance from the quantile of the restored values, in which each prediction gets back the respondents'
residuals (Chambers and Dunstan, 1986).
"""

from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.engine.ranked import Ranked
from sppb.engine.summaries import weighted_quantiles
from sppb.engine.tuning import TUNING
from sppb.estimands.anchors import nearest_count
from sppb.estimands.influences import Influences, moments_of_shares
from sppb.estimands.quantiles import Quantiles
from sppb.estimands.scores import Bins, Scores, share_scores
from sppb.samples.imputation_model import ImputationModel
from sppb.samples.single_imputation import Nonresponse
from sppb.smoothing.normal import normal_levels
from sppb.smoothing.slopes import FittedSlopes
from sppb.support.arrays import Floats, Ints, marked, offsets, over_runs, run_sizes, run_starts
from sppb.support.sorting import sort_order

GOLDEN = (5**0.5 - 1) / 2  # Its multiples, less their whole parts, spread evenly from 0 to 1.
SLICES = 4  # A recipient is restored as this many values, one from each equally likely slice of its law.
MOST_ROWS = 400  # The noise in an estimated bias is summed over at most about this many rows of each kind.


class Fit:
    """The imputation of one column, fitted to all its respondents, in multiples of `unit`.

    Attributes:
        donors: The respondents, class by class.
        bins: One for each predictor and class. Their errors make those of the coefficients.
        sizes: What the values in each class and predictor were divided by, so that the largest is 1.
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
        values, count = (terms / self.sizes.take(group, axis=0)).T.ravel(), terms.shape[1]
        start = offsets(np.tile(run_sizes(start), count))
        self.bins = Bins(np.tile(self.donors, count), start, np.array([0, len(start) - 1]), values)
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
    """What imputing does to the quantiles of one domain."""

    def __init__(self, ranked: Ranked, fit: Fit, sampling: Sampling) -> None:
        # The order within ties decides which slice a recipient takes, so it must depend on the domain's rows alone.
        order = ranked.rows.argsort()
        order = order[sort_order(ranked.values[order], np.arange(len(order)) * GOLDEN % 1)]
        ranked = Ranked.of(ranked.values[order], ranked.weights[order], ranked.rows[order], ranked.rule)
        self._ranked, self._fit, self._size, rows = ranked, fit, ranked.size[0], ranked.rows
        self._is_recipient = fit.nonresponse.recipient[rows]
        self._restored = self._restored_values()
        inside = marked(rows, len(fit.weights))
        recipients, self._recipient_multiples = _thinned(rows.compress(self._is_recipient))
        self._recipients = fit.model.recipients(recipients)
        self._others, multiples = _thinned(rows.compress(~self._is_recipient), fit.donors.compress(~inside[fit.donors]))
        # What the square of each row's term adds to a variance: the recipients' first, and then the others'.
        self._rows = np.append(recipients, self._others)
        weights, self._inside = fit.weights[self._rows], inside[self._rows]
        parts = np.append(self._recipient_multiples, multiples) * (weights / self._size) ** 2
        sampled = np.minimum(1 / (weights * sampling.units_of(self._rows)), 1.0)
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
        ends = ranked.quantiles_at([max(p - 3 * width, 0.0), min(p + 3 * width, 1.0)])[0]
        first, last = ranked.values.searchsorted(ends[0]), ranked.values.searchsorted(ends[1], side="right")
        start = run_starts(ranked.values[first:last])
        chances = np.diff(normal_levels((ranked.share_of(ranked.each, first + start) - p) / width))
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
        lent, moved = np.where(place >= 0, [lent, self._size * moved], 0.0)

        of_bias = own * self._inside + np.append(np.zeros(len(chances)), lent + moved)
        in_a_census = np.append(level.restored_slope**2 * chances * (1 - chances), lent**2)
        return float(self._unsampled_parts @ of_bias**2), float(self._sampled_parts @ in_a_census)

    def effects(self, p: Floats, values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """For each quantile: its bias and the two variances of `_noise`, and its coefficients on the fit's bins."""
        fit, errors = self._fit, np.sqrt(p * (1 - p) / self._ranked.effective_size)
        low, high = np.maximum(p - 2 * errors, p / 4), np.minimum(p + 2 * errors, (3 + p) / 4)
        below, restored, above = weighted_quantiles(*self._restored, np.concatenate([low, p, high])).reshape(3, -1)
        directions = map(self._directions, p, errors)
        levels = list(
            map(_Level, p, values / fit.unit, slopes / fit.unit, restored, (above - below) / (high - low), directions)
        )
        found = [(one.value - one.restored, *self._noise(one)) for one in levels]
        return np.array(found), np.array([(one.directions * fit.sizes).T.ravel() for one in levels])


def influences_of_distorted(quantiles: Quantiles) -> Influences:
    """Each comes with an estimate of the bias that imputing gives it."""
    domains, domain, p, values = quantiles.domains, quantiles.domain, quantiles.item, quantiles.estimates
    assert domains.nonresponse is not None
    ranked, fit = domains.ranked, Fit(domains.nonresponse, domains.survey.counted_weights)
    slopes, slope_variances = FittedSlopes(ranked).at_levels(domain, p)
    effects, moves = np.empty((len(p), 3)), np.empty((len(p), len(fit.bins)))
    for d, own in enumerate(starmap(slice, pairwise(run_starts(domain)))):
        distorted = DistortedQuantiles(ranked.take(np.array([d])), fit, domains.survey.sampling)
        effects[own], moves[own] = distorted.effects(p[own], values[own], slopes[own])
    counts, (figures, bins) = nearest_count(ranked, domain, p, values), moves.nonzero()
    below = share_scores(ranked, domain, counts, None)
    noise, in_a_census = np.sqrt(np.maximum(effects[:, 1:].T, 0.0)) * fit.unit
    return Influences(
        below.times(-slopes) + Scores(len(p), (fit.bins,), figures, bins, moves[figures, bins] * fit.unit),
        below,
        moments_of_shares(ranked.take(domain), counts, domains.survey),
        is_skewed=False,
        remainder=in_a_census,
        slope_variance=slope_variances,
        bias=effects[:, 0] * fit.unit,
        bias_error=noise,
    )
