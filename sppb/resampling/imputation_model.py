"""An imputation, fitted to some respondents: within each class, a value is its prediction plus a residual."""

from functools import cached_property

import numpy as np

from sppb.samples.imputed import HOT_DECK, Nonresponse
from sppb.support.arrays import Floats, Ints, generalised_inverse, offsets


class ImputationModel:
    """The weighted fit to the `values` of some `rows`, which may repeat. A hot deck predicts 0.

    Attributes:
        class_weights: The respondents' weight in each class.
        residuals: Theirs.
    """

    def __init__(self, nonresponse: Nonresponse, rows: Ints, values: Floats, weights: Floats) -> None:
        self._nonresponse, self._rows, self._weights, self._group = nonresponse, rows, weights, nonresponse.group[rows]
        self.class_weights = self._by_class(self._group, weights)
        self.residuals = values
        if nonresponse.method != HOT_DECK:
            self._fit(values)

    def _fit(self, values: Floats) -> None:
        nonresponse, rows, weights = self._nonresponse, self._rows, self._weights
        # A regression's predictors are centred in each class, so that a far origin costs no precision.
        self._centres = np.zeros((nonresponse.n_classes, nonresponse.predictors.shape[1]))
        for k in range(1, self._centres.shape[1]):
            self._centres[:, k] = self.class_means(nonresponse.predictors[rows, k])
        x = self._predictors(rows)
        self._instruments = np.ones_like(x) if nonresponse.method == "ratio" else x
        self._inverses = self._inverted(x)
        self._coefficients = self._solved(self._totals(self._group, self._instruments, weights * values))
        self.residuals = values - self.predictions(rows)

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

    def _predictors(self, rows: Ints) -> Floats:
        return self._nonresponse.predictors[rows] - self._centres[self._nonresponse.group[rows]]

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
        return np.einsum("ik,ik->i", self._predictors(rows), self._coefficients[self._nonresponse.group[rows]])

    def leverages(self, recipients: Ints, weights: Floats) -> Floats:
        """For each respondent, the recipients' weight that its residual moves, as a multiple of its own."""
        group = self._nonresponse.group[recipients]
        if self._nonresponse.method == HOT_DECK:
            return self._by_class(group, weights)[self._group] / self.class_weights[self._group]
        directions = self._solved(self._totals(group, self._predictors(recipients), weights))
        return np.einsum("ik,ik->i", self._instruments, directions[self._group])

    def _scales(self, rows: Ints) -> Floats:
        """Ratio imputation assumes that a residual's variance is proportional to the auxiliary value."""
        is_ratio = self._nonresponse.method == "ratio"
        return np.sqrt(self._nonresponse.predictors[rows, 0]) if is_ratio else np.ones(len(rows))

    @cached_property
    def _standardised(self) -> Floats:
        if self._nonresponse.method != "ratio":
            return self.residuals
        scales = self._scales(self._rows)
        residuals = self.residuals / np.where(scales > 0, scales, np.inf)
        return residuals - self.class_means(residuals)[self._group]

    def deviations(self, rows: Ints) -> Floats:
        """The standard deviation of each row's true value round a prediction that is not a hot deck's."""
        size = np.abs(self._standardised).max() or 1.0
        spreads = size * np.sqrt(self.class_means((self._standardised / size) ** 2))
        return self._scales(rows) * spreads[self._nonresponse.group[rows]]

    def values_at(self, rows: Ints, levels: Floats) -> Floats:
        """The quantiles of each row's true value at its own `levels`, which have a column for each row."""
        order, group = np.lexsort((self._standardised, self._group)), self._nonresponse.group[rows]
        start = offsets(np.bincount(self._group, minlength=self._nonresponse.n_classes))
        running = np.append(0.0, self._weights[order].cumsum())
        places = running.searchsorted(running[start[group]] + levels * self.class_weights[group], side="right") - 1
        donors = order[np.clip(places, start[group], start[group + 1] - 1)]
        return self.predictions(rows) + self._scales(rows) * self._standardised[donors]
