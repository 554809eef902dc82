"""The paper's Algorithms 1 and 2, a block of replicates at a time."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from sppb.engine.bundles import Noise, Resamples
from sppb.engine.copies import hold_noise, noise_offsets
from sppb.support.arrays import Floats
from sppb.support.blocks import split
from sppb.variance.bootstrap.drawing import StageResampler
from sppb.variance.bootstrap.layout import Columns, SmoothedSample
from sppb.variance.bootstrap.quantiles import Quantiles
from sppb.variance.bootstrap.reimputing import Reimputation
from sppb.variance.bootstrap.statistics import Statistics
from sppb.variance.bootstrap.trials import Draws

BLOCK_VALUES = 2**18  # Values held by one block: enough to hide Python's overhead, few enough for the cache and Ctrl-C.
FEWEST_REPLICATES, BLOCK_REPLICATES = 8, 250
INNER_REPLICATES = 50  # Resamples of each pseudo-population in Algorithm 2.

Algorithm = Callable[[int, np.random.Generator], Draws]  # It draws a block of so many replicates.


class Evaluator(Protocol):
    """Steps 4 and 6 of Algorithm 1, for a block of replicates. Answers have a row for each figure."""

    work: int

    def estimates(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> Floats:
        """θ̂* alone."""

    def both(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """θ̂* and θ*."""


class Bootstrap:
    """Algorithms 1 and 2 on one smoothed sample. An `imputation` evaluates the replicates, and adds its donors."""

    def __init__(
        self, sample: SmoothedSample, rng: np.random.Generator, imputation: Reimputation | None = None
    ) -> None:
        self.sample, self._rng, self._imputation = sample, rng, imputation
        self._columns = imputation.columns if imputation else Columns(sample.rows, sample.smoothings.start)

    @cached_property
    def evaluator(self) -> Evaluator:
        if self._imputation:
            return self._imputation
        return Statistics(self.sample, self._rng) if self.sample.statistics else Quantiles(self.sample)

    @cached_property
    def resampler(self) -> StageResampler:
        return StageResampler(self.sample.stages, self.sample.exact, self._columns.rows)

    def largest_block(self) -> int:
        """The most replicates to draw at once. Ask before starting threads, since it builds what they will share."""
        work = max(self.resampler.work, self.evaluator.work)
        fitting, fewest = BLOCK_VALUES // work, min(FEWEST_REPLICATES * BLOCK_VALUES // work, FEWEST_REPLICATES)
        return min(max(fitting, fewest, 1), BLOCK_REPLICATES)

    def noise(self, replicates: Resamples, rng: np.random.Generator) -> Noise:
        """Step 3, for the resampled copies."""
        start = noise_offsets(replicates.counts, self._columns.start)
        noise = self.sample.kernel.noise(rng, start[-1]) if self.sample.smoothed.any() else np.zeros(start[-1])
        return Noise(start, noise)

    def mse_block(self, size: int, rng: np.random.Generator) -> Draws:
        """Algorithm 1."""
        replicates, uncalibrated = self.resampler.rows(self.resampler.first_stage(size, rng), rng)
        return Draws(*self.evaluator.both(replicates, self.noise(replicates, rng), rng), uncalibrated)

    def variance_block(self, size: int, rng: np.random.Generator) -> Draws:
        """Algorithm 2, for one pseudo-population that is smoothed once.

        The resamples' mean stands in for θ*, moved so that the mean square of the errors is their sample variance.
        """
        units = self.resampler.first_stage(size, rng, one_population=True)
        replicates, uncalibrated = self.resampler.rows(units, rng)
        noise = self.noise(replicates, rng)
        if self.sample.smoothed.any():
            hold_noise(replicates, noise, self._columns.start, rng)
        estimates = self.evaluator.estimates(replicates, noise, rng)
        usable = np.isfinite(estimates).sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            shifted = estimates - np.fmax.reduce(estimates, axis=1, keepdims=True)
            errors = (shifted - np.nansum(shifted, axis=1, keepdims=True) / usable) * np.sqrt(usable / (usable - 1))
        return Draws(estimates, estimates - errors, uncalibrated)

    def blocks(self, total: int, target: str) -> tuple[Algorithm, list[int]]:
        """The algorithm for a target, and the sizes of the blocks that make up `total` replicates."""
        if target == "variance":
            return self.variance_block, split(total, min(max(self.largest_block(), 4), INNER_REPLICATES))
        return self.mse_block, split(total, self.largest_block())

    def serially(self, total: int, target: str, rng: np.random.Generator, stop: threading.Event) -> Draws:
        """All blocks, on this thread, or fewer once `stop` is set."""
        algorithm, sizes = self.blocks(total, target)
        return Draws.join([algorithm(size, rng) for k, size in enumerate(sizes) if k == 0 or not stop.is_set()])
