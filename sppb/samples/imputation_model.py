"""An imputation, fitted to some respondents: within each class, a value is its prediction plus a residual."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sppb.engine.runs import count_through
from sppb.samples.single_imputation import HOT_DECK, Nonresponse
from sppb.support.arrays import Floats, Ints, generalised_inverse, offsets
from sppb.support.sorting import sort_order

WITH_PREDICTORS = ("ratio", "regression")
FANNING = (0.4, 5.0)  # The fitted size of a residual stays within these multiples of its class's mean.
ROUNDING = 1e-13  # Predictions that differ by less than this share of their size are equal.


def _times(rows: Floats, coefficients: Floats, group: Ints) -> Floats:
    """The product of each row with its class's coefficients."""
    return np.einsum("ik,ik->i", rows, coefficients.take(group, axis=0))


class _Ordered:
    """Weighted numbers, in ascending order within each of the ascending classes."""

    def __init__(self, group: Ints, numbers: Floats, weights: Floats, n_classes: int) -> None:
        self._numbers = numbers
        self._start, self._running = offsets(np.bincount(group, minlength=n_classes)), np.append(0.0, weights.cumsum())

    def count_through(self, group: Ints, points: Floats) -> Ints:
        """How many numbers are at or below each point, in its class."""
        return count_through(self._numbers, self._start, group, points)

    def weight_through(self, group: Ints, points: Floats) -> Floats:
        """Their weight."""
        first = self._start[group]
        return self._running[first + self.count_through(group, points)] - self._running[first]

    def quantiles(self, group: Ints, levels: Floats) -> Floats:
        """The quantile of each class's residuals, at that class's level."""
        first, last = self._start[group], self._start[group + 1]
        targets = self._running[first] + levels * (self._running[last] - self._running[first])
        groups = np.broadcast_to(group, targets.shape).flatten()
        counts = count_through(self._running, self._start, groups, targets.ravel())
        return self._numbers[first + counts.reshape(targets.shape) - 1]


class Recipients(NamedTuple):
    """Some imputed rows: the class of each, its prediction, and what a standardised residual is multiplied by."""

    group: Ints
    predictions: Floats
    scales: Floats

    def thresholds(self, point: float) -> Floats:
        """The standardised residual that would take each prediction to a point."""
        return (point - self.predictions) / np.maximum(self.scales, 1e-100)


