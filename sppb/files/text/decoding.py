"""The encoding of a text file."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from sppb.support.errors import InputError

BLOCK = 2**18


def is_known(encoding: str) -> bool:
    """Whether Python has an encoding of text by this name."""
    try:
        b"    ".decode(encoding, "replace")
    except (LookupError, ValueError):
        return False
    return True


def checked_encoding(encoding: str) -> str:
    if not is_known(encoding):
        raise InputError(f"Unknown encoding {encoding!r}. Give `encoding=` a name such as utf-8 or cp1250.")
    return encoding


def _blocks(file: Path) -> Iterator[bytes]:
    """Each block runs on to the end of a line, so that it cuts no character of UTF-8 in two."""
    with file.open("rb") as stream:
        while block := stream.read(BLOCK):
            yield block if block.isascii() else block + stream.readline(BLOCK)


def encoding_of(file: Path, name: str) -> str:
    """UTF-16, UTF-8 or Windows-1252, the last two told apart by the first block that is not plain ASCII."""
    start = next(_blocks(file), b"")
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        sample, candidates = file.read_bytes(), ["utf_16"]
    elif start.count(0) > len(start) / 8:  # In UTF-16, each digit and separator has a byte of 0.
        sample, candidates = file.read_bytes(), ["utf_16_le", "utf_16_be"]
    elif sample := next((block for block in _blocks(file) if not block.isascii()), b""):
        candidates = ["utf_8", "cp1252"]
    else:
        return "utf_8"
    from charset_normalizer import from_bytes

    # A table is not prose, so no amount of digits and marks speaks against an encoding.
    matches = from_bytes(sample, cp_isolation=candidates, threshold=float("inf"), preemptive_behaviour=False)
    if (best := next((match for match in matches if match.encoding == "utf_8"), matches.best())) is None:
        raise InputError(
            f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV, or give its `encoding=`."
        )
    if best.encoding == "cp1252" and not file.read_bytes().decode("utf-8", "ignore").isascii():
        raise InputError(
            f"{name} seems to mix UTF-8 with another encoding, which would spell one label in two ways. Save it again "
            "in one, or give its `encoding=`."
        )
    return best.encoding
