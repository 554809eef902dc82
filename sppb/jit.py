"""How sppb compiles: the options, the disk cache and the notice, all set in one place."""

import contextlib
import functools
import logging
import os
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba import types
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

P = ParamSpec("P")
R = TypeVar("R")

FLOATS = types.float64[::1]
INTS = types.int64[::1]
FLOAT_ROWS = types.float64[:, ::1]
COUNT_ROWS = types.int32[:, ::1]
GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

# The signatures of the functions that plugins supply.
DRAW = INTS(FLOATS, GENERATOR)
DRAW_COUNTS = INTS(FLOATS, INTS, GENERATOR)
NOISE = FLOATS(GENERATOR, types.int64)
CDF = types.float64(types.float64)


@functools.cache
def _fingerprint() -> str:
    """A checksum of all the source that compiled code can come from, and of the setting that changes it."""
    package = Path(__file__).parent
    checksum = zlib.crc32(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for pattern in ("arrays.py", "jit.py", "engine/*.py", "designs/*.py"):
        for path in sorted(package.glob(pattern)):
            checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{checksum:08x}"


class _QuickCache(FunctionCache):
    """Before it loads a function, Numba's own cache imports all that compiling could need, SciPy included.

    That takes longer than a small analysis. Machine code needs only the memory manager.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def _njit(
    function: Callable[..., Any],
) -> Any:
    # Numba names its cache files after the function, and only notices edits to the function's own file. With the
    # fingerprint in the name, an edit to a callee elsewhere, or an upgrade, can never load stale code.
    function.__qualname__ = f"{function.__name__}_{_fingerprint()}"
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        with contextlib.suppress(RuntimeError):  # No folder is writable.
            dispatcher._cache = _QuickCache(function)
    return dispatcher


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, release the GIL, and keep the machine code on disk where a folder is writable."""
    return _njit(function)


# Leaving out the Python wrappers halves a function's compile time.
_INNER: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only compiled code calls."""
    return numba.njit(**_INNER)(function)


def lean_helper(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that makes and returns no array, and so can skip counting references at every slice and call."""
    return numba.njit(**_INNER, _nrt=False)(function)


def summing_helper(function: Callable[P, R]) -> Callable[P, R]:
    """A lean helper whose sums may be reordered, so that they use vector instructions.

    NaN and infinity keep their meaning. Sums of weights are compared with a tolerance that holds in any order.
    """
    return numba.njit(**_INNER, _nrt=False, fastmath={"reassoc", "contract", "nsz"})(function)


def driver(*argument_types: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile on first use a function that takes plugins' functions.

    The explicit signature lets one cached driver serve every plugin.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        lock = threading.Lock()

        @functools.cache
        def machine_code() -> Any:
            dispatcher = _njit(function)
            dispatcher.compile(argument_types)
            # The entry point skips the search for a matching signature, which is slow for function arguments.
            return dispatcher.overloads[argument_types].entry_point, dispatcher

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            with lock:
                entry_point, _ = machine_code()
            return entry_point(*args, **kwargs)

        return function if numba.config.DISABLE_JIT else call

    return decorate


class _CompileNotice(event.Listener):
    """Says once that sppb is compiling. Numba sends no event when it loads from the cache."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and (started.data["dispatcher"].py_func.__module__ or "").startswith("sppb."):
            self.said = True
            logging.getLogger("sppb").warning("sppb is compiling for this machine. Later runs will start at once.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
