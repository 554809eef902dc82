"""Telling a file's format from its content."""

import re
from pathlib import Path

OPENING = 1024  # Bytes that are enough to tell every format.
# No header of a table in text starts with one of these.
MARKS = {
    rb"PK\x03\x04": "zip",
    rb"\xd0\xcf\x11\xe0": "excel",
    rb"<stata_dta><header>": "dta",
    rb"[\x66-\x73][\x01\x02]\x01": "dta",  # Before Stata 13: a format from 102 to 115, the byte order, and 1.
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\*\*COMPRESSED\*\* \*\*COMPRESSED": "cport",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"BZh[1-9]1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "archive",
}
# A column's name could start with one of these, so they count only in a file that is not text.
WEAK_MARKS = {b"PAR1": "parquet", b"$FL2": "sav", b"$FL3": "sav"}
NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19]")
PORTABLE = re.compile(rb"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ.{,200}SPSSPORT", re.DOTALL)


def format_of(file: Path, suffix: str) -> str:
    """The format's name. The suffix only helps with a portable file in a character set other than ASCII."""
    with file.open("rb") as stream:
        opening = stream.read(OPENING)
    for mark, kind in MARKS.items():
        if re.match(mark, opening):
            return kind
    if opening[:4] in WEAK_MARKS and NOT_TEXT.search(opening):
        return WEAK_MARKS[opening[:4]]
    if PORTABLE.search(opening.translate(None, b"\r\n")) or suffix == ".por":
        return "por"
    return "text"
