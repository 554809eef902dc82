"""Any statistic of values and weights, on resamples and on pseudo-populations."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.bundles import Noise, Resamples
from sppb.estimands.estimand import Statistic
from sppb.support import limits
from sppb.support.arrays import Floats, Ints
from sppb.variance.bootstrap.layout import Restore, SmoothedSample

# The unsampled copies of a unit with a larger weight are stood for by this many points, one in each equally likely
# slice of the kernel. docs/engine.md bounds the error.
POINTS = 32


class _Smoothing(NamedTuple):
    """One smoothing of one domain, cut out of a `SmoothedSample`."""

    domain: int
    columns: slice
    centre: Floats
    spread: Floats
    restore: Restore
    statistic: Statistic
    smoothed: bool


class Statistics:
    """Calls the statistic on each resample, and on each pseudo-population with its copies as weights."""

    def __init__(self, sample: SmoothedSample, rng: np.random.Generator) -> None:
        self.sample = sample
        self.work = 8 * len(sample.smoothings.centre)
        self.fixed: dict[int, Any] = {}
        if not sample.smoothed.any():
            return
        weights, steady = sample.weights, sample.steady
        if sample.exact:
            limits.check(weights.sum(), limits.BUILT_POPULATION, "units to smooth", "Leave out `exact=`.")
        self.sliced = ((weights > POINTS + 1) | steady[sample.domain]) & (not sample.exact)
        limits.check(POINTS * len(weights), limits.STORED_VALUES, "smoothed values", "Set `bandwidth=` to none.")
        self.points = sample.kernel.at_levels((np.arange(POINTS) + rng.random((len(weights), 1))) / POINTS)
        for t, smoothing in enumerate(self._smoothings()):
            if smoothing.smoothed and steady[smoothing.domain]:
                expected = weights[smoothing.columns]
                counts = np.zeros(len(expected), np.int32)
                self.fixed[t] = self._population(smoothing, expected, counts, np.empty(0), rng)
            elif smoothing.smoothed:
                self.work += 8 * int(np.where(self.sliced, POINTS, weights)[smoothing.columns].sum())

    def _smoothings(self) -> Iterator[_Smoothing]:
        smoothings = self.sample.smoothings
        for d, restore in enumerate(self.sample.restore):
            columns = slice(smoothings.start[d], smoothings.start[d + 1])
            for t in range(smoothings.first[d], smoothings.first[d + 1]):
                span = slice(smoothings.offset[t], smoothings.offset[t + 1])
                yield _Smoothing(
                    d,
                    columns,
                    smoothings.centre[span],
                    smoothings.spread[span],
                    restore,
                    self.sample.statistics[d],
                    self.sample.smoothed[t],
                )

    def _call(self, smoothing: _Smoothing, units: Ints, noise: Floats | float, weights: Floats) -> Any:
        if not len(units):
            return smoothing.statistic.of_nothing
        values = smoothing.restore(smoothing.centre[units] + smoothing.spread[units] * noise)
        rows = self.sample.rows[smoothing.columns][units]
        return smoothing.statistic.function(values, weights / self.sample.stages.weight_scale, rows)

    def _population(
        self, smoothing: _Smoothing, copies: Floats, counts: Any, noise: Floats, rng: np.random.Generator
    ) -> Any:
        """The statistic on one pseudo-population, whose resampled copies keep their noise."""
        if not smoothing.smoothed:
            units = np.flatnonzero(copies)
            return self._call(smoothing, units, 0.0, copies[units])
        number = np.maximum(np.ceil(copies - 1e-9), np.maximum(counts, copies > 0))
        copy_weight, unsampled, everyone = copies / np.maximum(number, 1), number - counts, np.arange(len(copies))
        sliced = np.flatnonzero(self.sliced[smoothing.columns] & (unsampled > 0))
        share = (copy_weight * unsampled)[sliced] / POINTS
        unsampled[sliced] = 0
        listed = np.concatenate([np.repeat(everyone, counts), np.repeat(everyone, unsampled.astype(np.int64))])
        fresh = self.sample.kernel.noise(rng, len(listed) - len(noise))
        return self._call(
            smoothing,
            np.concatenate([listed, np.repeat(sliced, POINTS)]),
            np.concatenate([noise, fresh, self.points[smoothing.columns][sliced].ravel()]),
            np.concatenate([copy_weight[listed], np.repeat(share, POINTS)]),
        )

    def _each(
        self, replicates: Resamples, noise: Noise, compute: Callable[[int, _Smoothing, int, Floats], Any]
    ) -> Floats:
        size = len(replicates.counts)
        figures = []
        for t, smoothing in enumerate(self._smoothings()):
            figures.append(np.empty((smoothing.statistic.width, size)))
            for r in range(size):
                k = smoothing.domain * size + r
                figures[t][:, r] = compute(t, smoothing, r, noise.values[noise.start[k] : noise.start[k + 1]])
        return np.concatenate(figures)

    def estimates(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> Floats:
        def resample(t: int, smoothing: _Smoothing, r: int, values: Floats) -> Any:
            units = np.repeat(np.arange(len(smoothing.centre)), replicates.counts[r, smoothing.columns])
            return self._call(smoothing, units, values, replicates.weights[r, smoothing.columns][units])

        return self._each(replicates, noise, resample)

    def both(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> tuple[Floats, Floats]:
        def population(t: int, smoothing: _Smoothing, r: int, values: Floats) -> Any:
            if t in self.fixed:
                return self.fixed[t]
            copies, counts = replicates.copies[r, smoothing.columns], replicates.counts[r, smoothing.columns]
            return self._population(smoothing, copies, counts, values, rng)

        return self.estimates(replicates, noise, rng), self._each(replicates, noise, population)
