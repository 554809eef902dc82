"""From a path or standard input to a plain file of a known format."""

import bz2
import gzip
import lzma
import os
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import Any, BinaryIO, NamedTuple

from sppb.files.opening.archives import Archive
from sppb.files.opening.formats import format_of, suffix_of
from sppb.support import limits
from sppb.support.errors import InputError, SppbError

BLOCK = 2**22
COMPRESSIONS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
MOST_LAYERS = 5  # An archive can be made to hold itself.
WITH_SHEETS = ("excel", "xport", "rda")


class Source(NamedTuple):
    """A regular file, its name in messages, its format, and the part of it that is asked for.

    `inner` is what is left of a path that leads into the file. Once the file is unpacked, that is its `sheet`.
    `constants` are further columns that are the same in all its rows.
    """

    file: Path
    name: str
    kind: str = ""
    sheet: str | int | None = None
    inner: str | int | None = None
    constants: Mapping[str, str] = MappingProxyType({})


def cut_short(name: str) -> InputError:
    return InputError(f"{name} is cut short: it ends before its data do. Copy or download it again.")


def split_path(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file on the disk, and the rest of a path that leads into it, as survey.zip/people.csv does."""
    whole = Path(path)
    for start in [whole, *whole.parents]:
        if os.path.exists(start.expanduser()):
            if start == whole or start.expanduser().is_dir():
                break
            return start, whole.relative_to(start).as_posix()
    return whole, None


def _check_unpacked(size: int) -> None:
    limits.check(size, limits.UNPACKED_BYTES, "bytes once unpacked", "Save only the columns needed, or use Parquet.")


def _copy(stream: BinaryIO, target: Path) -> None:
    """The bytes are counted as they come, whatever size was declared."""
    with target.open("wb") as out:
        while block := stream.read(BLOCK):
            _check_unpacked(out.tell() + len(block))
            out.write(block)


def _kind(source: Source) -> str:
    kind = format_of(source.file, suffix_of(source.name))
    if kind == "zip":
        with zipfile.ZipFile(source.file) as archive:
            if any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
                _check_unpacked(sum(member.file_size for member in archive.infolist()))
                return "excel"
    if kind == "archive":
        raise InputError(
            f"{source.name} is an archive. Unpack it first: only zip, gzip, bzip2 and xz are read directly."
        )
    if kind == "cport":
        raise InputError(f"{source.name} is from PROC CPORT, which only SAS reads. Save it as sas7bdat, or with XPORT.")
    return kind


def is_archive(file: Path) -> bool:
    """Whether a file is a zip archive, and not a workbook."""
    return format_of(file, "") == "zip" and _kind(Source(file, str(file))) == "zip"


def _member(source: Source, target: Path) -> Source:
    """Unpack a file of an archive to `target`, whatever its own path says."""
    by_path = source.inner is not None
    with source.file.open("rb") as packed:
        archive = Archive(packed, source.name)
        path, rest = archive.choose(source.inner if by_path else source.sheet, by_path)
        with blaming_the_file(name := f"{source.name}/{path}"), archive.open(path) as stream:
            _check_unpacked(archive.entries[path].file_size)
            _copy(stream, target)
    return Source(target, name, sheet=source.sheet, inner=rest) if by_path else Source(target, name, sheet=rest)


def _decompressed(source: Source, kind: str, target: Path) -> Source:
    with COMPRESSIONS[kind](source.file) as stream:
        _copy(stream, target)
    return source._replace(file=target)


def _unpacked(source: Source, scratch: Callable[[], Path]) -> Source:
    """Take off each layer of compression or archive."""
    for layer in range(MOST_LAYERS + 1):
        kind, packed = _kind(source), source.file
        if kind != "zip" and kind not in COMPRESSIONS:
            return source._replace(kind=kind)
        source = _member(source, scratch()) if kind == "zip" else _decompressed(source, kind, scratch())
        if layer:
            packed.unlink()
    raise InputError(f"{source.name} is packed more than {MOST_LAYERS} times over. Unpack it first.")


def _with_sheet(source: Source) -> Source:
    if source.inner is not None:
        if source.kind not in WITH_SHEETS:
            raise InputError(f"{source.name} is no folder, archive or workbook, so it has no {source.inner!r}.")
        if source.sheet is not None:
            raise InputError(f"The path already names {source.inner!r} in {source.name}. Leave out `sheet=`.")
        return source._replace(sheet=source.inner, inner=None)
    if source.sheet is not None and source.kind not in WITH_SHEETS:
        raise InputError(f"{source.name} is not a workbook, so it has no sheets. Leave out `sheet=`.")
    return source


@contextmanager
def opened(path: str | os.PathLike[str], sheet: str | int | None = None) -> Iterator[Source]:
    """The unpacked content, for as long as the context lasts."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file is given by its path, not as {type(path).__name__}.")
    with ExitStack() as stack:

        def scratch() -> Path:
            folder = tempfile.TemporaryDirectory(prefix="sppb-", ignore_cleanup_errors=True)
            return Path(stack.enter_context(folder)) / "content"

        with blaming_the_file(str(path)):
            outer, inner = (Path(path), None) if path == "-" else split_path(path)
            name = "Standard input" if path == "-" else str(outer if inner else path)
            file = outer.expanduser()
            if path == "-" or not file.is_file():  # A pipe can be read only once.
                with open(sys.stdin.fileno() if path == "-" else file, "rb", closefd=path != "-") as stream:
                    _copy(stream, file := scratch())
            source = _unpacked(Source(file, name, sheet=sheet, inner=inner), scratch)
        yield _with_sheet(source)


@contextmanager
def blaming_the_file(name: str) -> Iterator[None]:
    """Readers raise errors of many kinds at a damaged file, and those written in Rust can panic."""
    try:
        yield
    except (SppbError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
        reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        about_text = isinstance(error, UnicodeError) or "encoding" in reason or "UTF8" in reason
        remedy = "Give its `encoding=`." if about_text else "It may be damaged or cut short: copy or save it again."
        raise InputError(f"Cannot read {name}: {reason}. {remedy}") from error
