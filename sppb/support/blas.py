"""Linear algebra on one thread. sppb shares out its own work, and a second pool of threads only competes with that."""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_held = threading.Lock()


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, and only the thread that set it can lift it. So one call at a time holds it."""
    with ExitStack() as stack:
        if _held.acquire(blocking=False):
            stack.callback(_held.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield
