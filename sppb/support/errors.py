"""The exceptions and warnings that sppb raises.

Messages name an option as `name=`, in backticks. The command line shows that as `--name`.
"""

import inspect
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

import numpy as np

OPTION = re.compile(r"`(\w+)=`")


class SppbError(ValueError):
    """The base of every error that sppb raises on purpose."""


class InputError(SppbError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class LimitError(InputError):
    """The request is past one of the documented limits."""


class PluginError(SppbError):
    """A plugin is unknown, cannot be loaded, or broke its contract."""


class SppbWarning(UserWarning):
    """The base of every warning that sppb gives."""


class UnreliableWarning(SppbWarning):
    """A standard error or an interval was computed, but the data do not support it."""


_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Give no warnings in this thread. Unlike a filter, that leaves other threads alone."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the caller's own line."""
    if _QUIET.get():
        return
    package, frame, level = os.path.dirname(os.path.dirname(__file__)) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, level)


def first_reason(error: Exception) -> str:
    """The line of Numba's long report that says what is wrong."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
    reason = next((line for line in lines if line and not line.startswith("Failed in")), type(error).__name__)
    place = next((line for line in lines if line.startswith("File ")), "")
    return f"{reason[:200]} {place.rstrip(':')}".strip()


def listing(items: Sequence[object] | np.ndarray, most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, suggest the nearest one, and list the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), folded, n=1)
    suggestion = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{suggestion} Choose from: {listing([repr(c) for c in choices], 20)}."