class ImputationModel:
    """The weighted fit to the `values` of some `rows`, which may repeat. A hot deck predicts 0.

    Attributes:
        class_weights: The respondents' weight in each class.
        residuals: Theirs.
    """

    def __init__(self, nonresponse: Nonresponse, rows: Ints, values: Floats, weights: Floats) -> None:
        self._nonresponse, self._rows, self._weights, self._group = nonresponse, rows, weights, nonresponse.group[rows]
        self.class_weights = self._by_class(self._group, weights)
        self._centres = np.zeros((nonresponse.n_classes, nonresponse.predictors.shape[1]))
        self._predictions = np.zeros(len(rows)) if nonresponse.method == HOT_DECK else self._fit(values)
        self.residuals = values - self._predictions

    def _fit(self, values: Floats) -> Floats:
        """Returns the respondents' predictions."""
        nonresponse, rows, weights = self._nonresponse, self._rows, self._weights
        # A regression's predictors are centred in each class, so that a far origin costs no precision.
        for k in range(1, self._centres.shape[1]):
            # Starting from a respondent's own value leaves a constant predictor exactly 0, and so without a slope.
            centres = self._centres[:, k]
            centres[self._group] = x = nonresponse.predictors[:, k][rows]
            centres += self.class_means(x - centres[self._group])
        predictors = self.predictors(rows)
        self._instruments = self.instruments(predictors)
        self._inverses = self._inverted(predictors)
        self._coefficients = self._solved(self._totals(self._group, self._instruments, weights * values))
        return _times(predictors, self._coefficients, self._group)

    def _by_class(self, group: Ints, amounts: Floats) -> Floats:
        return np.bincount(group, amounts, self._nonresponse.n_classes).astype(np.float64)

    def class_means(self, values: Floats) -> Floats:
        """Those of one number for each respondent. A class without any gets 0."""
        totals = self._by_class(self._group, self._weights * values)
        return totals / np.where(self.class_weights > 0, self.class_weights, np.inf)

    def _totals(self, group: Ints, columns: Floats, weights: Floats) -> Floats:
        """A row for each class."""
        totals = [self._by_class(group, weights * column) for column in columns.T]
        return np.array(totals).reshape(-1, self._nonresponse.n_classes).T

    def instruments(self, predictors: Floats) -> Floats:
        """What the weighted residuals are made orthogonal to."""
        return np.ones((len(predictors), 1)) if self._nonresponse.method == "ratio" else predictors

    def predictors(self, rows: Ints) -> Floats:
        centres = self._centres.take(self._nonresponse.group[rows], axis=0)  # Far quicker than indexing, for rows.
        return self._nonresponse.predictors.take(rows, axis=0) - centres

    def _inverted(self, x: Floats) -> Floats:
        """For each class, a generalised inverse of the matrix of the normal equations."""
        products = np.empty((*self._centres.shape, x.shape[1]))
        for k in range(x.shape[1]):
            products[:, k] = self._totals(self._group, x, self._weights * self._instruments[:, k])
        return generalised_inverse(products, diagonal=x.shape[1] < 2)

    def _solved(self, totals: Floats) -> Floats:
        return np.einsum("cjk,ck->cj", self._inverses, totals)

    def predictions(self, rows: Ints) -> Floats:
        if self._nonresponse.method == HOT_DECK:
            return np.zeros(len(rows))
        return _times(self.predictors(rows), self._coefficients, self._nonresponse.group[rows])

    def leverages(self, donors: slice | Ints, recipients: Ints, weights: Floats) -> Floats:
        """For the respondents at some places, the recipients' weight that a residual moves, over the donor's own."""
        return _times(self._instruments[donors], self.directions(recipients, weights), self._group[donors])

    def directions(self, recipients: Ints, weights: Floats) -> Floats:
        """How a weighted sum of some predictions moves with each class's weighted totals of `estimating_terms`."""
        return self._solved(self._totals(self._nonresponse.group[recipients], self.predictors(recipients), weights))

    @cached_property
    def estimating_terms(self) -> Floats:
        """Each respondent's terms in the equations that the coefficients solve."""
        return self._instruments * self.residuals[:, np.newaxis]

    def _assumed_scales(self, rows: Ints) -> Floats:
        """Ratio imputation assumes that a residual's variance is proportional to the auxiliary value."""
        is_ratio = self._nonresponse.method == "ratio"
        return np.sqrt(self._nonresponse.predictors[rows, 0]) if is_ratio else np.ones(len(rows))

    def _residuals_over(self, scales: Floats) -> Floats:
        return self.residuals / np.where(scales > 0, scales, np.inf)

    @cached_property
    def _fanning(self) -> tuple[Floats, Floats]:
        """Each class's mean prediction, and the slope on the prediction of a residual's size, over its mean size."""
        predictions, sizes = self._predictions, np.abs(self._residuals_over(self._assumed_scales(self._rows)))
        centres, unit = self.class_means(predictions), np.abs(predictions).max(initial=0.0) or 1.0
        gaps = (predictions - centres[self._group]) / unit
        variances, mean_sizes = self.class_means(gaps**2), self.class_means(sizes)
        varies = (variances > ROUNDING**2) & (mean_sizes > 0)
        return centres, self.class_means(gaps * sizes) / np.where(varies, variances * mean_sizes, np.inf) / unit

    def _scales(self, rows: Ints, predictions: Floats) -> Floats:
        """The size of each row's residual, relative to others in its class. Larger incomes have larger ones."""
        if self._nonresponse.method not in WITH_PREDICTORS:
            return np.ones(len(rows))
        (centres, slopes), group = self._fanning, self._nonresponse.group[rows]
        fanning = 1 + slopes[group] * (predictions - centres[group])
        return self._assumed_scales(rows) * np.clip(fanning, *FANNING)

    @cached_property
    def _standardised(self) -> Floats:
        if self._nonresponse.method not in WITH_PREDICTORS:
            return self.residuals
        residuals = self._residuals_over(self._scales(self._rows, self._predictions))
        return residuals - self.class_means(residuals)[self._group]

    def deviations(self, rows: Ints) -> Floats:
        """The standard deviation of each row's true value round a prediction that is not a hot deck's."""
        size = np.abs(self._standardised).max() or 1.0
        spreads = size * np.sqrt(self.class_means((self._standardised / size) ** 2))
        group, _, scales = self.recipients(rows)
        return scales * spreads[group]

    @cached_property
    def order(self) -> Ints:
        """That of the respondents by class, and then by standardised residual."""
        order = sort_order(self._group)  # That is enough for a hot deck's values, which mostly come in order.
        group, residuals = self._group[order], self._standardised[order]
        is_sorted = not ((residuals[1:] < residuals[:-1]) & (group[1:] == group[:-1])).any()
        return order if is_sorted else sort_order(self._group, self._standardised)

    @cached_property
    def _ordered(self) -> _Ordered:
        order, n_classes = self.order, self._nonresponse.n_classes
        return _Ordered(self._group[order], self._standardised[order], self._weights[order], n_classes)

    def places_between(self, rows: Ints, least: Floats, most: Floats) -> tuple[Ints, Ints]:
        """Where the standardised residuals from `least` to `most` begin and end in the `order` of each row's class."""
        group, count_through = self._nonresponse.group[rows], self._ordered.count_through
        return count_through(group, np.nextafter(least, -np.inf)), count_through(group, most)

    def recipients(self, rows: Ints) -> Recipients:
        predictions = self.predictions(rows)
        return Recipients(self._nonresponse.group[rows], predictions, self._scales(rows, predictions))

    def values_at(self, rows: Ints, levels: Floats) -> Floats:
        """The quantiles of each row's true value at its own `levels`, which have a column for each row."""
        group, predictions, scales = self.recipients(rows)
        return predictions + scales * self._ordered.quantiles(group, levels)

    def chances_below(self, recipients: Recipients, point: float) -> Floats:
        """The chance that each true value is at most `point`."""
        group = recipients.group
        return self._ordered.weight_through(group, recipients.thresholds(point)) / self.class_weights[group]

    def weight_sent_below(
        self, donors: Ints, recipients: Recipients, weights: Floats, point: float, chances: Floats
    ) -> Floats:
        """The recipients' weight that some respondents' residuals take to `point` or below, beyond the class's mean.

        It is a multiple of the respondent's own weight. `donors` are places among the model's rows, and `chances`
        come from `chances_below`.
        """
        group, gaps = recipients.group, -recipients.thresholds(point)
        order, own = sort_order(group, gaps), self._group[donors]
        by_gap = _Ordered(group[order], gaps[order], weights[order], self._nonresponse.n_classes)
        usual = self._by_class(group, weights * chances)
        return (by_gap.weight_through(own, -self._standardised[donors]) - usual[own]) / self.class_weights[own]
