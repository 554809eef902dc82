"""Any encoding that Python knows, for the statistical packages' files. Their library knows other names, and fewer."""

import codecs
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sppb.support.errors import InputError

Read = Callable[..., tuple[dict[str, Any], Any]]  # One of the library's readers, already given its file.
BYTES_AS_TEXT = "ISO-8859-1"  # It gives each byte the character of the same number.
PER_COLUMN = (
    "column_names",
    "variable_value_labels",
    "readstat_variable_types",
    "original_variable_types",
    "variable_storage_width",
)
PORTABLE_HEADER = re.compile(rb".{,700}?S\s*P\s*S\s*S\s*P\s*O\s*R\s*T", re.DOTALL)
FIRST_HALVES = bytes(byte if byte < 128 else ord("a") + byte // 16 for byte in range(256))
SECOND_HALVES = bytes(byte if byte < 128 else ord("A") + byte % 16 for byte in range(256))


def unknown_encoding(name: str) -> InputError:
    return InputError(f"Unknown encoding {name!r}. Give `encoding=` a name such as utf-8 or cp1250.")


def is_known(name: str) -> bool:
    """Whether Python has an encoding of text by this name."""
    try:
        b"    ".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True


def _each_text(convert: Callable[..., str], item: Any, *others: Any) -> Any:
    """Lists and mappings, with each text in them converted, together with those at the same place in the others."""
    if isinstance(item, str):
        return convert(item, *others)
    if isinstance(item, dict):
        return dict(_each_text(convert, list(item.items()), *(list(other.items()) for other in others)))
    if isinstance(item, list | tuple) or getattr(item, "dtype", None) == "O":
        return [_each_text(convert, *cells) for cells in zip(item, *others, strict=True)]
    return item


def _converted(convert: Callable[..., str], *readings: tuple[dict[str, Any], Any]) -> tuple[dict[str, Any], Any]:
    cells, abouts = zip(*readings, strict=True)
    convert = functools.cache(convert)
    for field in PER_COLUMN:
        setattr(abouts[0], field, _each_text(convert, *(getattr(about, field) for about in abouts)))
    return _each_text(convert, *cells), abouts[0]


def _decoded(text: str, encoding: str) -> str:
    # A package cuts text to the column's width, even within a character. An incremental decoder leaves that one out.
    return codecs.getincrementaldecoder(encoding)().decode(text.encode(BYTES_AS_TEXT))


def decoding(read: Read, encoding: str) -> Read:
    """The reader, for a file in this encoding."""
    if not is_known(encoding):
        return functools.partial(read, encoding=encoding)  # The library may know it.
    if b"name".decode(encoding, "replace") != "name":
        raise InputError(f"Stata, SPSS and SAS files are never in {encoding}. Leave out `encoding=`, or give another.")
    own_names: dict[str, str] = {}

    def decoded(usecols: list[str] | None = None, **options: Any) -> tuple[dict[str, Any], Any]:
        own = None if usecols is None else [own_names[name] for name in usecols]
        cells, about = read(encoding=BYTES_AS_TEXT, usecols=own, **options)
        own_names.update({_decoded(name, encoding): name for name in about.column_names})
        return _converted(lambda text: _decoded(text, encoding), (cells, about))

    return decoded


def _joined_halves(first: str, second: str) -> str:
    pairs = zip(first, second, strict=True)
    return "".join(a if a == b else chr(16 * (ord(a) - ord("a")) + ord(b) - ord("A")) for a, b in pairs)


def _is_utf8(content: bytes) -> bool:
    try:
        content.translate(None, b"\r\n").decode()
    except UnicodeError:
        return False
    return True


def portable(read_por: Read, file: Path, encoding: str | None, folder: Path) -> Read:
    """The reader of an SPSS portable file, which is taken to be in UTF-8 or Windows-1252 if no encoding is given.

    The library gives the same character for every byte outside ASCII, which would merge labels. So it reads two
    copies, in which a letter stands for the first half of each such byte, and for the second half.
    """
    if encoding and not is_known(encoding):
        raise unknown_encoding(encoding)
    content = file.read_bytes()
    header = PORTABLE_HEADER.match(content)
    if header is None or (body := content[header.end() :]).isascii():
        return functools.partial(read_por, str(file))
    chosen = encoding or ("utf-8" if _is_utf8(body) else "cp1252")
    copies = [folder / "first", folder / "second"]
    for copy, halves in zip(copies, (FIRST_HALVES, SECOND_HALVES), strict=True):
        copy.write_bytes(header[0] + body.translate(halves))

    def decoded(usecols: list[str] | None = None, **options: Any) -> tuple[dict[str, Any], Any]:
        readings = []
        for copy in copies:
            names = read_por(str(copy), **options | {"metadataonly": True, "disable_datetime_conversion": True})[1]
            own = None if usecols is None else [names.column_names[places[name]] for name in usecols]
            readings.append(read_por(str(copy), usecols=own, **options))
        cells, about = _converted(lambda *halves: _decoded(_joined_halves(*halves), chosen), *readings)
        if usecols is None:
            places.update({name: k for k, name in enumerate(about.column_names)})
        return cells, about

    places: dict[str, int] = {}
    return decoded
