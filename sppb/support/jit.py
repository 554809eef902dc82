"""Which functions are compiled, and the one switch between their machine code and plain Python.

Importing Numba and compiling take seconds, and a small analysis in plain Python takes a fraction of one. So a process
starts by running its compiled functions as they are written, and turns to machine code for good once that pays.
"""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from sppb.support.machine_code import Compilable

P = ParamSpec("P")
R = TypeVar("R")

MOST_INTERPRETED = 20_000  # An array with more numbers is worth machine code at once.


class Switch:
    """`patience` is the time, in seconds, that plain Python may still take. At 0 everything is compiled."""

    patience = 0.3

    @staticmethod
    def expect(rows: int) -> None:
        """Work on many rows is worth machine code, even if it comes in small domains."""
        if rows > MOST_INTERPRETED:
            Switch.patience = 0.0


class Function(Compilable):
    """A function of one of the kinds below. Compiled code can call it as it is."""

    _lock = threading.RLock()

    def __init__(self, function: Callable[..., Any], kind: str, argument_types: tuple[Any, ...] = ()) -> None:
        functools.update_wrapper(self, function)
        super().__init__(function, kind, argument_types)
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        """Numba's form of the function. Asking for it ends all interpreting."""
        with self._lock:
            if self._dispatcher is None:
                from sppb.support import compiler

                Switch.patience, self._dispatcher = 0.0, compiler.dispatcher(self)
        return self._dispatcher

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        # Python calls a helper only for a moment's work, or while it interprets.
        if self.kind not in ("compiled", "driver"):
            return self.py_func(*arguments)
        if self.kind == "compiled" and Switch.patience > 0 and _largest(arguments) <= MOST_INTERPRETED:
            began = time.perf_counter()
            try:
                with np.errstate(all="ignore"):
                    return self.py_func(*arguments)
            except (ArithmeticError, ValueError):  # `math` raises these where machine code gives infinity or NaN.
                pass
            finally:
                Switch.patience -= time.perf_counter() - began
        from sppb.support.compiler import despite_cache

        made = self._dispatcher or self.dispatcher
        return despite_cache(getattr(made, "py_func", made), made, *arguments)


def _largest(arguments: tuple[Any, ...]) -> int:
    """The size of the largest array among some arguments and their records."""
    return max((_largest(one) if isinstance(one, tuple) else getattr(one, "size", 0) for one in arguments), default=0)


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """A function that Python calls. Its machine code releases the GIL, and is kept on disk."""
    return cast(Callable[P, R], Function(function, "compiled"))


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """A function that only compiled code calls."""
    return cast(Callable[P, R], Function(function, "helper"))


def summing_helper(function: Callable[P, R]) -> Callable[P, R]:
    """A helper whose sums may be reordered, so that they use vector instructions.

    NaN and infinity keep their meaning. Sums of weights are compared with a tolerance that holds in any order.
    """
    return cast(Callable[P, R], Function(function, "summing"))


def driver(*argument_types: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A function that takes plugins' functions, and is always compiled.

    Each type is a name in `compiler.TYPES`, or a record's class followed by those of its fields. The explicit signature
    lets one cached driver serve every plugin.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        return cast(Callable[P, R], Function(function, "driver", argument_types))

    return decorate
