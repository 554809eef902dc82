"""Imputation, redone in each resample (Chen, Haziza, Léger and Mashreghi, 2019).

The copies of a non-respondent do not respond either. In a resample they are imputed from its respondents. In the
pseudo-population, which gives θ*, they have true values that are drawn from the imputation's model.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sppb.engine.bundles import Noise, Points, Resamples
from sppb.engine.copies import NOISE_CELLS
from sppb.engine.imputation import draw_true_values, impute_resamples
from sppb.engine.points import (
    SLICES,
    Listing,
    Part,
    list_populations,
    list_resamples,
    point_quantiles,
    population_offsets,
)
from sppb.engine.summaries import weighted_quantiles
from sppb.estimands.distributions import Distribution
from sppb.estimands.estimand import Statistic
from sppb.support import limits
from sppb.support.arrays import Floats, marked, offsets, ranges
from sppb.variance.bootstrap.layout import Columns, SmoothedSample
from sppb.variance.bootstrap.pools import Pool, pools_of
from sppb.variance.bootstrap.trials import Trial

REACH = 4.0  # A quantile is first sought within this many of a simple sample's standard errors.

Figures = dict[int, Floats]  # Those of some distributions, under their places in the call.


class _Member:
    """One distribution of a pool, which reads its figures off the pool's points."""

    def __init__(self, sample: SmoothedSample, d: int, distribution: Distribution, pool: Pool) -> None:
        self._distribution, self._restore, self._n_columns = distribution, sample.restore[d], len(pool.rows)
        self._weight_scale, smoothings = sample.stages.weight_scale, sample.smoothings
        own = slice(smoothings.first[d], smoothings.first[d + 1])
        span = slice(smoothings.offset[own.start], smoothings.offset[own.stop])
        centre, spread, shrink = (
            one[span].reshape(-1, len(distribution.rows))
            for one in (smoothings.centre, smoothings.spread, sample.shrink)
        )
        values, factor = sample.values[smoothings.start[d] : smoothings.start[d + 1]], pool.unit / distribution.unit
        self._part = Part(pool.members[d], factor, values, centre, spread, shrink, smoothings.p[own])
        self._guess = sample.guess[own]

    @cached_property
    def _reach(self) -> Floats:
        one, p = self._distribution, self._part.p
        error = REACH * np.sqrt(p * (1 - p) / one.domain.effective_size)
        ends = weighted_quantiles(one.scaled, one.weights, np.clip(np.append(p - error, p + error), 0, 1))
        return (ends[len(p) :] - ends[: len(p)] + self._part.spread.max(axis=1)) / 2

    def _statistic(self, statistic: Statistic, points: Points, r: int) -> Any:
        part, columns = self._part, r * self._n_columns + self._part.columns
        sizes = points.start[columns + 1] - points.start[columns]
        own, units = ranges(points.start[columns], sizes), np.repeat(np.arange(len(sizes)), sizes)
        if not len(own):
            return statistic.of_nothing
        values = part.factor * points.values[own]
        if len(part.shrink):
            values = part.centre[0, units] + part.shrink[0, units] * (values - part.values[units])
        values = self._restore(values + part.spread[0, units] * points.noise[own])
        return statistic.function(values, points.weights[own] / self._weight_scale, self._distribution.rows[units])

    def figures(self, points: Points, near: Floats | None = None) -> Floats:
        """A row for each, and a column for each replicate. Quantiles are expected `near` some, or near the sample's."""
        if (statistic := self._distribution.statistic) is None:
            middle = self._guess if near is None else near
            return point_quantiles(points, self._n_columns, self._part, middle, self._reach)
        figures = np.empty((statistic.width, (len(points.start) - 1) // self._n_columns))
        for r in range(figures.shape[1]):
            figures[:, r] = self._statistic(statistic, points, r)
        return figures


class _Completion:
    """Gives every copy of one pool's rows a value, in resamples and in pseudo-populations."""

    def __init__(
        self, sample: SmoothedSample, distributions: list[Distribution], pool: Pool, rng: np.random.Generator
    ) -> None:
        self._kernel, self._imputation = sample.kernel, pool.imputation
        self._members = {d: _Member(sample, d, distributions[d], pool) for d in pool.members}
        self._is_steady = bool(sample.steady[list(pool.members)].all())
        unknown = marked(pool.imputation.recipients.columns if pool.imputation else pool.rows[:0], len(pool.rows))
        noise = sample.kernel.at_levels((np.arange(NOISE_CELLS) + 0.5) / NOISE_CELLS)
        most = np.inf if sample.exact else SLICES + 1.0
        self._listing = Listing(pool.values, unknown, bool(sample.smoothed.any()), most, noise)

        # The pseudo-population with the expected numbers of copies gives θ*, or at least a place to look for it.
        weights = sample.stages.weights[pool.rows][np.newaxis]
        if sample.exact:
            limits.check(weights.sum(), limits.BUILT_POPULATION, "units to impute", "Leave out `exact=`.")
        limits.check(SLICES * weights.size, limits.STORED_VALUES, "values to impute again", "Leave out `bandwidth=`.")
        points = self._populations(Resamples(weights, np.zeros(weights.shape, np.int32), weights), np.empty(0), rng)
        self._expected = {d: member.figures(points) for d, member in self._members.items()}
        self.work = len(pool.rows if self._is_steady else points.values)

    def _populations(self, replicates: Resamples, noise: Floats, rng: np.random.Generator) -> Points:
        start = population_offsets(self._listing, replicates)
        fresh = self._kernel.noise(rng, start[-1]) if self._listing.smoothed else np.zeros(start[-1])
        points = Points(start, np.empty(start[-1]), fresh, np.empty(start[-1]))
        levels = list_populations(self._listing, replicates, noise, points, rng)
        if self._imputation:
            # The population's own respondents leave the model uncertain too, as the Bayesian bootstrap of them shows.
            weights = rng.standard_gamma(replicates.copies.take(self._imputation.donors.columns, axis=1))
            draw_true_values(self._imputation, weights, levels, points)
        return points

    def estimates(self, replicates: Resamples, noise: Floats, rng: np.random.Generator) -> Figures:
        points = list_resamples(self._listing.values, replicates, noise.copy())
        if self._imputation:
            impute_resamples(self._imputation, replicates.weights, points, rng)
        return {d: member.figures(points) for d, member in self._members.items()}

    def parameters(self, replicates: Resamples, noise: Floats, rng: np.random.Generator) -> Figures:
        if self._is_steady:
            return {d: figures.repeat(len(replicates.counts), axis=1) for d, figures in self._expected.items()}
        points = self._populations(replicates, noise, rng)
        return {d: member.figures(points, self._expected[d][:, 0]) for d, member in self._members.items()}


class Reimputation:
    """An `Evaluator` for the trials of a call that reads an imputed column. `sample` is their layout."""

    def __init__(self, trials: Sequence[Trial], sample: SmoothedSample, rng: np.random.Generator) -> None:
        distributions = [one for one, _ in groupby(trials, lambda trial: trial.distribution)]
        pools = pools_of(distributions, sample.stages.weights)
        self.columns = Columns(
            np.concatenate([pool.rows for pool in pools]), offsets([len(pool.rows) for pool in pools])
        )
        self._completions = [_Completion(sample, distributions, pool, rng) for pool in pools]
        self.work = sum(completion.work for completion in self._completions)

    def _of_all(
        self, step: Callable[..., Figures], replicates: Resamples, noise: Noise, rng: np.random.Generator
    ) -> Floats:
        """Take a step of each pool on its own columns, and put the figures in the trials' order."""
        size, start, figures = len(replicates.counts), self.columns.start, {}
        for k, completion in enumerate(self._completions):
            own = Resamples(*(np.ascontiguousarray(one[:, start[k] : start[k + 1]]) for one in replicates))
            figures.update(
                step(completion, own, noise.values[noise.start[k * size] : noise.start[(k + 1) * size]], rng)
            )
        return np.concatenate([figures[d] for d in sorted(figures)])

    def estimates(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> Floats:
        return self._of_all(_Completion.estimates, replicates, noise, rng)

    def both(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.estimates(replicates, noise, rng), self._of_all(_Completion.parameters, replicates, noise, rng)
