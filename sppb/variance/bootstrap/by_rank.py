"""Quantiles of one whole sample, bootstrapped by the law of their ranks, and the rule that says where that is done."""

import functools

import numpy as np

from sppb.contracts import Kernel
from sppb.designs import POISSON, SRSWOR, SYSTEMATIC_PPS
from sppb.engine import ranks
from sppb.engine.bundles import Noise, Resamples, Taps, Targets
from sppb.engine.census import make_taps
from sppb.engine.summaries import weighted_quantiles
from sppb.support.arrays import Bools, Floats
from sppb.variance.bootstrap.binding import bind_kernel
from sppb.variance.bootstrap.layout import SmoothedSample
from sppb.variance.bootstrap.trials import Draws

# Nearly equal weights put a resample's total near a lattice. One with over FINE_LATTICE steps to a standard deviation
# does no harm. At every coarser step, the weights' differences must cut its strength by exp(−LEAST_BLUR).
FINE_LATTICE, LEAST_BLUR = 40.0, 2.0

BLOCK_BY_RANK = 20_000  # Replicates.
NEGLECTED_TAIL = 1e-5
SPAN = 10.0  # Standard errors on each side of p that the grid covers: enough for two levels of bootstrap.


@functools.lru_cache(maxsize=64)
def _taps(kernel: Kernel) -> Taps:
    """A kernel with corners needs a finer grid than a smooth one."""
    table = bind_kernel(kernel, False).table
    points, cdf = np.linspace(-table.reach, table.reach, len(table.values) - 1), table.values[:-1]
    coarse = make_taps(points, cdf, 4, NEGLECTED_TAIL)
    return coarse if np.abs(np.diff(coarse.below, 4)).max() < 0.01 else make_taps(points, cdf, 16, NEGLECTED_TAIL)


def _variates(samples: int, size: int, rng: np.random.Generator) -> Floats:
    """What `size` independent replicates of each of some samples are made from."""
    variates = np.empty((samples, ranks.VARIATES, size))
    variates[:, : ranks.GAP] = rng.standard_normal((samples, ranks.GAP, size))
    variates[:, ranks.GAP] = rng.standard_exponential((samples, size))
    variates[:, ranks.SIZE] = rng.random((samples, size))
    return variates


