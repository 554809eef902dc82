"""Calibration, to first order: it leaves only the error of the residuals from a regression on its variables."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sppb.engine.bundles import Margins
from sppb.estimands.scores import Bins, Scores
from sppb.samples.survey import StagedSurvey, WithinClusters
from sppb.support.arrays import Floats, generalised_inverse, run_index, run_sizes, run_starts
from sppb.variance.formula import FormulaTotals
from sppb.variance.resampled_totals import ResampledTotals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_OVERFIT = 0.5


class Fit(NamedTuple):
    """The regression of one `step` of calibration. It is made within the units of a `stage` or, at −1, over all."""

    step: int
    stage: int
    totals: Bins
    weighted: csr_array
    inverse: csr_array

    def __call__(self, scores: Scores) -> Scores:
        """The fitted values."""
        coefficients, bins = scores.matrices(self.weighted.shape[0])
        slopes = (coefficients @ (bins @ self.weighted @ self.inverse)).tocoo()
        return Scores(
            scores.count, (self.totals,), slopes.row.astype(np.int64), slopes.col.astype(np.int64), slopes.data
        )


def _variables(margins: Margins) -> tuple[csr_array, Bins]:
    """A matrix with a column for each total, and those columns as bins."""
    from scipy.sparse import csr_array

    size, layers = margins.column.shape
    entries = margins.value.ravel(), margins.column.ravel(), np.arange(size + 1) * layers
    by_total = (variables := csr_array(entries, (size, margins.size))).tocsc()
    rows, start = by_total.indices.astype(np.int64), by_total.indptr.astype(np.int64)
    return variables, Bins(rows, start, np.array([0, margins.size]), by_total.data)


class Residuals:
    """What the calibrations of a survey leave of any scores."""

    def __init__(self, survey: StagedSurvey) -> None:
        self._survey, self._fits = survey, list[Fit]()
        # For each stage, the factors that restore what the regressions within clusters hide there.
        self._restoring: list[Floats | None] = [None] * (1 + len(survey.stages.later))
        if margins := survey.stages.margins:
            self._fit_to_population(margins)
        for one in survey.within_clusters:
            self._fit_within(one)
        self._fits.sort(key=lambda fit: (-fit.step, -fit.stage))

    def _weights(self, step: int) -> Floats:
        """The weights of a step's regression, with a mean of 1."""
        given = self._survey.calibration_weights or (self._survey.weights,)
        weights = given[min(step, len(given) - 1)]
        return weights / weights.mean()

    def _fit_to_population(self, margins: Margins) -> None:
        from scipy.sparse import csr_array

        survey, (variables, self._totals) = self._survey, _variables(margins)
        steps, is_diagonal = np.zeros(margins.size, np.int64), margins.column.shape[1] == 1
        for part in survey.stages.parts:
            steps[part.totals] = part.step

        def regression(weights: Floats, own: np.ndarray) -> tuple[csr_array, Floats]:
            weighted = csr_array(variables * weights[:, np.newaxis])
            return weighted, generalised_inverse((variables.T @ weighted).toarray() * np.outer(own, own), is_diagonal)

        weighted, self._inverse = regression(survey.weights / survey.weights.mean(), steps >= 0)
        is_plain = not (survey.calibration_weights or steps.any())
        for step in np.unique(steps).tolist():
            own, inverse = (weighted, self._inverse) if is_plain else regression(self._weights(step), steps == step)
            self._fits.append(Fit(step, -1, self._totals, own, csr_array(inverse)))

    def _fit_within(self, within: WithinClusters) -> None:
        from scipy.sparse import bsr_array, csr_array

        start = run_starts(list(self._survey.stages.levels())[within.stage][1])
        cluster, count, width = run_index(start), len(start) - 1, within.values.shape[1]
        columns = cluster[:, np.newaxis] * width + np.arange(width)
        variables, totals = _variables(Margins(columns, within.values, count * width))
        weighted = csr_array(variables * self._weights(within.step)[:, np.newaxis])
        products = bsr_array(variables.T @ weighted, blocksize=(width, width))  # It has a block for each cluster.
        blocks = generalised_inverse(products.data), products.indices, products.indptr
        inverse = csr_array(bsr_array(blocks, products.shape))
        self._fits.append(Fit(within.step, within.stage, totals, weighted, inverse))

        # The usual formula allows for one fitted variable, which is the mean.
        sizes, ranks = run_sizes(start), (inverse @ products).diagonal().reshape(count, width).sum(axis=1).round()
        factors = np.sqrt(np.maximum((sizes - 1) / np.maximum(sizes - ranks, 1), 1))[cluster]
        self._restoring[within.stage + 1 :] = [factors] * (len(self._restoring) - within.stage - 1)

    def by_stage(self, scores: Scores) -> list[Scores]:
        """For each stage of the design, the scores whose error is left.

        The last step leaves a total of residuals, on which the step before it then acts. A step within clusters
        makes their fitted totals exact, but those still vary with the clusters that were drawn.
        """
        of_clusters: list[tuple[int, Scores]] = []
        for fit in self._fits:
            scores += (fitted := fit(scores)).times(-1.0)
            of_clusters.append((fit.stage, fitted))
        stages = range(len(self._restoring))
        return [sum((fitted for stage, fitted in of_clusters if k <= stage), scores) for k in stages]

    def corrected(
        self, by_stage: list[Scores], totals_of: Callable[[Scores], FormulaTotals | ResampledTotals]
    ) -> list[Scores]:
        """The residuals, with the variance restored that they lack for being fitted."""
        if self._survey.stages.cells is not None:
            count = len(self._totals)
            of_margins = totals_of(self._totals.scores(np.full(count, 1 / self._survey.weights.mean())))
            factors = self._corrections(of_margins.covariance_of(np.arange(count)))
            raised = {one: one.by_row(factors) for one in set(by_stage)}
            by_stage = [raised[one] for one in by_stage]
        return [one if own is None else one.by_row(own) for one, own in zip(by_stage, self._restoring, strict=True)]

    def _corrections(self, margin_covariance: Floats) -> Floats:
        """For each row, the factor on its residuals for the regression over the whole sample.

        Its square is about n/(n − k) for k variables under simple random sampling, and more where they are clustered.
        Each period counts its own n, and each variable by the share of its sum of squares that lies there.
        """
        period, weights = self._survey.sampling.period, self._survey.weights / self._survey.weights.mean()
        rows, total, sizes = self._totals.rows, run_index(self._totals.start), np.bincount(period, weights)
        assert self._totals.values is not None
        squares = weights[rows] * self._totals.values**2
        of_totals = (self._inverse * margin_covariance).sum(axis=1)
        whole = np.bincount(total, squares, len(self._inverse))
        overfit = np.bincount(period[rows], squares * (of_totals / np.where(whole > 0, whole, np.inf))[total]) / sizes
        return (1 - np.minimum(overfit, MOST_OVERFIT))[period] ** -0.5
