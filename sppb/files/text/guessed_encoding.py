"""Finding the encoding of a text file."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from sppb.files.text.quotes import LINE_END

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
STRAY = re.compile("[\udc80-\udcff]")  # How Python's "surrogateescape" keeps a byte that it cannot decode.
STRAYS_AS_WINDOWS = "sppb-cp1252"


class Decoding(NamedTuple):
    """The arguments of `open`, and what the user should be told if they work."""

    encoding: str
    errors: str = "strict"
    doubt: str | None = None

    @property
    def is_utf8(self) -> bool:
        return self.errors == "strict" and codecs.lookup(self.encoding).name in ("utf-8", "utf-8-sig")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(STRAYS_AS_WINDOWS, _as_windows)


def sniff_encoding(start: bytes) -> str:
    """The encoding to try first on a file that starts so."""
    if marked := [name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)]:
        return marked[0]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def when_not_utf8(file: Path, name: str) -> Decoding:
    """How to read a file in which some bytes are not UTF-8: as Windows-1252, unless most of its accents are UTF-8."""
    content = file.read_bytes()
    readable = content.decode("utf-8", "ignore")
    if readable.isascii():
        return Decoding("cp1252")
    accents, strays = len(readable) - len(readable.encode("ascii", "ignore")), len(content) - len(readable.encode())
    text = content.decode("utf-8", "surrogateescape")
    mostly_utf8 = accents >= strays or content.startswith(codecs.BOM_UTF8)
    first = (STRAY if mostly_utf8 else re.compile("[^\0-\x7f\udc80-\udcff]")).search(text)
    line = len(LINE_END.findall(text, 0, first.start() if first else 0)) + 1
    if mostly_utf8:
        doubt = (
            f"{name} is in UTF-8, apart from {strays:,} byte{'s' * (strays > 1)} read as Windows-1252, starting on "
            f"line {line:,}. Check the text there, or give the `encoding=`."
        )
        return Decoding("utf-8", STRAYS_AS_WINDOWS, doubt)
    doubt = (
        f"{name} was read as Windows-1252, though some of it looks like UTF-8, starting on line {line:,}. Check the "
        "text there, or give the `encoding=`."
    )
    return Decoding("cp1252", doubt=doubt)
