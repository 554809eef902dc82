"""Finding the data file in a zip archive, and unpacking it."""

import bz2
import copy
import lzma
import math
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from zipfile import ZIP_BZIP2, ZIP_DEFLATED, ZIP_LZMA, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from sppb.files.opening.formats import format_of_opening, suffix_of
from sppb.files.opening.unpacking import BLOCK, unpack
from sppb.support.errors import InputError, listing, unknown_name

DATA_SUFFIX = re.compile(
    r"\.(csv|[tp]sv|tab|dat|parquet|pq|xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt|xport|rds|rda|rdata|zip)"
)
OTHER_SUFFIX = re.compile(
    r"\.(pdf|docx?|pptx?|od[tp]|rtf|md|html?|xml|json|ya?ml|png|jpe?g|gif|svg|log|ini|db|r|rmd|py|do|dct|sas|sps|sas7bcat)"
)
HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)")
ABOUT_THE_DATA = re.compile(r"read.?me|code.?book|dictionary|^(licen[cs]e|citation|changelog|manifest)(\.|$)", re.I)
METHODS = (ZIP_STORED, ZIP_DEFLATED, ZIP_BZIP2, ZIP_LZMA)
OTHER_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "xz", 98: "PPMd"}
SMALL_BLOCK = 2**12  # zipfile unpacks all that it reads of an LZMA member at once.
GLIMPSE = 2**16


class Choice(NamedTuple):
    """A file of an archive, and what is left of the name that chose it: a sheet, or a file of an inner archive."""

    member: ZipInfo
    rest: str | int | None


def path_of(member: ZipInfo) -> str:
    return PurePosixPath(member.filename.replace("\\", "/")).as_posix().lstrip("/")


def _file_name(member: ZipInfo) -> str:
    return PurePosixPath(path_of(member)).name


@contextmanager
def _stream(archive: ZipFile, member: ZipInfo) -> Iterator[Any]:
    if member.compress_type != ZIP_BZIP2:
        with archive.open(member) as stream:
            yield stream
        return
    # zipfile would unpack gigabytes in one step. The packed bytes are a bzip2 stream, which has its own checksums.
    packed = copy.copy(member)
    packed.compress_type, packed.file_size = ZIP_STORED, member.compress_size
    del packed.CRC
    with archive.open(packed) as raw, bz2.open(raw) as stream:
        yield stream


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is damaged or cut short. Copy or download the archive again.")


