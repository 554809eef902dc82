"""How sppb compiles: Numba's options and types, all set in one place. Nothing imports this until it is needed."""

import functools
import gc
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.extending import typeof_impl

from sppb.support import pauses
from sppb.support.machine_code import Compilable, checksum

R = TypeVar("R")

COMPILING = "sppb is compiling for this machine. Later runs will start at once."
COMPILING_IN_VAIN = "sppb is compiling, and has nowhere to keep the result. Set NUMBA_CACHE_DIR to a writable folder."

_FLOATS, _INTS, _GENERATOR = types.float64[::1], types.int64[::1], numba.typeof(np.random.default_rng(0))

# The signatures of the functions that plugins supply.
SIGNATURES = {
    "draw": _INTS(_FLOATS, _GENERATOR),
    "draw_with_columns": _INTS(_FLOATS, types.float64[:, ::1], _GENERATOR),
    "draw_counts": _INTS(_FLOATS, _INTS, _GENERATOR),
    "noise": _FLOATS(_GENERATOR, types.int64),
    "cdf": types.float64(types.float64),
}
TYPES = {name: types.FunctionType(signature) for name, signature in SIGNATURES.items()} | {
    "bool": types.boolean,
    "int": types.int64,
    "float": types.float64,
    "bools": types.boolean[::1],
    "ints": _INTS,
    "floats": _FLOATS,
    "byte rows": types.uint8[:, ::1],
    "count rows": types.int32[:, ::1],
    "float rows": types.float64[:, ::1],
    "generator": _GENERATOR,
}

_CALLED_BY_PYTHON: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_OF_KIND: dict[str, dict[str, Any]] = {
    "summing": {"fastmath": {"reassoc", "contract", "nsz"}},
}

# All that machine code depends on besides its source. Numba itself tells apart its releases, Python's and processors.
_SETUP = np.__version__, numba.config.BOUNDSCHECK, numba.config.OPT, Path(__file__).read_bytes()

_ours: set[Callable[..., Any]] = set()


@functools.cache
def _callee(function: Compilable) -> Any:
    return numba.njit(error_model="numpy", **_OF_KIND.get(function.kind, {}))(function.py_func)


@typeof_impl.register(Compilable)
def _type_of_callee(function: Compilable, context: Any) -> Any:
    """This lets compiled code call one of sppb's functions, which is then built into its machine code."""
    return numba.typeof(_callee(function))


def _type(described: Any) -> Any:
    if isinstance(described, str):
        return TYPES[described]
    record, *fields = described
    return types.NamedTuple(tuple(map(_type, fields)), record)


def _named_by_checksum(function: Compilable) -> Callable[..., Any]:
    """A copy of a function. Numba's cache goes by its name, and so has nothing for it once a callee has changed."""
    plain = function.py_func
    named = FunctionType(plain.__code__, plain.__globals__, None, plain.__defaults__, plain.__closure__)
    named.__qualname__ += f"_{checksum(function, _SETUP)}"
    _ours.add(named)
    return named


def can_cache(function: Callable[..., Any]) -> bool:
    """Whether Numba finds a writable folder for the machine code of a function."""
    try:
        numba.njit(cache=True)(function)
    except RuntimeError:
        return False
    return True


def despite_cache(function: Callable[..., Any], work: Callable[..., R], *arguments: Any) -> R:
    """Do some work that may compile a function. Numba raises if its cache is cut short, or the disk is full.

    The second try finds the function's cache emptied or, if only the saving failed, its machine code in memory.
    """
    try:
        return work(*arguments)
    except (OSError, EOFError, pickle.UnpicklingError):
        with suppress(OSError):
            numba.njit(cache=True)(function).recompile()
        return work(*arguments)


def dispatcher(function: Compilable) -> Any:
    """Numba's form of a function that Python calls. Without fixed argument types, it compiles on first use."""
    named = _named_by_checksum(function)
    signatures = [tuple(map(_type, function.argument_types))] if function.argument_types else None
    return despite_cache(named, numba.njit(signatures, cache=can_cache(named), **_CALLED_BY_PYTHON), named)


class _Compiling(event.Listener):
    """Announces that one of sppb's functions is compiled, and meanwhile rests the garbage collector, which saves 7%."""

    was_collecting = False

    def on_start(self, started: Any) -> None:
        if (made := started.data["dispatcher"]).py_func in _ours:
            pauses.announce(COMPILING if made.stats.cache_path else COMPILING_IN_VAIN)
            self.was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func in _ours:
            pauses.still_compiling()
            if self.was_collecting:
                gc.enable()


event.register("numba:compile", _Compiling())
