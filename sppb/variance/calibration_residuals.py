"""Calibration, to first order: it leaves only the error of the residuals from a regression on its variables."""

from collections.abc import Sequence

import numpy as np

from sppb.engine.bundles import Margins
from sppb.estimands.scores import Bins, Scores
from sppb.samples.design.calibration_parts import Part
from sppb.support.arrays import Floats, Ints, generalised_inverse, run_index

MOST_OVERFIT = 0.5


class Regression:
    """The weighted regression of scores on the calibration variables. Its slopes have any weights `for_slopes`.

    Attributes:
        margins: The scores of the calibration totals, in mean weights.
    """

    def __init__(self, margins: Margins, parts: Sequence[Part], weights: Floats, for_slopes: Floats | None) -> None:
        from scipy.sparse import csr_array

        size, layers, unit = len(weights), margins.column.shape[1], weights.mean()
        entries = margins.value.ravel(), margins.column.ravel(), np.arange(size + 1) * layers
        variables = csr_array(entries, (size, margins.size))
        self._weights, self._size = weights / unit, size
        self._weighted = csr_array(variables * self._weights[:, np.newaxis])
        self._inverse = generalised_inverse((variables.T @ self._weighted).toarray(), diagonal=layers == 1)

        self._of_steps, steps = [self._inverse], np.zeros(margins.size, np.int64)
        for part in parts:
            steps[part.totals] = part.step
        if for_slopes is not None:
            self._weighted = csr_array(variables * (for_slopes / for_slopes.mean())[:, np.newaxis])
        if for_slopes is not None or steps.any():
            products, each = (variables.T @ self._weighted).toarray(), steps == np.unique(steps)[:, np.newaxis]
            self._of_steps = [generalised_inverse(products * np.outer(own, own), layers == 1) for own in each]

        by_total = variables.tocsc()
        rows, start = by_total.indices.astype(np.int64), by_total.indptr.astype(np.int64)
        self._values = by_total.data
        self._bins = Bins(rows, start, np.array([0, margins.size]), self._values)
        self.margins = self._bins.scores(np.full(margins.size, 1 / unit))

    def residuals(self, scores: Scores) -> Scores:
        """The scores, less their fitted values.

        The last step of calibration leaves a total of residuals, on which the step before it then acts.
        """
        from scipy.sparse import csr_array

        for inverse in reversed(self._of_steps):
            coefficients, bins = scores.matrices(self._size)
            slopes = (coefficients @ (bins @ self._weighted @ csr_array(inverse))).tocoo()
            figure, total = slopes.row.astype(np.int64), slopes.col.astype(np.int64)
            scores += Scores(scores.count, (self._bins,), figure, total, -slopes.data)
        return scores

    def corrections(self, margin_covariance: Floats, period: Ints) -> Floats:
        """For each row, the factor on its residuals that restores the variance which they lack for being fitted.

        Its square is about n/(n − k) for k variables under simple random sampling, and more where they are clustered.
        Each period counts its own n, and each variable by the share of its sum of squares that lies there.
        """
        rows, total, sizes = self._bins.rows, run_index(self._bins.start), np.bincount(period, self._weights)
        squares = self._weights[rows] * self._values**2
        of_totals, whole = (
            (self._inverse * margin_covariance).sum(axis=1),
            np.bincount(total, squares, len(self._inverse)),
        )
        overfit = np.bincount(period[rows], squares * (of_totals / np.where(whole > 0, whole, np.inf))[total]) / sizes
        return (1 - np.minimum(overfit, MOST_OVERFIT))[period] ** -0.5
