"""Supplied replicate weights as a source of replicates."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby
from typing import NoReturn

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.engine.supplied import add_to_bins, rank_of_rows
from sppb.estimands.distributions import Distribution
from sppb.resampling.binding import bind_kernel
from sppb.resampling.source import Draws, Settings, Trial, Variance
from sppb.samples.replicates import NEAR
from sppb.samples.survey import ReplicatedSurvey
from sppb.smoothing.normal import normal_levels, normal_scores
from sppb.support.arrays import Floats, Ints, offsets, run_index
from sppb.support.blocks import run_blocks
from sppb.support.errors import InputError
from sppb.support.progress import Report

POINTS = 16  # The noise is averaged over this many equally likely values.
MOST_POINTS = 200_000  # A statistic takes fewer of them for each row, where that would make more than this in all.
SKETCH, SKETCHED_ROWS = 256, 1024  # See `_rank`.
ROWS_AT_ONCE = 20_000


class SuppliedWeights:
    """A `Source`. Nothing in it is random, and errors are measured from what the main weights give."""

    interval: str | None = "t"

    def __init__(self, survey: ReplicatedSurvey, settings: Settings, report: Report) -> None:
        self.survey, self.supplied, self.settings, self.report = survey, survey.supplied, settings, report
        self.n_replicates = len(self.supplied.factors)
        self.variance = Variance(np.sqrt(self.n_replicates * self.supplied.factors), self.supplied.about_mean)
        self._ranks = cache(self._rank)
        self._of_statistics = False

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

    def nested(self, trials: Sequence[Trial], n_inner: int, summarise: Callable[[Floats, Floats], Floats]) -> Floats:
        self._refuse()

    def _noise(self, points: int) -> Floats:
        table = bind_kernel(self.settings.kernel, False).table
        grid = np.linspace(-table.reach, table.reach, len(table.values) - 1)
        return np.interp((np.arange(points) + 0.5) / points, table.values[:-1], grid)

    def _shares_below(self, cuts: dict[Distribution, Ints]) -> dict[Distribution, Floats]:
        """For each ascending cut k, the share of each replicate's weight that the k smallest values hold.

        Each row gets the number of its bin between two cuts, so one pass over a replicate's weights serves all the
        domains that do not overlap.
        """
        first = offsets([len(positions) + 1 for positions in cuts.values()]) + 1  # Bin 0 takes the other rows.
        layers: list[np.ndarray] = []
        for start, (distribution, positions) in zip(first, cuts.items(), strict=False):
            rows = distribution.table_rows
            if not layers or layers[-1][rows].any():
                layers.append(np.zeros(self.survey.table.size, np.uint32))
            layers[-1][rows] = start + run_index(np.concatenate([[0], positions, [len(rows)]]))

        def bin_totals(weights: np.ndarray) -> Floats:
            totals = np.zeros(first[-1])
            for bins in layers:
                add_to_bins(bins, weights, totals)
            return totals

        totals, shares = self._each_replicate(bin_totals), {}
        for k, distribution in enumerate(cuts):
            cumulative = totals[first[k] : first[k + 1]].cumsum(axis=0)
            shares[distribution] = cumulative[:-1] / np.where(cumulative[-1] > 0, cumulative[-1], np.nan)
        return shares

    def _from_distribution_function(self, trials: Sequence[Trial]) -> Draws:
        """Quantiles on the normal scores of the ranks: each is off by the error of the smoothed function there."""
        noise, cuts, blends = self._noise(POINTS), {}, {}
        for distribution, group in groupby(trials, lambda trial: trial.distribution):
            levels = np.array(
                [normal_levels(normal_scores(trial.p or 0.5) + trial.selection.bandwidth * noise) for trial in group]
            )
            cuts[distribution], blends[distribution] = _between_values(distribution, levels)
        errors = []
        for distribution, shares in self._shares_below(cuts).items():
            own = np.append(0.0, distribution.weights.cumsum())[cuts[distribution]] / distribution.weights.sum()
            errors.append(blends[distribution] @ (shares - own[:, np.newaxis]))
        p = np.array([[trial.p] for trial in trials], np.float64)
        # Too much weight below the quantile lowers it. Moving θ* up says so with a level that is sure to exist.
        parameters = normal_scores(p + np.concatenate(errors))
        return Draws(np.repeat(normal_scores(p), self.n_replicates, axis=1), parameters, 0)

    def _estimator(self, trials: list[Trial]) -> Callable[[Floats], Floats]:
        """The figures of one distribution's trials, as a function of its weights."""
        distribution, bandwidth, rule = trials[0].distribution, trials[0].selection.bandwidth, self.settings.rule
        statistic, values, source = distribution.statistic, distribution.values, np.arange(len(distribution.values))
        points = min(max(MOST_POINTS // len(values), 1), POINTS) if bandwidth else 1
        if bandwidth:
            smoothed = distribution.restored(
                _tied_scores(distribution)[:, np.newaxis] + bandwidth * self._noise(points)
            ).ravel()
            order = np.argsort(smoothed)
            values, source = smoothed[order], order // points

        def figures(weights: Floats) -> Floats:
            spread = weights[source] / points
            kept = spread != 0
            if not spread.sum() > 0:
                return np.full(sum(trial.width for trial in trials), np.nan)
            if statistic:
                found = statistic.function(values[kept], spread[kept], distribution.rows[source[kept]])
                return np.tile(found, len(trials))
            levels = [trial.p or 0.5 for trial in trials]
            return quantiles_by_rule(distribution.scaled[kept], spread[kept], levels, rule)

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

    def replicates(self, trials: Sequence[Trial], stream: int = 0) -> Draws:
        if any(trial.selection.bandwidth and not trial.selection.on_ranks for trial in trials):
            self._refuse()
        self._of_statistics = any(trial.p is None for trial in trials)
        ranked = np.array([trial.selection.on_ranks and trial.p is not None for trial in trials])
        of_figure = np.repeat(ranked, [trial.width for trial in trials])
        estimates, parameters = np.empty((2, len(of_figure), self.n_replicates))
        for kind, way in ((True, self._from_distribution_function), (False, self._directly)):
            if chosen := [trial for trial, is_ranked in zip(trials, ranked, strict=True) if is_ranked == kind]:
                estimates[of_figure == kind], parameters[of_figure == kind], _ = way(chosen)
        return Draws(estimates, parameters, 0)

    def share_errors(self, wanted: Sequence[tuple[Distribution, int]]) -> Floats:
        counts: dict[Distribution, list[int]] = {}
        for distribution, count in wanted:
            counts.setdefault(distribution, []).append(count)
        cuts = {distribution: np.unique(found) for distribution, found in counts.items()}
        shares = self._shares_below(cuts)
        errors = [
            shares[one][cuts[one].searchsorted(k)] - one.weights[:k].sum() / one.weights.sum() for one, k in wanted
        ]
        return self.variance.standard_errors(np.array(errors))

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


def _tied_scores(distribution: Distribution) -> Floats:
    """The normal score of the middle of each value's weight, which tied rows share."""
    cumulative = np.append(0.0, distribution.weights.cumsum())
    below, through = (
        cumulative[distribution.values.searchsorted(distribution.values, side)] for side in ("left", "right")
    )
    return normal_scores((below + through) / (2 * cumulative[-1]))


def _between_values(distribution: Distribution, levels: Floats) -> tuple[Ints, Floats]:
    """Cuts between distinct values, and a matrix that takes the function at those to its mean over each row of levels.

    The function is a straight line across each value, so the order of tied rows never matters.
    """
    values, cumulative = distribution.values, np.append(0.0, distribution.weights.cumsum())
    weights = levels * cumulative[-1]
    at = values[np.minimum(cumulative[1:].searchsorted(weights), len(values) - 1)]
    before, after = values.searchsorted(at), values.searchsorted(at, side="right")
    width = cumulative[after] - cumulative[before]
    along = np.divide(weights - cumulative[before], width, out=np.zeros(levels.shape), where=width > 0)
    cuts = np.union1d(before, after)
    blend, row = np.zeros((len(levels), len(cuts))), np.arange(len(levels))[:, np.newaxis]
    np.add.at(blend, (row, cuts.searchsorted(before)), 1 - along)
    np.add.at(blend, (row, cuts.searchsorted(after)), along)
    return cuts, blend / levels.shape[1]
