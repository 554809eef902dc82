"""Compile a plugin's functions for the engine, and explain briefly when that fails. This imports Numba."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted, overload

from sppb.support import jit, pauses
from sppb.support.compiler import SIGNATURES, despite_cache
from sppb.support.errors import PluginError, first_reason

USAGE = {
    "draw": "draw(pi: float64[::1], rng: Generator) -> int64[::1]",
    "draw_with_columns": "draw(pi: float64[::1], columns: float64[:, ::1], rng: Generator) -> int64[::1]",
    "draw_counts": "draw_counts(pi: float64[::1], copies: int64[::1], rng: Generator) -> int64[::1]",
    "noise": "draw(rng: Generator, size: int) -> float64[::1]",
    "cdf": "cdf(t: float) -> float",
    "bandwidth": "bandwidth(values: float64[::1], weights: float64[::1], p: float, roughness: float) -> float",
    "risk": "risk(outcomes: float64[::1], target: float) -> float",
}
# Python calls a selector's functions, so the engine has no types for them.
ALL_SIGNATURES = SIGNATURES | {
    "bandwidth": types.float64(types.float64[::1], types.float64[::1], types.float64, types.float64),
    "risk": types.float64(types.float64[::1], types.float64),
}


@functools.lru_cache(maxsize=256)
def bound(function: Callable[..., Any], role: str, owner: str) -> Any:
    """The function with exactly the signature of its `role`."""
    signature, jit.Switch.patience = ALL_SIGNATURES[role], 0.0  # The engine is of no use interpreted.
    function = function.dispatcher if isinstance(function, jit.Function) else function
    if numba.config.DISABLE_JIT:
        return function
    try:
        if inspect.isfunction(plain := getattr(function, "py_func", function)):
            inspect.signature(plain).bind(*signature.args)  # Numba's own report of a wrong count is obscure.
        dispatcher: Any = numba.njit(nogil=True)(function) if inspect.isfunction(function) else function
        notice = f"sppb is compiling the {owner}, as it must in each process."
        if is_jitted(dispatcher) and not (dispatcher.signatures or dispatcher.stats.cache_path):
            pauses.announce(notice)
        # The engine calls through a raw pointer, so the types must match to the letter.
        if not _compiles_to(dispatcher, signature):
            pauses.announce(notice)
            dispatcher = _adapted(dispatcher, signature)
    except Exception as error:
        raise PluginError(
            f"The {owner} needs a function that Numba can compile as {USAGE[role]}. {first_reason(error)}"
        ) from error
    return dispatcher


def _compiles_to(dispatcher: Any, signature: Any) -> bool:
    """Whether a function has machine code of exactly this signature, compiling it if need be."""
    try:
        despite_cache(dispatcher.py_func, dispatcher.compile, signature.args)
    except numba.TypingError:  # The function itself is at fault, and this report is the clearest.
        raise
    except Exception:  # It is declared for other types, or is no dispatcher.
        return signature in getattr(dispatcher, "nopython_signatures", ())
    return signature in dispatcher.nopython_signatures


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
        4: lambda values, weights, p, roughness: convert(function(values, weights, p, roughness)),
    }
    return numba.njit(signature, nogil=True)(wrappers[len(signature.args)])
