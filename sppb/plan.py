"""What one run of the bootstrap works on, and the run itself."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from sppb.arrays import Floats, Ints, run_index
from sppb.binding import BoundKernel
from sppb.blocks import split
from sppb.engine.copies import hold_noise, noise_offsets
from sppb.engine.records import Noise, Replicates, Targets
from sppb.frame import Frame
from sppb.resampler import Resampler

BLOCK_VALUES = 2**18  # Values held by one block: enough to hide Python's overhead, few enough for the cache and Ctrl-C.
FEWEST_REPLICATES, BLOCK_REPLICATES = 8, 250
INNER_REPLICATES = 50  # Resamples of each pseudo-population in Algorithm 2.

Restore = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Plan:
    """A frame, and the smoothed values of its domains. The domains' rows lie end to end, as the plan's columns.

    Attributes:
        rows: The frame's row in each column.
        values: The unsmoothed value in each column, on the working scale.
        shrink: Empty, or like `targets.centre`: the factor by which a value was drawn towards its stratum's mean.
        guess: For each target, roughly where its quantile is.
        restore: For each domain, the way back from the working scale.
    """

    frame: Frame
    rows: Ints
    values: Floats
    targets: Targets
    shrink: Floats
    guess: Floats
    restore: list[Restore]
    kernel: BoundKernel
    exact: bool

    @cached_property
    def weights(self) -> Floats:
        return self.frame.weights[self.rows]

    @cached_property
    def domain(self) -> Ints:
        """The domain of each column."""
        return run_index(self.targets.start)

    @cached_property
    def smoothed(self) -> np.ndarray:
        """Whether each target has any noise."""
        return np.maximum.reduceat(self.targets.spread, self.targets.offset[:-1]) > 0

    @cached_property
    def lumps(self) -> Floats:
        """The variance that completing whole clusters gives to the size of each domain."""
        if not self.frame.clustered:
            return np.zeros(len(self.restore))
        unit, pi, start = self.frame.row_unit[self.rows], self.frame.first.pi, self.targets.start
        variances = (1 / pi % 1) * (1 - 1 / pi % 1) * pi**2
        return np.array(
            [variances @ np.bincount(unit[a:b], self.weights[a:b], len(pi)) ** 2 for a, b in pairwise(start)]
        )


class Evaluator(Protocol):
    """Steps 4 and 6 of Algorithm 1, for a block of replicates. Answers have a row for each figure."""

    work: int

    def estimates(self, replicates: Replicates, noise: Noise) -> Floats:
        """θ̂* alone."""

    def both(self, replicates: Replicates, noise: Noise, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """θ̂* and θ*."""


class Draws(NamedTuple):
    """Replicates of θ̂* and θ*, with a column for each, and how many missed a calibration total."""

    estimates: Floats
    parameters: Floats
    uncalibrated: int

    @staticmethod
    def join(parts: list["Draws"]) -> "Draws":
        estimates, parameters, uncalibrated = zip(*parts, strict=True)
        return Draws(np.concatenate(estimates, axis=1), np.concatenate(parameters, axis=1), sum(uncalibrated))


class Bootstrap:
    """Algorithms 1 and 2 for one plan, a block at a time."""

    def __init__(self, plan: Plan, evaluator: Evaluator) -> None:
        self.plan, self.evaluator = plan, evaluator
        self.resampler = Resampler(plan.frame, plan.exact, plan.rows)
        work = max(self.resampler.work, evaluator.work)
        self.most = min(
            max(BLOCK_VALUES // work, min(FEWEST_REPLICATES * BLOCK_VALUES // work, FEWEST_REPLICATES), 1),
            BLOCK_REPLICATES,
        )

    def noise(self, replicates: Replicates, rng: np.random.Generator) -> Noise:
        """Step 3, for the resampled copies."""
        start = noise_offsets(replicates.counts, self.plan.targets.start)
        noise = self.plan.kernel.noise(rng, start[-1]) if self.plan.smoothed.any() else np.zeros(start[-1])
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
        if self.plan.smoothed.any():
            hold_noise(replicates, noise, self.plan.targets.start, rng)
        estimates = self.evaluator.estimates(replicates, noise)
        usable = np.isfinite(estimates).sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            shifted = estimates - np.fmax.reduce(estimates, axis=1, keepdims=True)
            errors = (shifted - np.nansum(shifted, axis=1, keepdims=True) / usable) * np.sqrt(usable / (usable - 1))
        return Draws(estimates, estimates - errors, uncalibrated)

    def blocks(self, total: int, target: str) -> tuple[Callable[[int, np.random.Generator], Draws], list[int]]:
        """The algorithm for a target, and the sizes of the blocks that make up `total` replicates."""
        if target == "variance":
            return self.variance_block, split(total, min(max(self.most, 4), INNER_REPLICATES))
        return self.mse_block, split(total, self.most)

    def serially(self, total: int, target: str, rng: np.random.Generator, stop: threading.Event) -> Draws:
        """All blocks on this thread, or fewer once `stop` is set."""
        algorithm, sizes = self.blocks(total, target)
        return Draws.join([algorithm(size, rng) for k, size in enumerate(sizes) if k == 0 or not stop.is_set()])
