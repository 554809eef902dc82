"""A forked process has none of its parent's threads, and Polars would wait for them for ever."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from sppb.support.errors import InputError

_polars_has_threads = _stalled = False


def _before_fork() -> None:
    """Polars starts its threads at their first use. Linux shows whether it has, and elsewhere that is assumed."""
    global _polars_has_threads
    _polars_has_threads = "polars" in sys.modules
    with suppress(OSError):
        if _polars_has_threads:
            names = [(task / "comm").read_text() for task in Path("/proc/self/task").iterdir()]
            _polars_has_threads = any(name.startswith(("polars", "async-exec")) for name in names)


def _in_child() -> None:
    global _stalled
    _stalled |= _polars_has_threads


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


def polars_would_hang() -> bool:
    return _stalled


def require_polars(purpose: str) -> None:
    if _stalled:
        raise InputError(
            f"This process was forked from one that had used Polars, which would hang here. So it cannot {purpose}. Do "
            'that before the workers start, or start them with multiprocessing.get_context("spawn").'
        )
