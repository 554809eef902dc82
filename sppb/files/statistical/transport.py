"""SAS transport files. The library reads rows up to the end of the file, whatever it finds there."""

import mmap
import re
from pathlib import Path

from sppb.files.opening.plain_file import Source, cut_short
from sppb.files.sheet import choose_sheet

RECORD = 80  # The file is made of records of this many bytes, and blanks fill the last one of each part.
MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}")


def _record(content: mmap.mmap, start: int, k: int) -> bytes:
    return content[start + k * RECORD : start + (k + 1) * RECORD]


def _member_name(content: mmap.mmap, start: int) -> str:
    longest = 32 if b"MEMBV8" in _record(content, start, 0) else 8
    return _record(content, start, 2)[8 : 8 + longest].decode("latin-1").strip()


def _row_length(content: mmap.mmap, start: int) -> int:
    """The sum of the variables' lengths, each of which is in bytes 4 and 5 of its description."""
    size, count = int(_record(content, start, 0)[74:78]), int(_record(content, start, 4)[53:58])
    first = start + 5 * RECORD
    return sum(int.from_bytes(content[place + 4 : place + 6]) for place in range(first, first + count * size, size))


def _is_whole(content: mmap.mmap, start: int, end: int) -> bool:
    """Whether a member ends where it should. Only version 8 states its number of rows."""
    header = ROWS.search(content, start, end)
    if header is None or header.start() + RECORD > end:
        return False
    length = end - header.start() - RECORD
    rows, left_over = divmod(length, max(_row_length(content, start), 1))
    stated = _record(content, header.start(), 0)[48:63].strip()
    if stated.isdigit() and int(stated):
        return rows >= int(stated)
    return length % RECORD == 0 and not content[end - left_over : end].strip(b" \0")


def one_member(source: Source) -> tuple[Path | bytes, str]:
    """The file, or a copy with only the data set that was asked for, and a hint that names the others."""
    with source.file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        size = len(content)
        if content[size - size % RECORD :] in (b"\n", b"\r\n", b"\x1a"):  # Added by a transfer as text.
            size -= size % RECORD
        starts = [found.start() for found in MEMBER.finditer(content) if found.start() % RECORD == 0]
        if not starts:
            raise cut_short(source.name)
        names = [_member_name(content, start) for start in starts]
        name, hint = choose_sheet(names, source.sheet, "data set")
        start, end = starts[names.index(name)], [*starts[1:], size][names.index(name)]
        # Files that were joined end to end repeat the library's header, of three records.
        if _record(content, end, -3).startswith(b"HEADER RECORD*******LIB"):
            end -= 3 * RECORD
        if not _is_whole(content, start, end):
            raise cut_short(source.name)
        if (start, end) == (starts[0], len(content)):
            return source.file, hint
        return content[: starts[0]] + content[start:end], hint
