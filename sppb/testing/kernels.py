"""The checks of a kernel."""

from functools import cached_property

import numpy as np
from scipy import stats

from sppb.bootstrap.drawing.binding import BoundKernel, bind_cdf, bind_kernel
from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.testing.checking import FALSE_ALARM, Checks, own_generator

DRAWS, POINTS = 400_000, 40_001
TOLERANCE = 2e-3  # Of the numerical integrals.


class _Trial:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    @cached_property
    def bound(self) -> BoundKernel:
        return bind_kernel(self.kernel)

    @cached_property
    def cells(self) -> tuple[Floats, Floats, float]:
        """The middles and the probabilities of a fine grid's cells, and their width."""
        cdf, points = self.bound.cdf, np.linspace(-self.bound.reach, self.bound.reach, POINTS)
        return (
            (points[1:] + points[:-1]) / 2,
            np.diff([cdf(t) for t in points.tolist()]),
            points[1] - points[0],
        )

    def cdf_compiles(self) -> None:
        bind_cdf(self.kernel)

    def is_a_distribution(self) -> None:
        bind_kernel(self.kernel)

    def draw_compiles(self) -> None:
        self.bound.noise(np.random.default_rng(0), 3)

    def generator(self) -> str | None:
        return own_generator(lambda rng: self.bound.noise(rng, 5))

    def mean(self) -> str | None:
        mean = self.cells[0] @ self.cells[1]
        return None if abs(mean) < TOLERANCE else f"By its cdf the mean is {mean:.4f}. Centre the kernel at 0."

    def variance(self) -> str | None:
        variance = self.cells[0] ** 2 @ self.cells[1]
        remedy = f"Divide the draws by {np.sqrt(variance):.4f}, and rescale the cdf to match."
        return None if abs(variance - 1) < TOLERANCE else f"By its cdf the variance is {variance:.4f}, not 1. {remedy}"

    def roughness(self) -> str | None:
        found = self.cells[1] @ self.cells[1] / self.cells[2]
        right = abs(self.kernel.roughness / found - 1) < TOLERANCE
        return None if right else f"The squared density integrates to {found:.5f}. Set roughness to that."

    def draws(self) -> str | None:
        draws = self.bound.noise(np.random.default_rng(1), DRAWS)
        if np.abs(draws).max() > self.kernel.support * (1 + 1e-12):
            return f"It drew {np.abs(draws).max():.4f}, outside its support of {self.kernel.support:g}."
        middles, masses, width = self.cells
        test = stats.ks_1samp(draws, lambda t: np.interp(t, middles + width / 2, masses.cumsum()), method="asymp")
        if test.pvalue > FALSE_ALARM:
            return None
        return f"Near {test.statistic_location:.2f} the draws are {test.statistic:.3f} off the cdf. Make the two agree."


def checks(kernel: Kernel) -> Checks:
    trial = _Trial(kernel)
    return [
        ("its cdf compiles", trial.cdf_compiles),
        ("a probability distribution", trial.is_a_distribution),
        ("its draw compiles", trial.draw_compiles),
        ("uses only its generator", trial.generator),
        ("mean 0", trial.mean),
        ("variance 1", trial.variance),
        ("the stated roughness", trial.roughness),
        ("draws follow the cdf", trial.draws),
    ]