def _off_lattice(weights: Floats, p: float) -> bool:
    """Whether a resample's weight below a point can take nearly any value, and not just multiples of some step."""
    variances = p * (1 - p) * (1 - 1 / weights)
    deviation = np.sqrt(variances @ weights**2)
    every = len(weights) // 48 + 1
    some = np.argsort(weights)[every // 2 :: every]
    frequencies = np.arange(4, 2 * np.pi * FINE_LATTICE, 1.5) / deviation
    phases = np.outer(frequencies, weights[some]).astype(np.float32)
    return bool(((1 - np.cos(phases)) @ variances[some]).min() * every >= LEAST_BLUR)


def _is_plain(sample: SmoothedSample) -> bool:
    """Whether quantiles are wanted of a whole sample, drawn in one stratum and stage by a design of known variance."""
    stages = sample.stages
    return (
        not (sample.exact or sample.statistics or stages.clustered or stages.first.corrected)
        and all(part is None for part in (stages.unit, stages.adjustment, stages.cells))
        and len(stages.first.start) - 1 == len(sample.restore) == 1
        and len(sample.rows) == len(stages.first.pi)
        and stages.design in (POISSON, SRSWOR, SYSTEMATIC_PPS)
    )


class RankLaw:
    """Draws θ̂* and θ* by `engine.ranks`, for a sample that `of` accepts or, with `again`, for its resamples.

    Attributes:
        usable: Which smoothings the weights and bandwidths allow. The engine may still refuse some.
    """

    @staticmethod
    def of(sample: SmoothedSample, again: bool = False) -> "RankLaw | None":
        """The law, if the rule allows it for any of the smoothings."""
        if not _is_plain(sample) or not sample.smoothed.any():
            return None
        law = RankLaw(sample, again)
        return law if law.usable.any() else None

    def __init__(self, sample: SmoothedSample, again: bool) -> None:
        self.sample, self.taps = sample, _taps(sample.kernel.kernel)
        smoothings, weights, size = sample.smoothings, sample.weights, len(sample.rows)
        self.fixed = bool(sample.stages.design.fixed_size)
        self.lattice = bool(self.fixed and np.ptp(weights) <= 1e-12 * weights[0])
        p, bandwidth = smoothings.p, smoothings.spread[::size]
        allowed = {level: self._allows(level) for level in set(p.tolist())}
        self.usable = np.array([allowed[level] for level in p.tolist()]) & (bandwidth > 1e-100) & (bandwidth < 1e100)
        self.targets = self._targets(p[self.usable], bandwidth[self.usable], again)

    def _targets(self, p: Floats, bandwidth: Floats, again: bool) -> Targets:
        """The usable smoothings, each with a grid round its quantile."""
        sample, weights, size = self.sample, self.sample.weights, len(self.sample.rows)
        centre, jitter = sample.smoothings.centre.reshape(-1, size)[self.usable], bandwidth * again
        if again and len(sample.shrink):
            shrink = sample.shrink[::size][self.usable]
            centre, jitter = centre + shrink[:, np.newaxis] * (centre - sample.values), jitter * shrink

        error = np.sqrt(p * (1 - p) * (weights @ weights)) / weights.sum()
        levels = np.clip(np.concatenate([p - SPAN * error, p, p + SPAN * error]), 0, 1)
        units = weighted_quantiles(np.arange(size), weights, levels).astype(np.int64).reshape(3, -1)
        low, middle, high = centre[np.arange(len(p)), units]
        step = bandwidth / self.taps.fineness
        margin, most = (len(self.taps.below) + 4) * step, ranks.MOST_POINTS * step
        low = np.maximum(low - margin, np.minimum(middle - most / 2, high + margin - most))
        return Targets(p, bandwidth, centre, jitter, low, np.minimum(high + margin, low + most))

    def _allows(self, p: float) -> bool:
        weights = self.sample.weights
        enough = np.count_nonzero(weights > 1) * min(p, 1 - p) >= ranks.FEWEST_UNITS
        return bool(enough) and (self.lattice or _off_lattice(weights, p))

    def _draw(self, resamples: Resamples, noise: Noise, variates: Floats) -> tuple[Floats, Floats, Bools]:
        estimates, parameters, allowed = ranks.draw_by_rank(
            resamples.counts, resamples.weights, noise, self.targets, self.fixed, self.lattice, self.taps, variates
        )
        (restore,) = self.sample.restore
        return restore(estimates), restore(parameters), allowed

    def _draw_sample(self, variates: Floats) -> tuple[Floats, Floats, Bools]:
        weights = self.sample.weights[np.newaxis]
        itself = Resamples(weights, np.ones(weights.shape, np.int32), weights)
        return self._draw(itself, Noise(np.array([0, weights.size]), np.zeros(weights.size)), variates)

    def allowed_for_sample(self) -> Bools:
        """The smoothings of the sample itself for which the engine's part of the rule holds too."""
        allowed = self.usable.copy()
        allowed[self.usable] = self._draw_sample(np.empty((1, ranks.VARIATES, 0)))[2][0]
        return allowed

    def block(self, size: int, rng: np.random.Generator) -> Draws:
        """Algorithm 1 on the sample itself, for each smoothing alone. Only the rows of those allowed are of use."""
        estimates, parameters = np.empty((2, len(self.usable), size))
        drawn = self._draw_sample(_variates(1, size, rng))
        estimates[self.usable], parameters[self.usable] = drawn[0][0], drawn[1][0]
        return Draws(estimates, parameters, 0)

    def second_level(
        self, resamples: Resamples, noise: Noise, size: int, rng: np.random.Generator
    ) -> tuple[Floats, Bools]:
        """`size` errors θ̂** − θ** for each resample and smoothing, and which of those the rule allowed."""
        shape = (len(resamples.counts), len(self.usable))
        estimates, parameters, drawn = self._draw(resamples, noise, _variates(shape[0], size, rng))
        errors, allowed = np.empty((*shape, size)), np.zeros(shape, np.bool_)
        errors[:, self.usable], allowed[:, self.usable] = estimates - parameters, drawn
        return errors, allowed
