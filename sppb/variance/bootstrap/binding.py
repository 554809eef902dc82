"""A design's and a kernel's functions in the form that the engine takes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Design, Kernel
from sppb.engine.bundles import KernelTable
from sppb.engine.copies import NOISE_CELLS, tabulated_noise
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import PluginError

TABLE_CELLS = 2048
NEGLIGIBLE_TAIL = 1e-10


def _bind(function: Callable[..., Any], role: str, owner: str) -> Any:
    from sppb.variance.bootstrap.plugin_code import bound

    return bound(function, role, owner)


def bind_draw(design: Design) -> Any:
    return _bind(design.draw, "draw_with_columns" if design.uses_columns else "draw", f"design {design.name!r}")


def draw_from_frame(design: Design, pi: Floats, columns: Floats, rng: np.random.Generator) -> Ints:
    """One sample of real units. The design gets copies, and the columns only if it uses them."""
    frame = [np.array(columns, np.float64, order="C")] if design.uses_columns else []
    return bind_draw(design)(pi.copy(), *frame, rng)


def bind_draw_counts(design: Design) -> Any:
    assert design.draw_counts is not None
    return _bind(design.draw_counts, "draw_counts", f"design {design.name!r}")


class BoundKernel(NamedTuple):
    """A kernel, with its distribution function compiled and as a table."""

    kernel: Kernel
    cdf: Any
    table: KernelTable
    extent: float  # No copy's noise is larger, even among 10**15 of them.
    quantiles: Floats | None  # If given, noise is drawn from this table, and not by the kernel itself.

    def noise(self, rng: np.random.Generator, size: int) -> Floats:
        if self.quantiles is not None:
            return tabulated_noise(self.quantiles, size, rng)
        values = _bind(self.kernel.draw, "noise", f"kernel {self.kernel.name!r}")(rng, size)
        if len(values) != size or not np.isfinite(values.sum()):
            raise PluginError(f"The kernel {self.kernel.name!r} must draw exactly `size` finite values.")
        return values

    def at_levels(self, levels: Floats) -> Floats:
        """The kernel's quantiles."""
        values, reach = self.table
        return np.interp(levels, values[:-1], np.linspace(-reach, reach, len(values) - 1))

    def largest(self, noise: Floats) -> float:
        """A bound on the size of some of this kernel's noise."""
        return float(np.abs(noise if self.quantiles is None else self.quantiles[[0, -1]]).max(initial=0.0))


def _quantiles(points: Floats, values: Floats) -> Floats | None:
    """The mean of each equally likely slice of the kernel, unless drawing those would change its variance."""
    levels = (np.arange(16 * NOISE_CELLS) + 0.5) / (16 * NOISE_CELLS)
    quantiles = np.interp(levels, values, points).reshape(NOISE_CELLS, -1).mean(axis=1)
    variance = np.mean(quantiles**2)
    return quantiles if abs(variance - 1) < 1e-3 else None


@functools.lru_cache(maxsize=64)
def bind_kernel(kernel: Kernel, tabulated: bool) -> BoundKernel:
    owner = f"kernel {kernel.name!r}"
    cdf = _bind(kernel.cdf, "cdf", owner)
    reach = 1.0
    while reach < min(kernel.support, 1e5) and max(cdf(-reach), 1 - cdf(reach)) > NEGLIGIBLE_TAIL:
        reach *= 1.1
    reach = min(reach, kernel.support)
    points = np.linspace(-reach, reach, TABLE_CELLS + 1)
    values = np.array([cdf(t) for t in points.tolist()])
    if not (np.diff(values).min() > -1e-12 and abs(values[0]) < 1e-6 and abs(values[-1] - 1) < 1e-6):
        raise PluginError(f"The cdf of the {owner} must rise from 0 to 1 over its support.")
    values[0], values[-1] = 0.0, 1.0
    table = KernelTable(np.append(np.clip(values, 0, 1), 1.0), float(reach))
    return BoundKernel(
        kernel, cdf, table, min(2.0 * reach, kernel.support), _quantiles(points, values) if tabulated else None
    )
