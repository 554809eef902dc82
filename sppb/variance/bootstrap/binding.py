"""Compile a plugin's functions for the engine, and explain briefly when that fails."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted, overload

from sppb.contracts import Design, Kernel
from sppb.engine.bundles import KernelTable
from sppb.engine.copies import NOISE_CELLS, tabulated_noise
from sppb.support import jit, numba_internals, pauses
from sppb.support.arrays import Floats
from sppb.support.errors import PluginError, first_reason

TABLE_CELLS = 2048
NEGLIGIBLE_TAIL = 1e-10

USAGE = {
    jit.DRAW: "draw(pi: float64[::1], rng: Generator) -> int64[::1]",
    jit.DRAW_COUNTS: "draw_counts(pi: float64[::1], copies: int64[::1], rng: Generator) -> int64[::1]",
    jit.NOISE: "draw(rng: Generator, size: int) -> float64[::1]",
    jit.CDF: "cdf(t: float) -> float",
}


@functools.lru_cache(maxsize=256)
def _bind(function: Callable[..., Any], signature: Any, owner: str) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    try:
        dispatcher: Any = numba.njit(nogil=True)(function) if inspect.isfunction(function) else function
        notice = f"sppb is compiling the {owner}, as it must in each process."
        if is_jitted(dispatcher) and not (dispatcher.signatures or numba_internals.has_cache(dispatcher)):
            pauses.announce(notice)
        # The engine calls through a raw pointer, so the types must match to the letter.
        if not numba_internals.compiles_to(dispatcher, signature):
            pauses.announce(notice)
            dispatcher = _adapted(dispatcher, signature)
    except Exception as error:
        raise PluginError(
            f"The {owner} needs a function that Numba can compile as {USAGE[signature]}. {first_reason(error)}"
        ) from error
    numba_internals.remember_addresses(dispatcher, signature)
    return dispatcher


def _converter(wanted: Any) -> Any:
    """A function for compiled code that gives a value the wanted type, and refuses to compile for another kind."""

    def convert(value: Any) -> Any:
        raise NotImplementedError("Only compiled code calls this.")

    @overload(convert, strict=False)
    def implement(value: Any) -> Any:
        if isinstance(wanted, types.Number) and isinstance(value, types.Integer | types.Float):
            return lambda value: value
        if isinstance(wanted, types.Array) and isinstance(value, types.Array):
            if value.ndim == 1 and type(value.dtype) is type(wanted.dtype):
                dtype = np.dtype(str(wanted.dtype)).type
                return lambda value: value.astype(dtype)
        raise TypeError(f"It returns {value}.")

    return convert


def _adapted(function: Any, signature: Any) -> Any:
    """Wrap a function that is declared for `float64[:]` or returns int32, say, in one of exactly this signature."""
    convert = _converter(signature.return_type)
    wrappers = {
        1: lambda t: convert(function(t)),
        2: lambda first, second: convert(function(first, second)),
        3: lambda pi, copies, rng: convert(function(pi, copies, rng)),
    }
    return numba.njit(signature, nogil=True)(wrappers[len(signature.args)])


def bind_draw(design: Design) -> Any:
    return _bind(design.draw, jit.DRAW, f"design {design.name!r}")


def bind_draw_counts(design: Design) -> Any:
    assert design.draw_counts is not None
    return _bind(design.draw_counts, jit.DRAW_COUNTS, f"design {design.name!r}")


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
        values = _bind(self.kernel.draw, jit.NOISE, f"kernel {self.kernel.name!r}")(rng, size)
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
    cdf = _bind(kernel.cdf, jit.CDF, owner)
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
