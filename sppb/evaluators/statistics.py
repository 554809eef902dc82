"""Any statistic of values and weights, on resamples and on pseudo-populations."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sppb import limits
from sppb.arrays import Floats, Ints
from sppb.engine.records import Noise, Replicates
from sppb.plan import Plan, Restore

# The unsampled copies of a unit with a larger weight are stood for by this many points, one in each equally likely
# slice of the kernel. docs/method.md bounds the error.
POINTS = 32
NEGLIGIBLE_SHARE = 1 / 200


class Statistic(NamedTuple):
    """`function(values, weights, rows)` gives `width` figures. `rows` says which row of the frame each value copies."""

    function: Callable[[Floats, Floats, Ints], Any]
    width: int = 1


class _Target(NamedTuple):
    domain: int
    columns: slice
    centre: Floats
    spread: Floats
    restore: Restore
    smoothed: bool


class Statistics:
    """Calls the statistic on each resample, and on each pseudo-population with its copies as weights."""

    def __init__(self, plan: Plan, statistic: Statistic, rng: np.random.Generator) -> None:
        self.plan, self.statistic = plan, statistic
        weights, start = plan.weights, plan.targets.start[:-1]
        self.work = 8 * len(plan.targets.centre)
        self.fixed: dict[int, Any] = {}
        if not plan.smoothed.any():
            return
        if plan.exact:
            limits.check(weights.sum(), limits.BUILT_POPULATION, "units to smooth", "Leave out `exact=`.")
        # Where θ* varies far less than θ̂*, it is computed once.
        moves = np.add.reduceat(weights, start) + plan.lumps
        steady = (moves < NEGLIGIBLE_SHARE * np.add.reduceat(weights * (weights - 1), start)) & (not plan.exact)
        self.sliced = ((weights > POINTS + 1) | steady[plan.domain]) & (not plan.exact)
        limits.check(POINTS * len(weights), limits.STORED_VALUES, "smoothed values", "Set `bandwidth=` to none.")
        table = plan.kernel.table
        levels = (np.arange(POINTS) + rng.random((len(weights), 1))) / POINTS
        self.points = np.interp(
            levels, table.values[:-1], np.linspace(-table.reach, table.reach, len(table.values) - 1)
        )
        for t, target in enumerate(self._targets()):
            if steady[target.domain] and target.smoothed:
                expected = weights[target.columns]
                self.fixed[t] = self._population(target, expected, np.zeros(len(expected), np.int32), np.empty(0), rng)
            elif target.smoothed:
                self.work += 8 * int(np.where(self.sliced, POINTS, weights)[target.columns].sum())

    def _targets(self) -> Iterator[_Target]:
        targets = self.plan.targets
        for d, restore in enumerate(self.plan.restore):
            columns = slice(targets.start[d], targets.start[d + 1])
            for t in range(targets.first[d], targets.first[d + 1]):
                span = slice(targets.offset[t], targets.offset[t + 1])
                yield _Target(d, columns, targets.centre[span], targets.spread[span], restore, self.plan.smoothed[t])

    def _call(self, target: _Target, units: Ints, noise: Floats | float, weights: Floats) -> Any:
        if not len(units):
            return np.nan
        values = target.restore(target.centre[units] + target.spread[units] * noise)
        return self.statistic.function(
            values, weights / self.plan.frame.inflation, self.plan.rows[target.columns][units]
        )

    def _population(self, target: _Target, copies: Floats, counts: Any, noise: Floats, rng: np.random.Generator) -> Any:
        """The statistic on one pseudo-population, whose resampled copies keep their noise."""
        if not target.smoothed:
            units = np.flatnonzero(copies)
            return self._call(target, units, 0.0, copies[units])
        number = np.maximum(np.ceil(copies - 1e-9), np.maximum(counts, copies > 0))
        mass, unsampled, everyone = copies / np.maximum(number, 1), number - counts, np.arange(len(copies))
        sliced = np.flatnonzero(self.sliced[target.columns] & (unsampled > 0))
        share = (mass * unsampled)[sliced] / POINTS
        unsampled[sliced] = 0
        listed = np.concatenate([np.repeat(everyone, counts), np.repeat(everyone, unsampled.astype(np.int64))])
        fresh = self.plan.kernel.noise(rng, len(listed) - len(noise))
        return self._call(
            target,
            np.concatenate([listed, np.repeat(sliced, POINTS)]),
            np.concatenate([noise, fresh, self.points[target.columns][sliced].ravel()]),
            np.concatenate([mass[listed], np.repeat(share, POINTS)]),
        )

    def _each(
        self, replicates: Replicates, noise: Noise, compute: Callable[[int, _Target, int, Floats], Any]
    ) -> Floats:
        size = len(replicates.counts)
        figures = np.empty((len(self.plan.targets.p), self.statistic.width, size))
        for t, target in enumerate(self._targets()):
            for r in range(size):
                k = target.domain * size + r
                figures[t, :, r] = compute(t, target, r, noise.values[noise.start[k] : noise.start[k + 1]])
        return figures.reshape(-1, size)

    def estimates(self, replicates: Replicates, noise: Noise) -> Floats:
        def resample(t: int, target: _Target, r: int, values: Floats) -> Any:
            units = np.repeat(np.arange(len(target.centre)), replicates.counts[r, target.columns])
            return self._call(target, units, values, replicates.weights[r, target.columns][units])

        return self._each(replicates, noise, resample)

    def both(self, replicates: Replicates, noise: Noise, rng: np.random.Generator) -> tuple[Floats, Floats]:
        def population(t: int, target: _Target, r: int, values: Floats) -> Any:
            if t in self.fixed:
                return self.fixed[t]
            copies, counts = replicates.copies[r, target.columns], replicates.counts[r, target.columns]
            return self._population(target, copies, counts, values, rng)

        return self.estimates(replicates, noise), self._each(replicates, noise, population)
