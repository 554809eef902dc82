"""Calibration, to first order: it leaves only the error of the residuals from a regression on its variables."""

import numpy as np

from sppb.engine.bundles import Margins
from sppb.engine.covariance import add_cross_products
from sppb.support.arrays import Floats, generalised_inverse
from sppb.variance.linearised.bins import Bins

MOST_OVERFIT = 0.5


class Regression:
    """The weighted regression of every bin on the calibration variables."""

    def __init__(self, bins: Bins, margins: Margins, weights: Floats) -> None:
        products, layers = np.zeros((bins.size, margins.size)), margins.column.shape[1]
        add_cross_products(bins.numbers, bins.values, weights, layers, bins.first_margin, products)
        self._first, self._population = bins.first_margin, weights.sum()
        self._inverse = generalised_inverse(products[self._first :], diagonal=layers == 1)
        self._coefficients = products[: self._first] @ self._inverse

    def residuals(self, errors: Floats) -> Floats:
        """What is left of the errors of the other bins' totals. `errors` has a row for every bin."""
        return errors[: self._first] - self._coefficients @ errors[self._first :]

    def correction(self, margin_covariance: Floats) -> float:
        """The factor that restores the variance which fitted residuals lack.

        It is about n/(n − k) for k variables under simple random sampling, and more where they are clustered.
        """
        overfit = float((self._inverse * margin_covariance).sum() / self._population)
        return 1 / (1 - min(overfit, MOST_OVERFIT))
