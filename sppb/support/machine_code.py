"""The disk cache of compiled functions, which passes over what is stale or damaged."""

import contextlib
import enum
import inspect
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from sppb.support import numba_internals, pauses
from sppb.support.sources import checksum, source_checksum

COMPILING = "sppb is compiling for this machine. Later runs will start at once."
COMPILING_IN_VAIN = "sppb is compiling, and has nowhere to keep the result. Set NUMBA_CACHE_DIR to a writable folder."


# All that machine code depends on besides the source. Each setup has files of its own, so that they can share a folder.
_SETUP = f"{sys.version} {numba.__version__} {np.__version__} {numba.config.BOUNDSCHECK} {numba.config.OPT}"
_OPTION_FILES = (__file__, numba_internals.__file__, str(Path(__file__).with_name("compiler.py")))
_OPTIONS_CHECKSUM = " ".join(str(source_checksum(file)) for file in _OPTION_FILES)


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that some code mentions, in its inner functions too."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for body in inner for name in _names(body))]


def _package(value: Any) -> str:
    name = value.__name__ if inspect.ismodule(value) else value.__module__
    return str(name).partition(".")[0]


def _mentioned(function: Any) -> list[Any]:
    """The values that a function takes from outside itself, as `NAME` or as `module.NAME` within its package."""
    names = list(dict.fromkeys(_names(function.__code__)))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += function.__defaults__ or ()
    opened = set()
    for value in values:  # The list grows, so that `package.module.NAME` is found too.
        if inspect.ismodule(value) and _package(value) == _package(function) and value not in opened:
            opened.add(value)
            values.extend(vars(value)[name] for name in names if name in vars(value))
    return values


def _ingredients(root: Any) -> Iterator[Any]:
    """A function, and all that Numba builds into its machine code: callees at any depth, constants and classes."""
    waiting, followed = [root], set()
    while waiting:
        value = waiting.pop()
        yield value
        if hasattr(value, "py_func") or (inspect.isfunction(value) and _package(value) == _package(root)):
            function = getattr(value, "py_func", value)
            if function not in followed:
                followed.add(function)
                waiting += _mentioned(function)
        elif isinstance(value, tuple):
            waiting += [type(value), *value]


def _describe(value: Any) -> str:
    """Text that is the same in every process, and changes with whatever compiled code can see of the value."""
    if hasattr(value, "py_func") or inspect.isfunction(value):
        function = getattr(value, "py_func", value)
        return f"{function.__qualname__} {source_checksum(function.__code__.co_filename)}"
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {checksum(value.tobytes())}"
    if isinstance(value, enum.EnumType):
        return repr(list(value.__members__.items()))
    if inspect.isclass(value):
        return f"{value} {getattr(value, '_fields', '')} {getattr(value, '_field_defaults', '')}"
    if isinstance(value, tuple):
        return f"{len(value)} items"
    return getattr(value, "__name__", None) or repr(value)


def _fingerprint(function: Any) -> str:
    """A checksum of the files that a function and its callees are written in, and of the constants that they use.

    Numba's own cache only notices edits to the function's own file, and so would run stale code after an upgrade.
    """
    return checksum(_OPTIONS_CHECKSUM, *(_describe(value) for value in _ingredients(function)))


def _cache_folders(source: Path) -> list[Path]:
    """Where the machine code of a source file may be kept, best first."""
    own = f"{source.parent.name}-{checksum(str(source.parent))[:16]}"
    chosen = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    personal = [Path(home, "sppb", own)] if os.path.isabs(home) else []
    return [*chosen, source.parent / "__pycache__", *personal]


def _writable(folder: Path) -> bool:
    """Whether files can be put in a folder, once it has been made."""
    nearest = next((place for place in (folder, *folder.parents) if os.path.lexists(place)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


class _DiskCache:
    """One function's machine code. A file starts with a checksum of its code and of the function's fingerprint.

    So a damaged file and a stale one are both passed over, and then replaced.
    """

    def __init__(self, function: Any) -> None:
        self._function = function

    def _files(self, variant: str) -> tuple[list[Path], Path | None]:
        """The files to try, and the one to write. Of the writable folders only the first is in use."""
        source = Path(os.path.abspath(self._function.__code__.co_filename))
        name = f"{source.stem}.{checksum(self._function.__qualname__, variant, _SETUP)}.nbc"
        readable, written = [], None
        for folder in _cache_folders(source):
            if not _writable(folder):
                readable.append(folder / name)
            elif written is None:
                written = folder / name
                readable.append(written)
        return readable, written

    def _seal(self, code: bytes) -> bytes:
        return checksum(_fingerprint(self._function), code).encode()

    def read(self, variant: str) -> bytes | None:
        readable, written = self._files(variant)
        for file in readable:
            with contextlib.suppress(OSError):
                seal, _, code = file.read_bytes().partition(b"\n")
                if seal == self._seal(code):
                    return code
        pauses.announce(COMPILING_IN_VAIN if written is None else COMPILING)
        return None

    def write(self, variant: str, code: bytes) -> None:
        pauses.still_compiling()
        _, file = self._files(variant)
        if file is None:
            return
        draft = file.with_name(f".{os.urandom(8).hex()}.nbc")
        with contextlib.suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(self._seal(code) + b"\n" + code)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)


def can_keep_code() -> bool:
    """Whether sppb's machine code has a folder to go to."""
    return any(_writable(folder) for folder in _cache_folders(Path(__file__).absolute()))


def _has_source(function: Any) -> bool:
    return source_checksum(function.__code__.co_filename) is not None


def keep_on_disk(function: Any, dispatcher: Any) -> None:
    """Cache one of sppb's own functions."""
    if is_jitted(dispatcher) and _has_source(function):
        numba_internals.keep_code_in(_DiskCache(function), dispatcher)
