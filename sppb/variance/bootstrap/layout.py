"""Smoothed values as the engine takes them: the domains end to end, each with its smoothings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from sppb.engine.bundles import Smoothings
from sppb.engine.summaries import weighted_quantiles
from sppb.estimands.distributions import Distribution
from sppb.estimands.estimand import Statistic
from sppb.samples.design.stages import Stages
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, offsets, run_index
from sppb.variance.bootstrap.binding import BoundKernel, bind_kernel
from sppb.variance.bootstrap.trials import Trial
from sppb.variance.settings import Settings

TABULATED = 0.495  # Quantiles further from the median can feel the kernel's far tails, so they use its own draws.
NEGLIGIBLE_SHARE = 1 / 200

Restore = Callable[[Floats], Floats]


class Columns(NamedTuple):
    """The rows to resample, in runs that each get their own noise. Run `k` begins at `start[k]`."""

    rows: Ints
    start: Ints


@dataclass(frozen=True, eq=False)
class SmoothedSample:
    """A sample and the smoothed values of its domains. The domains' rows lie end to end, as the engine's columns.

    Attributes:
        stages: How the rows were drawn.
        rows: The row in each column.
        values: The unsmoothed value in each column, on the working scale.
        smoothings: Where each smoothing puts the copies of each column.
        shrink: Empty, or like `smoothings.centre`: the factor by which a value was drawn towards its stratum's mean.
        guess: For each smoothing, roughly where its quantile is.
        restore: For each domain, the way back from the working scale.
        statistics: For each domain, its statistic. Empty where quantiles are wanted.
        kernel: The noise.
        exact: Use no approximation.
    """

    stages: Stages
    rows: Ints
    values: Floats
    smoothings: Smoothings
    shrink: Floats
    guess: Floats
    restore: list[Restore]
    statistics: list[Statistic]
    kernel: BoundKernel
    exact: bool

    @cached_property
    def weights(self) -> Floats:
        """The expected number of copies of each column."""
        return self.stages.weights[self.rows]

    @cached_property
    def domain(self) -> Ints:
        """The domain of each column."""
        return run_index(self.smoothings.start)

    @cached_property
    def smoothed(self) -> Bools:
        """Whether each smoothing has any noise."""
        return np.maximum.reduceat(self.smoothings.spread, self.smoothings.offset[:-1]) > 0

    @cached_property
    def size_variance(self) -> Floats:
        """The variance that completing whole clusters gives to the size of each domain."""
        if not self.stages.clustered:
            return np.zeros(len(self.restore))
        unit, pi = self.stages.row_unit[self.rows], self.stages.first.pi
        extra_copy = 1 / pi % 1
        per_squared_total = extra_copy * (1 - extra_copy) * pi**2
        totals = (np.bincount(unit[a:b], self.weights[a:b], len(pi)) for a, b in pairwise(self.smoothings.start))
        return np.array([per_squared_total @ total**2 for total in totals])

    @cached_property
    def steady(self) -> Bools:
        """Whether θ* varies so much less than θ̂* in each domain that it may be computed once."""
        weights, start = self.weights, self.smoothings.start[:-1]
        moves = np.add.reduceat(weights, start) + self.size_variance
        return (moves < NEGLIGIBLE_SHARE * np.add.reduceat(weights * (weights - 1), start)) & (not self.exact)

    def only(self, wanted: Bools) -> "SmoothedSample":
        """This sample with only some of its smoothings. Each domain must keep one."""
        old = self.smoothings
        sizes = np.diff(old.offset)
        kept = np.repeat(wanted, sizes)
        first = offsets(np.add.reduceat(wanted.astype(np.int64), old.first[:-1]))
        new = Smoothings(old.start, first, offsets(sizes[wanted]), old.p[wanted], old.centre[kept], old.spread[kept])
        shrink = self.shrink[kept] if len(self.shrink) else self.shrink
        return replace(self, smoothings=new, shrink=shrink, guess=self.guess[wanted])


def bandwidths(trial: Trial, stratum: Ints) -> Floats | float:
    """The bandwidth of each of the trial's values, given the stratum of each row of the sample."""
    if not trial.selection.by_stratum_size:
        return trial.selection.bandwidth
    strata = stratum[trial.distribution.rows]
    return trial.selection.bandwidth * np.bincount(strata)[strata] ** -0.2


def _keep_variance(
    distribution: Distribution, stages: Stages, centres: Floats, spreads: Floats, shrink: Floats
) -> None:
    """Draw each smoothing towards the strata's means, in place, so that it keeps their variances."""
    values, weights, strata = distribution.scaled, stages.weights[distribution.rows], stages.stratum[distribution.rows]
    total = np.bincount(strata, weights)[strata]
    deviation = values - np.bincount(strata, weights * values)[strata] / total
    variance = np.bincount(strata, weights * deviation**2)[strata] / total
    np.divide(variance, variance + spreads**2, out=shrink, where=spreads**2 > 0)
    np.sqrt(shrink, out=shrink)
    centres += (shrink - 1) * deviation
    spreads *= shrink


def lay_out(trials: Sequence[Trial], stages: Stages, settings: Settings, on_scale: bool) -> SmoothedSample:
    """The trials as arrays. With `on_scale`, their quantiles are left on the working scale."""
    grouped = [(one, list(group)) for one, group in groupby(trials, lambda trial: trial.distribution)]
    distributions = [one for one, _ in grouped]
    sizes, counts = [len(one.rows) for one in distributions], [len(group) for _, group in grouped]
    first, offset = offsets(counts), offsets(np.repeat(sizes, counts))
    limits.check(offset[-1], limits.STORED_VALUES, "smoothed values", "Ask for fewer levels, or a shorter grid.")
    centre, spread = np.empty(offset[-1]), np.empty(offset[-1])
    shrink = np.ones(offset[-1] if settings.preserve_variance else 0)
    levels, guess = np.array([np.nan if trial.p is None else trial.p for trial in trials]), np.empty(len(trials))
    for d, (one, group) in enumerate(grouped):
        here, span = slice(first[d], first[d + 1]), slice(offset[first[d]], offset[first[d + 1]])
        centres, spreads = centre[span].reshape(len(group), -1), spread[span].reshape(len(group), -1)
        guess[here] = weighted_quantiles(one.scaled, one.weights, [trial.p or 0.0 for trial in group])
        centres[:] = one.scaled
        for k, trial in enumerate(group):
            spreads[k] = bandwidths(trial, stages.stratum)
        if settings.preserve_variance:
            _keep_variance(one, stages, centres, spreads, shrink[span].reshape(len(group), -1))
    tabulated = not settings.exact and bool((abs(levels - 0.5) <= TABULATED).all())
    return SmoothedSample(
        stages=stages,
        rows=np.concatenate([one.rows for one in distributions]),
        values=np.concatenate([one.scaled for one in distributions]),
        smoothings=Smoothings(offsets(sizes), first, offset, levels, centre, spread),
        shrink=shrink,
        guess=guess,
        restore=[
            one.restored if one.statistic else np.asarray if on_scale else one.scale.back for one in distributions
        ],
        statistics=[one.statistic for one in distributions if one.statistic],
        kernel=bind_kernel(settings.kernel, tabulated),
        exact=settings.exact,
    )
