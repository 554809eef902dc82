"""The errors of weighted totals by a design's formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from sppb.engine.covariance import QuadraticForm, add_variances
from sppb.estimands.scores import Scores
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, marked, read_only, run_sizes, run_starts
from sppb.support.blocks import Streams, once
from sppb.variance.errors import Errors, Loadings
from sppb.variance.normal_draws import balanced
from sppb.variance.totals import Totals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ROUNDING = 1e-12  # A variance below this share of its terms' size is 0.
MANY_BINS = 16  # Figures that each take more of one `Bins`, as of calibration totals, are quicker by matrix products.
MOST_JOINT = 2_500  # Past this, the covariance of all the figures costs more than resampling them.
VALUES_AT_ONCE = 2**22


class Formula:
    """The one variance routine of a design. `resampled` correlates the replicates of very many figures."""

    def __init__(
        self, form: QuadraticForm, n_draws: int, streams: Streams, resampled: Callable[[Scores], Totals]
    ) -> None:
        self.n_draws, self._streams, self._resampled = n_draws, streams, resampled
        self._unit = float(form.weights.sum()) / len(form.weights)  # In these units no square of a weight overflows.
        self._form = form._replace(weights=form.weights / self._unit)

    def __call__(self, scores: Scores) -> FormulaTotals:
        return FormulaTotals(self, scores)

    @once
    def _sums_of_rows(self) -> csr_array:
        from scipy.sparse import csr_array

        weights, unit, sums, multiples, factors = self._form
        of_rows = csr_array((weights, unit, np.arange(len(unit) + 1)), (len(unit), len(sums)))
        entries = multiples.ravel(), sums.ravel().astype(np.int64), np.arange(len(sums) + 1) * sums.shape[1]
        return of_rows @ csr_array(entries, (len(sums), len(factors)))

    def _matrices(self, scores: Scores) -> tuple[csr_array, csr_array]:
        """The coefficients, and what each of their bins adds to each sum of the quadratic form."""
        coefficients, bins = scores.matrices(len(self._form.unit))
        return coefficients, bins @ self._sums_of_rows

    def _add_by_matrices(self, narrow: Scores, wide: Scores, variances: Floats, magnitudes: Floats) -> None:
        """Add the variances of the `wide` scores, and twice their covariances with the `narrow` ones."""
        (few, of_few), (many, of_many), factors = self._matrices(narrow), self._matrices(wide), self._form.factors
        magnitudes += many.power(2) @ (of_many.power(2) @ np.abs(factors))
        # The product is taken from the cheaper end: by way of the figures' own sums, or of the bins' covariances.
        if run_sizes(of_many.indptr)[many.indices].sum() < np.square(np.bincount(of_many.indices), dtype=float).sum():
            for some in _chunks(wide.count, len(factors)):
                sums = many[some] @ of_many
                variances[some] += sums.multiply(sums + 2 * (few[some] @ of_few)) @ factors
            return
        weighted = (of_many * factors).T.tocsr()
        across, within = 2 * (of_few @ weighted), of_many @ weighted
        for some in _chunks(wide.count, many.shape[1]):
            own = many[some]
            products = (own.toarray() if 10 * own.nnz > np.prod(own.shape) else own) @ within
            variances[some] += own.multiply(products).sum(axis=1) + own.multiply(few[some] @ across).sum(axis=1)

    def standard_errors(self, scores: Scores) -> Floats:
        largest = scores.largest()
        scores = replace(scores, coefficient=scores.coefficient / np.where(largest > 0, largest, 1.0)[scores.figure])
        variances, magnitudes = np.zeros(scores.count), np.zeros(scores.count)
        if (is_wide := _is_wide(scores)).any():
            self._add_by_matrices(scores.only(~is_wide), scores.only(is_wide), variances, magnitudes)
            scores = scores.only(~is_wide)
        rows, start, values, chains = (scores := scores.pruned()).packed()
        bins = read_only(rows, np.int64), start, read_only(values), chains
        add_variances(self._form, bins, (scores.figure, scores.bin, scores.coefficient), variances, magnitudes)
        return np.sqrt(np.where(variances > ROUNDING * magnitudes, variances, 0.0)) * self._unit * largest

    def covariance(self, scores: Scores) -> Floats:
        coefficients, sums = self._matrices(scores.times(self._unit))
        return coefficients @ (coefficients @ ((sums * self._form.factors) @ sums.T).toarray()).T

    def standardised(self, scores: Scores) -> tuple[Scores, Bools]:
        """The scores over their standard errors, and which of them have none."""
        sizes = self.standard_errors(scores)
        return replace(
            scores, coefficient=scores.coefficient / np.where(sizes > 0, sizes, np.inf)[scores.figure]
        ), sizes == 0

    def draws(self, scores: Scores) -> Floats:
        """Normal replicates that have the figures' correlations."""
        count, (scores, _) = self.n_draws, self.standardised(scores)
        limits.check(scores.count * count, limits.STORED_VALUES, "replicates", "Lower `n_resamples=`.")
        if max(scores.count, len(np.unique(scores.bin))) > MOST_JOINT:
            return self._resampled(scores).errors(np.arange(scores.count)).draw()
        return balanced(self.covariance(scores), count, self._streams(0))


