"""From a path or standard input to a plain file of a known format."""

import gzip
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sppb.files.formats import format_of
from sppb.support import limits
from sppb.support.errors import InputError, SppbError

BLOCK = 2**22
DEFLATE_RATIO = 1032  # No gzip stream unpacks to more than this many times its size.


def check_unpacked(size: float) -> None:
    limits.check(size, limits.UNPACKED_BYTES, "bytes once unpacked", "Save only the columns needed, or use Parquet.")


def cut_short(name: str) -> InputError:
    return InputError(f"{name} is cut short: it ends before its data do. Copy or download it again.")


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(32)


def _copy(stream: IO[bytes] | gzip.GzipFile, target: Path | None) -> None:
    with open(target or os.devnull, "wb") as out:
        size = 0
        while block := stream.read(BLOCK):
            check_unpacked(size := size + len(block))
            out.write(block)


def _unpack(file: Path, target: Path) -> None:
    # A file that could be too large is measured first, so that it never fills the disk.
    for destination in [None, target] if file.stat().st_size * DEFLATE_RATIO > limits.UNPACKED_BYTES else [target]:
        with gzip.open(file) as stream:
            _copy(stream, destination)


def _kind(file: Path, path: str | os.PathLike[str]) -> str:
    kind = format_of(file, Path(os.fspath(path).lower().removesuffix(".gz")).suffix)
    if kind == "zip":
        with zipfile.ZipFile(file) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()))
            is_workbook = any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())
        kind = "excel" if is_workbook else "archive"
    if kind == "archive":
        raise InputError(f"{path} is an archive. Unpack it first: only gzip is read directly.")
    if kind == "cport":
        raise InputError(f"{path} is from PROC CPORT, which only SAS reads. Save it as sas7bdat, or with XPORT.")
    return kind


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[Path, str]]:
    """A regular file with the unpacked content, and its format. Whatever fails in reading it becomes an InputError."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file is given by its path, not as {type(path).__name__}.")
    file, folder = Path(path).expanduser(), None
    try:
        if path == "-" or not file.is_file():  # A pipe can be read only once.
            folder = Path(tempfile.mkdtemp(prefix="sppb-"))
            with open(sys.stdin.fileno() if path == "-" else file, "rb", closefd=path != "-") as stream:
                _copy(stream, file := folder / "piped")
        if _start(file).startswith(b"\x1f\x8b"):
            folder = folder or Path(tempfile.mkdtemp(prefix="sppb-"))
            _unpack(file, folder / "unpacked")
            file = folder / "unpacked"
        yield file, _kind(file, path)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None)
        remedy = "Check the path." if reason else "It is damaged or cut short: copy or save it again."
        raise InputError(f"Cannot read {path}: {reason or error}. {remedy}") from error
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def blaming_the_file(name: str) -> Iterator[None]:
    """Readers raise errors of many kinds at a damaged file, and those written in Rust can panic."""
    try:
        yield
    except (SppbError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        about_text = isinstance(error, UnicodeError) or "encoding" in reason
        remedy = "Give its `encoding=`." if about_text else "It may be damaged or cut short: copy or save it again."
        raise InputError(f"Cannot read {name}: {reason}. {remedy}") from error
