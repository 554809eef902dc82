"""Fixed blocks of work, each with its own random stream, shared out among threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Generic, TypeVar

import numpy as np

S = TypeVar("S")
T = TypeVar("T")
MANY_ROWS = 50_000  # One pass over fewer is done before another thread could help.
ROWS_OF_AN_ITEM = 2_000  # Work on fewer is mostly Python's, for which threads only wait on each other.

# Freeing one large block teaches glibc's allocator to keep smaller ones. Otherwise each block of replicates gets its
# arrays afresh from the system, and the page faults cost more than the arithmetic. The memory is never touched.
np.empty(30 * 2**20, np.uint8)


class once(Generic[T]):
    """A `cached_property` without the lock that, before Python 3.12, lets only one thread compute any at a time."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, kind: Any = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        object.__setattr__(owner, self._compute.__name__, value := self._compute(owner))
        return value


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Streams:
    """Independent generators, each named by a path of integers below one seed."""

    entropy: tuple[int, ...]

    @staticmethod
    def below(seed: Any) -> "Streams":
        return Streams(tuple(np.random.default_rng(seed).integers(2**32, size=4).tolist()))

    def __call__(self, *path: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.entropy, spawn_key=path)))


def split(total: int, most: int) -> list[int]:
    """The fewest nearly equal sizes of at most `most` that add up to `total`."""
    count = -(-total // most)
    return [total // count + (k < total % count) for k in range(count)]


def run_blocks(
    task: Callable[[int, threading.Event], T], count: int, workers: int, report: Callable[[int, int], None]
) -> list[T]:
    """Equals `[task(k, stop) for k in range(count)]`.

    `stop` is set after a failure or Ctrl-C, and a long task should then give up.
    """
    results, stop, pool = list[T](), threading.Event(), ThreadPoolExecutor(workers)
    try:
        for result in (pool.map if min(workers, count) > 1 else map)(task, range(count), repeat(stop)):
            results.append(result)
            report(len(results), count)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    return results


def map_blocks(function: Callable[[S], T], items: Sequence[S], workers: int, rows: int) -> list[T]:
    """Equals `list(map(function, items))`, which together pass over so many `rows`."""
    if len(items) == 1 or rows <= max(MANY_ROWS, ROWS_OF_AN_ITEM * len(items)):
        return list(map(function, items))
    return run_blocks(lambda k, stop: function(items[k]), len(items), workers, lambda *done: None)