def _chunks(count: int, width: int) -> list[slice]:
    step = max(VALUES_AT_ONCE // width, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def _is_wide(scores: Scores) -> Bools:
    """For each coefficient, whether it is of one of those `Bins` of which the figures that use it take many."""
    if len(scores.bins) < 2:
        return np.zeros(len(scores.bin), bool)
    block = scores.first_bins.searchsorted(scores.bin, side="right") - 1
    pairs = np.sort(block * scores.count + scores.figure)
    users = np.bincount(pairs[run_starts(pairs)[:-1]] // scores.count, minlength=len(scores.bins))
    return (np.bincount(block, minlength=len(scores.bins)) > MANY_BINS * users)[block]


@dataclass(frozen=True, eq=False)
class FormulaTotals:
    """`Totals` by a formula. Standardised, they are also the `Terms` of their errors."""

    formula: Formula
    scores: Scores

    def standard_errors(self, figures: Ints) -> Floats:
        return self.formula.standard_errors(self.scores.only(marked(figures, self.scores.count)[self.scores.figure]))[
            figures
        ]

    def covariance_of(self, figures: Ints) -> Floats:
        return self.formula.covariance(self.scores.take(figures))

    def errors(self, figures: Ints) -> Errors:
        def loadings() -> Loadings:
            from scipy.sparse import csr_array

            shape = len(figures), self.scores.count
            return {self: csr_array((np.ones(len(figures)), figures, np.arange(len(figures) + 1)), shape)}

        draw = cache(lambda: self.formula.draws(self.scores.take(figures)))
        return Errors.by_formula(np.ones(len(figures)), self.formula.n_draws, draw, loadings)

    def _sums(self, loadings: csr_array) -> tuple[Scores, csr_array]:
        """The scores of some sums of terms, and their loadings on terms without variance, which vary with nothing."""
        used = np.unique(loadings.indices)
        (terms, is_constant), entries = self.formula.standardised(self.scores.take(used)), loadings[:, used].tocoo()
        sums = terms.take(entries.col).times(entries.data).summed(entries.row.astype(np.int64), loadings.shape[0])
        return sums, loadings[:, used[is_constant]]

    def variances(self, loadings: csr_array) -> Floats:
        scores, apart = self._sums(loadings)
        return self.formula.standard_errors(scores) ** 2 + apart.multiply(apart).sum(axis=1)

    def covariance(self, loadings: csr_array) -> Floats:
        scores, apart = self._sums(loadings)
        return self.formula.covariance(scores) + (apart @ apart.T).toarray()
