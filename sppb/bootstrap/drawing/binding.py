"""A design's and a kernel's functions in the form that the engine takes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Design, Kernel
from sppb.support import jit
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import PluginError

TABLE_CELLS = 2048
TABULATED_TAIL, NEGLIGIBLE_TAIL = 1e-6, 1e-10


def _bind(function: Callable[..., Any], role: str, owner: str) -> Any:
    from sppb.bootstrap.drawing.plugin_code import bound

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


class KernelTable(NamedTuple):
    """A kernel's distribution function.

    Attributes:
        values: The function at evenly spaced points of `[-reach, reach]`, with the last value repeated.
        reach: Beyond this distance from 0 it is 0 or 1.
    """

    values: Floats
    reach: float


class BoundKernel(NamedTuple):
    """A kernel, with its distribution function compiled and as a table.

    Attributes:
        reach: Its tails beyond this are negligible.
        extent: No copy's noise is larger, even among 10**15 of them.
    """

    kernel: Kernel
    table: KernelTable
    reach: float
    extent: float

    @property
    def cdf(self) -> Any:
        return _bind(self.kernel.cdf, "cdf", f"kernel {self.kernel.name!r}")

    def noise(self, rng: np.random.Generator, size: int) -> Floats:
        values = _bind(self.kernel.draw, "noise", f"kernel {self.kernel.name!r}")(rng, size)
        if len(values) != size or not np.isfinite(values.sum()):
            raise PluginError(f"The kernel {self.kernel.name!r} must draw exactly `size` finite values.")
        return values

    def at_levels(self, levels: Floats) -> Floats:
        """The kernel's quantiles."""
        values, reach = self.table
        return np.interp(levels, values[:-1], np.linspace(-reach, reach, len(values) - 1))


def _reach(cdf: Callable[[float], float], support: float, tail: float) -> float:
    reach = 1.0
    while reach < min(support, 1e5) and max(abs(cdf(-reach)), abs(1 - cdf(reach))) > tail:
        reach *= 1.1
    return float(min(reach, support))


def bind_cdf(kernel: Kernel) -> Callable[[float], float]:
    """Calling one of sppb's own as it is written takes less time than compiling it."""
    if isinstance(kernel.cdf, jit.Function):
        return kernel.cdf.py_func
    return _bind(kernel.cdf, "cdf", f"kernel {kernel.name!r}")


@functools.lru_cache(maxsize=64)
def bind_kernel(kernel: Kernel) -> BoundKernel:
    owner = f"kernel {kernel.name!r}"
    cdf = bind_cdf(kernel)
    tabulated, reach = _reach(cdf, kernel.support, TABULATED_TAIL), _reach(cdf, kernel.support, NEGLIGIBLE_TAIL)
    values = np.array([cdf(t) for t in np.linspace(-tabulated, tabulated, TABLE_CELLS + 1).tolist()])
    if not (np.isfinite(values).all() and max(abs(values[0]), abs(values[-1] - 1)) <= TABULATED_TAIL):
        raise PluginError(f"The cdf of the {owner} must rise from 0 to 1 over its support.")
    if np.diff(values).min() < -1e-12:
        raise PluginError(
            f"The cdf of the {owner} falls near {tabulated * (2 * np.diff(values).argmin() / TABLE_CELLS - 1):.2f}, so "
            "its density has negative parts, as a kernel of higher order does. No noise can be drawn from such a "
            "kernel, and the bootstrap smooths by drawing. Use a probability density."
        )
    values[0], values[-1] = 0.0, 1.0
    table = KernelTable(np.append(np.clip(values, 0, 1), 1.0), tabulated)
    return BoundKernel(kernel, table, reach, min(2.0 * reach, kernel.support))
