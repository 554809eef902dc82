"""Calibration, to first order: it leaves only the error of the residuals from a regression on its variables."""

import numpy as np

from sppb.engine.bundles import Margins
from sppb.estimands.scores import Bins, Scores
from sppb.support.arrays import Floats, generalised_inverse

MOST_OVERFIT = 0.5


class Regression:
    """The weighted regression of scores on the calibration variables.

    Attributes:
        margins: The scores of the calibration totals, in mean weights.
    """

    def __init__(self, margins: Margins, weights: Floats) -> None:
        from scipy.sparse import csr_array

        size, layers, unit = len(weights), margins.column.shape[1], weights.mean()
        entries = margins.value.ravel(), margins.column.ravel(), np.arange(size + 1) * layers
        variables = csr_array(entries, (size, margins.size))
        self._weighted, self._size = csr_array(variables * (weights / unit)[:, np.newaxis]), size
        self._inverse = generalised_inverse((variables.T @ self._weighted).toarray(), diagonal=layers == 1)
        by_total = variables.tocsc()
        rows, start = by_total.indices.astype(np.int64), by_total.indptr.astype(np.int64)
        self._bins = Bins(rows, start, np.array([0, margins.size]), by_total.data)
        self.margins = self._bins.scores(np.full(margins.size, 1 / unit))

    def residuals(self, scores: Scores) -> Scores:
        """The scores, less their fitted values."""
        from scipy.sparse import csr_array

        coefficients, bins = scores.matrices(self._size)
        slopes = (coefficients @ (bins @ self._weighted @ csr_array(self._inverse))).tocoo()
        figure, total = slopes.row.astype(np.int64), slopes.col.astype(np.int64)
        return scores + Scores(scores.count, (self._bins,), figure, total, -slopes.data)

    def correction(self, margin_covariance: Floats) -> float:
        """The factor that restores the variance which fitted residuals lack.

        It is about n/(n − k) for k variables under simple random sampling, and more where they are clustered.
        """
        overfit = float((self._inverse * margin_covariance).sum() / self._size)
        return 1 / (1 - min(overfit, MOST_OVERFIT))
