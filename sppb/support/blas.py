"""Linear algebra on one thread. sppb shares out its own work, and a second pool of threads only competes with that."""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is the whole process's, so it is set by the first call that enters and lifted by the last to leave."""

    lock, calls, held = threading.Lock(), 0, ExitStack()


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _Limit.lock:
        if not _Limit.calls:
            _Limit.held.enter_context(_libraries().limit(limits=1))
        _Limit.calls += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.calls -= 1
            if not _Limit.calls:
                _Limit.held.close()
