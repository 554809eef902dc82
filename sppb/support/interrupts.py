"""Ctrl-C, made safe.

Compiled code calls back into Python to take its arguments and hand over its result. A signal that arrived meanwhile is
handled there, and Numba does not expect an exception: it can crash the process. So such a signal is sent again.
"""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

CALLED_BACK = ("numba.", "namedtuple_", "ctypes")


def _called_back(frame: FrameType | None) -> bool:
    frames = [caller for caller, _ in traceback.walk_stack(frame)]
    compiling = any(caller.f_code.co_name == "compile" for caller in frames)
    return not compiling and any(str(caller.f_globals.get("__name__")).startswith(CALLED_BACK) for caller in frames)


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this, Ctrl-C waits until compiled code has fully returned."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    sent_again: list[threading.Timer] = []

    def handle(number: int, frame: FrameType | None) -> None:
        if _called_back(frame):
            sent_again.append(threading.Timer(0.001, _thread.interrupt_main))
            sent_again[-1].start()
        else:
            usual(number, frame)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        for timer in sent_again:
            timer.join()
