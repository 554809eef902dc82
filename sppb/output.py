"""Writing files: whole or not at all, and never over the input."""

import os
import secrets
import stat
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sppb.errors import InputError


def same_file(first: Any, second: Any) -> bool:
    """Whether two paths lead to one file, through any links. "-" is standard input."""
    try:
        return os.path.samestat(os.stat(first), os.fstat(0) if str(second) == "-" else os.stat(second))
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_destination(path: Path, option: str, others: list[Any]) -> None:
    """Refuse, before any work is done, a path that cannot be written or that the run needs for something else."""
    if any(same_file(path, other) for other in others if other is not None):
        raise InputError(f"`{option}=` would overwrite {path}, which this run also uses. Choose another path.")
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists. Correct `{option}=`.")


def write_atomically(path: Any, write: Callable[[IO[bytes]], object]) -> None:
    """Have `write` fill a new file, and only then put that in place."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced, only written to.
            with target.open("wb") as file:
                write(file)
            return
        target = target.resolve()
        draft = target.with_name(f".{secrets.token_hex(8)}.sppb")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                write(file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
