"""One notice on standard error for each pause to compile, however many functions it takes."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

QUIET = 2.0  # Seconds without compiling that end a pause, outside `one_pause`.


class _Pause:
    """What has been said of the present pause, when it last compiled, and how many `one_pause` blocks are open."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.announced, self.active, self.depth = False, 0.0, 0

    def end_if_quiet(self) -> None:
        if not self.depth and time.monotonic() - self.active > QUIET:
            self.announced = False


_pause = _Pause()


def still_compiling() -> None:
    _pause.active = time.monotonic()


def announce(message: str) -> None:
    """Say that compiling begins, unless that has been said of this pause."""
    with _pause.lock:
        _pause.end_if_quiet()
        known, _pause.announced = _pause.announced, True
        still_compiling()
    if not known:
        logging.getLogger("sppb").warning(message)


@contextmanager
def one_pause() -> Iterator[None]:
    """All compiling within this is one pause, with any just before it. What comes later is announced afresh."""
    with _pause.lock:
        _pause.end_if_quiet()
        _pause.depth += 1
    try:
        yield
    finally:
        with _pause.lock:
            _pause.depth -= 1
            _pause.announced &= _pause.depth > 0
