"""Telling a file's format from its content."""

import re
from pathlib import Path

OPENING = 1024  # Bytes that are enough to tell every format.
# No header of a table in text starts with one of these.
MARKS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\xfd7zXZ\0": "xz",
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\xd0\xcf\x11\xe0": "excel",
    rb"<stata_dta><header>": "dta",
    rb"[\x66-\x73][\x01\x02]\x01": "dta",  # Before Stata 13: a format from 102 to 115, the byte order, and 1.
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\*\*COMPRESSED\*\* \*\*COMPRESSED": "cport",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"RD[XAB][23]\r?\n[XAB]\r?\n": "rda",
    # The format, 2 or 3. In text, the versions of R that wrote it and that can read it follow.
    rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n": "rds",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "archive",
}
# A column's name could start with one of these, so they count only in a file that is not text.
WEAK_MARKS = {b"PAR1": "parquet", b"$FL2": "sav", b"$FL3": "sav"}
NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19]")
PORTABLE = re.compile(rb"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ.{,200}SPSSPORT", re.DOTALL)


def suffix_of(name: str) -> str:
    """A name's suffix in lower case, before any that stands for compression."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix


def format_of_opening(opening: bytes) -> str:
    opening = opening[:OPENING]
    for mark, kind in MARKS.items():
        if re.match(mark, opening):
            return kind
    if opening[:4] in WEAK_MARKS and NOT_TEXT.search(opening):
        return WEAK_MARKS[opening[:4]]
    return "por" if PORTABLE.search(opening.translate(None, b"\r\n")) else "text"


def format_of(file: Path, suffix: str) -> str:
    """The format's name. The suffix only helps with a portable file in a character set other than ASCII."""
    with file.open("rb") as stream:
        kind = format_of_opening(stream.read(OPENING))
    return "por" if kind == "text" and suffix == ".por" else kind
