"""Stata, SPSS and SAS files. Their declared missing values arrive as missing."""

import codecs
import functools
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sppb.files.opening.plain_file import Source, cut_short
from sppb.files.precision import DOUBLE, SINGLE, Precision
from sppb.files.sheet import Code, Column, Reader, Request, Sheet, number_series, text_series
from sppb.files.statistical import stata, transport
from sppb.files.text.decoding import checked_encoding
from sppb.support import limits
from sppb.support.errors import InputError
from sppb.support.optional import optional

BYTES_AS_TEXT = "ISO-8859-1"  # It gives each byte the character of the same number.
PORTABLE_HEADER = 464  # Characters, which end with a table of every character that the file could use.
Decode = Callable[[str], str]


def _decoder(encoding: str) -> Decode:
    """The library knows fewer encodings than Python, and by other names. So it hands over bytes, as text."""
    if b"name".decode(checked_encoding(encoding), "replace") != "name":
        raise InputError(f"Stata, SPSS and SAS files are never in {encoding}. Leave out `encoding=`, or give another.")
    # A package cuts text to the column's width, even within a character. An incremental decoder leaves that one out.
    return functools.cache(lambda text: codecs.getincrementaldecoder(encoding)().decode(text.encode(BYTES_AS_TEXT)))


def _precision(about: Any, name: str, kind: str) -> Precision:
    if kind in ("sas7bdat", "xport"):
        size = about.variable_storage_width[name] or 8
        return Precision(size, "ibm cut" if kind == "xport" else "ieee cut") if size < 8 else DOUBLE
    return SINGLE if about.readstat_variable_types[name] == "float" else DOUBLE


def _value_labels(about: Any, name: str, decode: Decode) -> dict[Code, str]:
    """Among numbers, a letter stands for one of Stata's missing values `.a` to `.z`."""
    labels: dict[Code, str] = {}
    for code, label in about.variable_value_labels.get(name, {}).items():
        if isinstance(code, str):
            is_text = about.readstat_variable_types[name] == "string"
            labels[decode(code).strip() if is_text else f".{code}"] = decode(label).strip()
        elif code == code:
            labels[float(code)] = decode(label).strip()
    return labels


def _column(cells: Any, about: Any, name: str, kind: str, decode: Decode) -> Column:
    labels = _value_labels(about, name, decode)
    if all(cell is None or isinstance(cell, float | int) for cell in cells):
        numbers = number_series(np.array(cells, np.float64))
        return Column(numbers, value_labels=labels, precision=_precision(about, name, kind))
    text = (None if cell is None or cell != cell else decode(str(cell)) for cell in cells)
    return Column(text_series(text), value_labels=labels)


def _checked_content(source: Source) -> tuple[Path | bytes, str]:
    """What the library should read, and a hint that names any other data sets. It misses the faults refused here."""
    if source.kind == "xport":
        return transport.one_member(source)
    if source.kind == "dta" and not stata.is_whole(source.file):
        raise cut_short(source.name)
    if source.kind == "por" and not source.file.read_bytes().translate(None, b"\r\n")[PORTABLE_HEADER:].isascii():
        # The library gives one character for all of them, which would merge labels.
        raise InputError(f"{source.name} has letters outside ASCII, which are lost in a portable file. Save it as sav.")
    return source.file, ""


def open_table(source: Source, request: Request) -> Reader:
    read_file = getattr(optional("pyreadstat", "files"), f"read_{source.kind}")
    decode = _decoder(request.encoding) if request.encoding else str
    options = {"encoding": BYTES_AS_TEXT} if request.encoding and source.kind != "por" else {}
    content, hint = _checked_content(source)

    def parsed(**part: Any) -> Any:
        file = str(content) if isinstance(content, Path) else io.BytesIO(content)
        return read_file(file, output_format="dict", **options, **part)

    description = parsed(metadataonly=True, disable_datetime_conversion=True)[1]
    limits.check_rows(description.number_rows or 0)

    def read(places: list[int]) -> Sheet:
        names = [description.column_names[place] for place in places]
        try:
            cells, about = parsed(usecols=names or description.column_names[:1])
        except OverflowError as error:
            raise InputError(
                f"{source.name} has a date outside the years 1 to 9999. Correct it, or read only the other columns."
            ) from error
        columns = [_column(cells[name], about, name, source.kind, decode) for name in names]
        return Sheet(columns, range(1, max(map(len, cells.values())) + 1))

    return Reader(list(map(decode, description.column_names)), read, hint)
