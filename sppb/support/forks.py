"""A forked process has none of its parent's threads, and Polars would wait for them for ever."""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from sppb.support.errors import InputError, SppbError, warn

Answer = TypeVar("Answer")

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


def where_polars_runs(call: Callable[[], Answer]) -> Answer:
    """Make a call here or, if Polars would hang, in a new process, whose warnings and refusal are passed on.

    `multiprocessing` cannot start that process, since it lets no worker of a pool have children.
    """
    if not _stalled:
        return call()
    command = [sys.executable, "-P", "-c", f"from {__name__} import _answer; _answer()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    answer, cautions = pickle.loads(subprocess.check_output(command, input=pickle.dumps(call), env=environment))
    for caution in cautions:
        warn(str(caution), type(caution))
    if isinstance(answer, SppbError):
        raise answer
    return answer


def _answer() -> None:
    with warnings.catch_warnings(record=True) as caught:
        try:
            answer = pickle.load(sys.stdin.buffer)()
        except SppbError as error:
            answer = error
    pickle.dump((answer, [one.message for one in caught]), sys.stdout.buffer)