@contextmanager
def _readable(member: ZipInfo, name: str) -> Iterator[None]:
    """Say why a member cannot be unpacked."""
    if member.flag_bits & 1:
        raise InputError(f"{name} is encrypted. Unpack it first, with its password.")
    if member.header_offset < 0:
        raise _damaged(name)
    if member.compress_type not in METHODS:
        method = OTHER_METHODS.get(member.compress_type, f"method {member.compress_type}")
        raise InputError(f"{name} is packed with {method}, which is not read directly. Unpack it first.")
    try:
        yield
    except NotImplementedError as error:
        raise InputError(f"{name} is packed in a way that is not read directly: {error}. Unpack it first.") from error
    except (BadZipFile, EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
        raise _damaged(name) from error


def _looks_like_data(archive: ZipFile, member: ZipInfo) -> bool:
    """Whether a file starts with a format's mark, or most of its first lines have the same number of separators."""
    try:
        with _readable(member, ""), _stream(archive, member) as stream:
            opening = stream.read(GLIMPSE)
    except InputError:
        return True  # It could be, and must not be passed over in silence.
    if format_of_opening(opening) != "text":
        return True
    lines = [line for line in re.sub(rb'"[^"\n]*"|\0', b"", opening).splitlines() if line.strip()]
    for separator in (b",", b";", b"\t", b"|"):
        counts = Counter(line.count(separator) for line in lines)
        if any(count and times >= max(2, 0.6 * len(lines)) for count, times in counts.items()):
            return True
    return False


def _files(archive: ZipFile) -> list[ZipInfo]:
    return [m for m in archive.infolist() if not m.filename.endswith(("/", "\\")) and not HIDDEN.search(path_of(m))]


def _data_files(archive: ZipFile, files: list[ZipInfo]) -> list[ZipInfo]:
    """The files that hold data. A read-me, a codebook or text of no clear shape counts only if there is no other."""
    possible = [member for member in files if not OTHER_SUFFIX.fullmatch(suffix_of(path_of(member)))]
    undescriptive = [member for member in possible if not ABOUT_THE_DATA.search(_file_name(member))]
    tables = [member for member in possible if DATA_SUFFIX.fullmatch(suffix_of(path_of(member)))]
    by_name = set(tables)
    likely = [member for member in undescriptive if member in by_name or _looks_like_data(archive, member)]
    return likely or list(dict.fromkeys([*undescriptive, *tables]))


def data_paths(archive: ZipFile) -> list[str]:
    return [path_of(member) for member in _data_files(archive, _files(archive))]


def _named(files: list[ZipInfo], wanted: str, name: str) -> Choice | None:
    """The file whose path, or else whose bare name, `wanted` starts with. An exact match wins."""
    parts = wanted.replace("\\", "/").split("/")
    for spelling in (path_of, _file_name):
        for fold in (str, str.casefold):
            for count in range(len(parts), 0, -1):
                start = fold("/".join(parts[:count]))
                found = [member for member in files if fold(spelling(member)) == start]
                if len(found) > 1:
                    paths = listing([path_of(member) for member in found])
                    raise InputError(f"{wanted!r} could be any of {paths} in {name}. Give its whole path there.")
                if found:
                    return Choice(found[0], "/".join(parts[count:]) or None)
    return None


def _as_a_sheet(data: list[ZipInfo], sheet: str) -> ZipInfo:
    """The data file with this name before its suffix, or at this place, counting from 1."""
    found = [member for member in data if _file_name(member).partition(".")[0].casefold() == sheet.casefold()]
    if len(found) == 1:
        return found[0]
    if not found and sheet.isdecimal() and 1 <= int(sheet) <= len(data):
        return data[int(sheet) - 1]
    raise InputError(unknown_name("file", sheet, map(path_of, data)))


def choose_member(archive: ZipFile, name: str, wanted: str | int | None, is_path: bool) -> Choice:
    """The file that is asked for, or else the only one with data.

    Unless `wanted` comes from the path, it may be meant for that only file, as the name of one of its sheets.
    """
    files = _files(archive)
    if wanted is not None and (choice := _named(files, str(wanted), name)):
        return choice
    data = _data_files(archive, files)
    paths = [path_of(member) for member in data]
    if not data:
        held = f"only {listing([path_of(member) for member in files])}" if files else "nothing"
        raise InputError(f"{name} has no data file: it holds {held}. Check that it is the right archive.")
    if is_path:
        raise InputError(f"In {name}: {unknown_name('file', wanted, paths)}")
    if len(data) == 1:
        return Choice(data[0], wanted)
    if wanted is None:
        how = "with `sheet=`" if name.startswith("Standard input") else f"as {name}/{paths[0]}"
        raise InputError(f"{name} holds several data files: {listing(paths, 20)}. Name one, {how}.")
    return Choice(_as_a_sheet(data, str(wanted)), None)


def extract(archive: ZipFile, member: ZipInfo, name: str, target: Path) -> None:
    """Unpack a member to `target`, whatever its own path says."""
    # zipfile stops at the declared size, and the checksum fails if there was more.
    at_most = math.inf if member.compress_type == ZIP_BZIP2 else member.file_size
    block_size = SMALL_BLOCK if member.compress_type == ZIP_LZMA else BLOCK
    with _readable(member, name):
        unpack(lambda: _stream(archive, member), target, at_most, block_size)
