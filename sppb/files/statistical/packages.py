"""Stata, SPSS and SAS files. Their declared missing values arrive as missing."""

import functools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from sppb.files import encodings
from sppb.files.encodings import Read
from sppb.files.opening.plain_file import blaming_the_file, cut_short
from sppb.files.precision import DOUBLE, SINGLE, Precision
from sppb.files.sheet import Code, Column, Request, Sheet, choose_columns, text_array
from sppb.files.statistical import stata, transport
from sppb.files.statistical.dates import date_text
from sppb.support import limits
from sppb.support.optional import optional


def _precision(about: Any, name: str, kind: str) -> Precision:
    if kind in ("sas7bdat", "xport"):
        size = about.variable_storage_width[name] or 8
        return Precision(size, "ibm cut" if kind == "xport" else "ieee cut") if size < 8 else DOUBLE
    return SINGLE if about.readstat_variable_types[name] == "float" else DOUBLE


def _value_labels(about: Any, name: str) -> dict[Code, str]:
    """Among numbers, a letter stands for one of Stata's missing values `.a` to `.z`."""
    labels: dict[Code, str] = {}
    for code, label in about.variable_value_labels.get(name, {}).items():
        if isinstance(code, str):
            labels[code.strip() if about.readstat_variable_types[name] == "string" else f".{code}"] = label.strip()
        elif code == code:
            labels[float(code)] = label.strip()
    return labels


def _column(cells: Any, about: Any, name: str, kind: str) -> Column:
    labels = _value_labels(about, name)
    if all(cell is None or isinstance(cell, float | int) for cell in cells):
        return Column(numbers=np.array(cells, np.float64), value_labels=labels, precision=_precision(about, name, kind))
    return Column(text_array(cell if cell == cell else None for cell in cells), value_labels=labels)


def _columns(read: Read, names: list[str], kind: str) -> dict[str, Column]:
    """The library gives up at a date out of range, so the columns are halved until that one is alone."""
    try:
        cells, about = read(usecols=names)
    except OverflowError:
        if half := len(names) // 2:
            return _columns(read, names[:half], kind) | _columns(read, names[half:], kind)
        (name,) = names
        cells, about = read(usecols=names, disable_datetime_conversion=True)
        stored, display_format = np.array(cells[name], np.float64).tolist(), about.original_variable_types[name]
        cells = {name: [date_text(cell, kind, display_format) if cell == cell else None for cell in stored]}
    return {name: _column(cells[name], about, name, kind) for name in names}


def _reader(file: Path, request: Request, folder: Path) -> Read:
    read = getattr(optional("pyreadstat", "files"), f"read_{request.kind}")
    read = functools.partial(read, output_format="dict")
    if request.kind == "por":
        return encodings.portable(read, file, request.encoding, folder)
    read = functools.partial(read, str(file))
    return encodings.decoding(read, request.encoding) if request.encoding else read


def _description(read: Read, request: Request) -> Any:
    try:
        return read(metadataonly=True, disable_datetime_conversion=True)[1]
    except Exception as error:
        if request.encoding and "unsupported character set" in str(error):
            raise encodings.unknown_encoding(request.encoding) from error
        raise


def load(file: Path, request: Request) -> Sheet:
    with blaming_the_file(request.name), tempfile.TemporaryDirectory(prefix="sppb-") as folder:
        hint = ""
        if request.kind == "xport":
            file, hint = transport.one_member(file, request, Path(folder))
        if request.kind == "dta" and not stata.is_whole(file):
            raise cut_short(request.name)
        read = _reader(file, request, Path(folder))
        about = _description(read, request)
        limits.check_rows(about.number_rows or 0)
        chosen = {name: about.column_names[k] for name, k in choose_columns(about.column_names, request, hint).items()}
        columns = _columns(read, list(dict.fromkeys(chosen.values())), request.kind)
    size = max(map(len, columns.values()), default=0)
    return Sheet({name: columns[own] for name, own in chosen.items()}, np.arange(1, size + 1))
