"""Writing files: whole or not at all, and never over the input or a study. A stream is only ever added to."""

import io
import json
import os
import re
import secrets
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

from sppb.support.errors import InputError

DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
MOST_LINKS = 40
STUDY_FORMAT = "sppb-study"
STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _descriptor(path: Any) -> re.Match[str] | None:
    """The open file that a path such as /dev/stdout or /dev/fd/3 stands for, through any links."""
    path = os.fspath(path)
    for _ in range(MOST_LINKS):
        folder, name = os.path.split(path)
        folder = os.path.realpath(folder)
        path = os.path.join(folder, name)
        if (found := DESCRIPTOR.fullmatch(path)) or not os.path.islink(path):
            return found
        path = os.path.join(folder, os.readlink(path))
    return None


def _own_descriptor(path: Any) -> int | None:
    found = _descriptor(path)
    if found and (found["process"] is None or os.path.realpath("/proc/self") == f"/proc/{found['process']}"):
        return int(found["number"])
    return None


def is_stream(path: Any) -> bool:
    """Whether a path is a pipe, a device or a file that is already open. Those cannot be replaced or read back."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or _descriptor(path) is not None


def open_stream(path: Any) -> IO[bytes]:
    """Open a stream so that writing goes on after what it holds."""
    number = _own_descriptor(path)
    if number is None:
        return open(path, "ab")
    for printed in filter(None, (sys.stdout, sys.stderr)):
        printed.flush()
    # Opening the path anew would not move the position at which the shell, or this process, writes next.
    return open(number, "wb", closefd=False)


def same_file(first: Any, second: Any) -> bool:
    """Whether two paths lead to one file, through any links. "-" is standard input."""
    try:
        return os.path.samestat(os.stat(first), os.fstat(0) if str(second) == "-" else os.stat(second))
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def holds_study(path: Any) -> bool:
    """Whether a file begins as a saved study does, of any version and even if it is damaged."""
    start = json.dumps({"format": STUDY_FORMAT}).removesuffix("}").encode()
    if is_stream(path) or not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return file.read(len(start)) == start
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Choose another path.") from error


def check_destination(path: Path, option: str, others: list[Any]) -> None:
    """Refuse, before any work is done, a path that cannot be written or that the run needs for something else."""
    if (number := _own_descriptor(path)) is not None:
        try:
            os.write(number, b"")
        except (OSError, OverflowError) as error:
            raise InputError(f"Cannot write {path}: it is not open for writing. Correct `{option}=`.") from error
    holds_nothing = path.is_char_device() or path.is_socket()  # A terminal may be both the input and the output.
    if not holds_nothing and any(same_file(path, other) for other in others if other is not None):
        raise InputError(f"`{option}=` would overwrite {path}, which this run also uses. Choose another path.")
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists. Correct `{option}=`.")


@contextmanager
def _blaming(path: Any) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


class ReplacingTogether:
    """Within it, no file is replaced until all are whole. No draft is left, even if the process is told to stop."""

    def __enter__(self) -> dict[str, Path]:
        self.drafts, self._outer = dict[str, Path](), _TOGETHER.get()
        if self._outer:
            return self._outer.drafts
        is_main = threading.current_thread() is threading.main_thread()
        self._caught = [number for number in STOPS if is_main and signal.getsignal(number) == signal.SIG_DFL]
        for number in self._caught:
            signal.signal(number, self._stop)
        _TOGETHER.set(self)
        return self.drafts

    def _stop(self, number: int, frame: object) -> None:
        self.__exit__(SystemExit)
        signal.raise_signal(number)

    def __exit__(self, failure: Any, *details: Any) -> None:
        if self._outer:
            return
        try:
            for draft, target in () if failure else self.drafts.items():
                with _blaming(target):
                    os.replace(draft, target)
        finally:
            for draft in filter(os.path.exists, self.drafts):
                os.unlink(draft)
            for number in self._caught:
                signal.signal(number, signal.SIG_DFL)
            _TOGETHER.set(None)


_TOGETHER: ContextVar[ReplacingTogether | None] = ContextVar("together", default=None)


def write_atomically(path: Any, write: Callable[[IO[bytes]], object]) -> None:
    """Have `write` fill a new file, and only then put that in place."""
    if is_stream(path):
        write(whole := io.BytesIO())  # A PDF records positions, which must count from its own start.
        with _blaming(path), open_stream(path) as stream:
            stream.write(whole.getvalue())
        return
    if holds_study(path):
        raise InputError(f"{path} holds a saved study, and was left as it is. Choose another path.")
    with ReplacingTogether() as drafts, _blaming(path):
        target = Path(path).resolve()
        drafts[name := str(draft := target.with_name(f".{secrets.token_hex(8)}.sppb"))] = target
        try:
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                write(file)
                file.flush()
                os.fsync(file.fileno())
        except BaseException:
            # Polars ends on Ctrl-C, and Python then raises it again at the first Python function. So none is called.
            try:  # noqa: SIM105
                os.unlink(name)
            except FileNotFoundError:
                pass
            raise
