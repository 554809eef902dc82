"""Supplied replicate weights as a source of replicates."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby
from typing import NoReturn

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.engine.supplied import add_to_bins, rank_of_rows
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Scores
from sppb.resampling.bins import Bins, tallies_of
from sppb.resampling.linearised import Linearisation
from sppb.resampling.source import Draws, Settings, Trial, Variance
from sppb.samples.replicates import NEAR
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats, Ints
from sppb.support.blocks import run_blocks
from sppb.support.errors import InputError
from sppb.support.progress import Report

SKETCH, SKETCHED_ROWS = 256, 1024  # See `_rank`.
ROWS_AT_ONCE = 20_000
ROUNDING = 1e-13  # A share's error below this is 0.


class SuppliedWeights:
    """A `Source`. Nothing in it is random, and errors are measured from what the main weights give."""

    interval: str | None = "t"

    def __init__(self, survey: ReplicatedSurvey, settings: Settings, report: Report) -> None:
        self.survey, self.supplied, self.settings, self.report = survey, survey.supplied, settings, report
        self.n_replicates = len(self.supplied.factors)
        self.variance = Variance(np.sqrt(self.n_replicates * self.supplied.factors), self.supplied.about_mean)
        self._ranks = cache(self._rank)
        self._of_statistics, self._table_rows = False, survey.table_rows

    def _each_replicate(self, function: Callable[[np.ndarray], Floats]) -> Floats:
        """`function(weights of the table's rows)`, as a column for each replicate."""
        results = run_blocks(
            lambda r, stop: function(self.supplied.column(r, slice(None))),
            self.n_replicates,
            self.settings.workers,
            self.report,
        )
        return np.array(results).T

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"The bandwidth {self.settings.selector.name!r}, as it is set, adds noise to a pseudo-population and "
            "resamples it. Replicate weights hide the strata and clusters from which one is built. Set `bandwidth=` "
            "to auto, none, woodruff or woodruff-r."
        )

    def nested(
        self, trials: Sequence[Trial], n_inner: int, summarise: Callable[[Floats, Floats], Floats], first_level: bool
    ) -> Floats:
        self._refuse()

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> tuple[Floats, list[Floats]]:
        """As `Totals`. Each tally of the weights alone is scaled to its main total, which makes a share's error exact.

        One pass over a replicate's weights serves all the domains that do not overlap.
        """
        scores, size = [*figures, *probes], self.survey.table.size
        bins = Bins(scores, size, place=self._table_rows)

        def bin_totals(weights: np.ndarray) -> Floats:
            totals = np.zeros(bins.size)
            for layer, values in zip(bins.numbers, bins.values, strict=True):
                add_to_bins(layer, weights * values if len(values) else weights, totals)
            return totals

        main = np.zeros(size)
        main[self._table_rows] = self.survey.weights
        own, errors = bin_totals(main)[:, np.newaxis], self._each_replicate(bin_totals)
        for tally in tallies_of(scores):
            span, size_ratio = bins.span(tally), np.array(self.supplied.relative_size)
            if tally.values is None:
                weight = errors[span].sum(axis=0)
                size_ratio = np.where(weight > 0, weight, np.nan) / own[span].sum()
            errors[span] = errors[span] / size_ratio - own[span]

        def errors_of(one: Scores) -> Floats:
            found = bins.figures(one, errors)
            return np.where(np.abs(found) < ROUNDING, 0.0, found)

        variances = [np.nan_to_num(self.variance.standard_errors(errors_of(one))) ** 2 for one in probes]
        return np.concatenate([errors_of(one) for one in figures]), variances

    def _estimator(self, trials: list[Trial]) -> Callable[[Floats], Floats]:
        """The figures of one distribution's trials, as a function of its weights."""
        distribution, levels = trials[0].distribution, [trial.p or 0.5 for trial in trials]
        statistic = distribution.statistic

        def figures(weights: Floats) -> Floats:
            kept = weights != 0
            if not weights.sum() > 0:
                return np.full(sum(trial.width for trial in trials), statistic.of_nothing if statistic else np.nan)
            if statistic:
                found = statistic.function(distribution.values[kept], weights[kept], distribution.rows[kept])
                return np.tile(found, len(trials))
            return quantiles_by_rule(distribution.scaled[kept], weights[kept], levels, self.settings.rule)

        return figures

    def _directly(self, trials: Sequence[Trial]) -> Draws:
        """The usual formula: each figure again, with each replicate's weights."""
        groups = [list(group) for _, group in groupby(trials, lambda trial: trial.distribution)]
        work = [(self._estimator(group), group[0].distribution.table_rows) for group in groups]
        estimates = self._each_replicate(
            lambda weights: np.concatenate([figures(weights[rows].astype(np.float64)) for figures, rows in work])
        )
        own = [figures(group[0].distribution.weights) for (figures, _), group in zip(work, groups, strict=True)]
        return Draws(estimates, np.repeat(np.concatenate(own)[:, np.newaxis], self.n_replicates, axis=1), 0)

    def _errors(self, trials: list[Trial]) -> Floats:
        draws = self._directly(trials)
        return draws.estimates - draws.parameters

    def replicates(self, trials: Sequence[Trial]) -> Draws:
        self._of_statistics = any(trial.p is None for trial in trials)
        if trials[0].selection.linearised:
            self._table_rows = trials[0].distribution.domain.table_rows
            linearisation = Linearisation(self, self.survey.sampling, self.survey.weights, self.variance, self._errors)
            return linearisation.replicates(trials)
        if imputed := [trial.distribution.domain for trial in trials if trial.distribution.domain.nonresponse]:
            raise InputError(
                f"Replicate weights can repeat the imputation of {imputed[0].variable!r} only to first order. That "
                "needs `bandwidth=` auto or woodruff, and no statistic of your own. After mean, ratio or regression "
                "imputation it serves only the mean and the total."
            )
        if any(trial.selection.bandwidth for trial in trials):
            self._refuse()
        return self._directly(trials)

    def tried(self, trials: Sequence[Trial]) -> Draws:
        return self.replicates(trials)

    def interval_df(self, distribution: Distribution) -> float:
        return self.degrees_of_freedom(distribution)

    def degrees_of_freedom(self, distribution: Distribution, exactly: bool = False) -> float:
        return self.supplied.df or float(self._ranks(distribution, exactly) - 1)

    def _matrix(self, rows: Ints) -> Floats:
        return np.array([self.supplied.column(r, rows) for r in range(self.n_replicates)], np.float64)

    def _rank(self, distribution: Distribution, exactly: bool) -> int:
        """The rank of the domain's replicate weights, or unless `exactly`, of random sums of rows spread through it."""
        rows, count = distribution.table_rows, self.n_replicates
        if exactly or len(rows) <= SKETCH:
            triangle = np.empty((0, count))  # It has the columns' lengths and angles, in no more rows than columns.
            for first in range(0, len(rows), ROWS_AT_ONCE):
                stacked = np.vstack([triangle, self._matrix(rows[first : first + ROWS_AT_ONCE]).T])
                triangle = np.asarray(np.linalg.qr(stacked, mode="r")) if len(stacked) > count else stacked
            return rank_of_rows(np.ascontiguousarray(triangle.T))
        if 2 * count <= SKETCH and rank_of_rows(self._matrix(rows[:: max(len(rows) // (count + 16), 1)])) == count:
            return count
        matrix = self._matrix(rows[:: -(-len(rows) // SKETCHED_ROWS)])
        matrix *= np.random.default_rng(0).standard_normal(matrix.shape[1])
        sums = np.zeros((count, SKETCH))
        for first in range(0, matrix.shape[1], SKETCH):
            sums[:, : matrix.shape[1] - first] += matrix[:, first : first + SKETCH]
        rank = rank_of_rows(sums)
        return min(count, len(rows)) if rank > 0.9 * SKETCH else rank

    def caution(self, draws: Draws) -> str | None:
        size = self.supplied.relative_size
        if self._of_statistics and not 1 / NEAR < size < NEAR:
            return (
                f"the replicate weights are {size:.3g} times the main weights, which makes a total or a count wrong, "
                "though no mean or share; put them on one scale"
            )
        return None
