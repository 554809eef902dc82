"""How sppb compiles: the options, all set in one place."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba import types

from sppb.support import numba_internals
from sppb.support.machine_code import keep_on_disk, note_source

P = ParamSpec("P")
R = TypeVar("R")

FLOATS = types.float64[::1]
INTS = types.int64[::1]
FLOAT_ROWS = types.float64[:, ::1]
COUNT_ROWS = types.int32[:, ::1]
GENERATOR = numba.typeof(np.random.default_rng(0))

# The signatures of the functions that plugins supply.
DRAW = INTS(FLOATS, GENERATOR)
DRAW_COUNTS = INTS(FLOATS, INTS, GENERATOR)
NOISE = FLOATS(GENERATOR, types.int64)
CDF = types.float64(types.float64)

LINKED_ONLY = numba_internals.linked_only()


def _njit(function: Any, **options: Any) -> Any:
    note_source(function)
    return numba.njit(error_model="numpy", **options)(function)


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, release the GIL, and keep the machine code on disk where a folder is writable."""
    dispatcher = _njit(function, nogil=True)
    keep_on_disk(function, dispatcher)
    return dispatcher


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only compiled code calls."""
    return _njit(function, **LINKED_ONLY, **numba_internals.WITHOUT_WRAPPERS)


def lean_helper(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that makes and returns no array, and so can skip counting references at every slice and call."""
    return _njit(function, **LINKED_ONLY, **numba_internals.WITHOUT_WRAPPERS_OR_COUNTS)


def inlined_helper(function: Callable[P, R]) -> Callable[P, R]:
    """A lean helper that is always built into its caller, whose loops can then hoist its constants and use vectors."""
    options = LINKED_ONLY | numba_internals.WITHOUT_WRAPPERS_OR_COUNTS | numba_internals.ALWAYS_INLINED
    return _njit(function, **options, fastmath={"reassoc", "contract", "nsz", "arcp"})


def summing_helper(function: Callable[P, R]) -> Callable[P, R]:
    """A lean helper whose sums may be reordered, so that they use vector instructions.

    NaN and infinity keep their meaning. Sums of weights are compared with a tolerance that holds in any order.
    """
    return _njit(
        function, **LINKED_ONLY, **numba_internals.WITHOUT_WRAPPERS_OR_COUNTS, fastmath={"reassoc", "contract", "nsz"}
    )


def driver(*argument_types: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile on first use a function that takes plugins' functions.

    The explicit signature lets one cached driver serve every plugin.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        dispatcher, lock = compiled(function), threading.Lock()

        @functools.cache
        def machine_code() -> Any:
            direct = numba_internals.entry_point(dispatcher, argument_types)
            return direct or numba.njit([argument_types], nogil=True, error_model="numpy")(function)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            with lock:
                run = machine_code()
            return run(*args, **kwargs)

        return function if numba.config.DISABLE_JIT else call

    return decorate
