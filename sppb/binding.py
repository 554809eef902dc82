"""Compile a plugin's functions for the engine, and explain briefly when that fails."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted

from sppb import jit
from sppb.arrays import Floats
from sppb.contracts import Design, Kernel
from sppb.engine.copies import NOISE_CELLS, tabulated_noise
from sppb.engine.records import KernelTable
from sppb.errors import PluginError, first_reason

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
        dispatcher: Any = function if is_jitted(function) else numba.njit(nogil=True)(function)
        if signature.args not in dispatcher.overloads:
            dispatcher.compile(signature.args)
        returned = dispatcher.overloads[signature.args].signature.return_type
        if returned != signature.return_type:
            # The engine calls through a raw pointer, so the return type must match to the letter.
            dispatcher = _converting(dispatcher, signature, returned)
    except Exception as error:
        raise PluginError(
            f"The {owner} needs a function that Numba can compile as {USAGE[signature]}. {first_reason(error)}"
        ) from error
    _remember_addresses(dispatcher, signature)
    return dispatcher


def _remember_addresses(dispatcher: Any, signature: Any) -> None:
    """Numba checks the types and asks LLVM for an address each time that a function is passed on. That is slow."""
    result, look_up = dispatcher.overloads[signature.args], dispatcher.get_compile_result
    result.library.get_pointer_to_function = functools.cache(result.library.get_pointer_to_function)
    known: list[Any] = []

    def get_compile_result(asked: Any) -> Any:
        if not any(asked is other for other in known):
            if asked != signature:
                return look_up(asked)
            known[:] = [asked, *known[:7]]
        return result

    dispatcher.get_compile_result = get_compile_result


def _converting(function: Any, signature: Any, returned: Any) -> Any:
    """Wrap a function that returns an int32 or a strided array, say, so that it returns what the engine expects."""
    wanted = signature.return_type
    if signature == jit.CDF and isinstance(returned, numba.types.Number):
        return numba.njit(signature, nogil=True)(lambda t: function(t))
    if getattr(returned, "ndim", None) != 1 or type(returned.dtype) is not type(getattr(wanted, "dtype", None)):
        raise TypeError(f"It returns {returned}.")
    dtype = np.dtype(str(wanted.dtype)).type
    if len(signature.args) == 2:
        return numba.njit(signature, nogil=True)(lambda a, b: function(a, b).astype(dtype))
    return numba.njit(signature, nogil=True)(lambda a, b, c: function(a, b, c).astype(dtype))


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
