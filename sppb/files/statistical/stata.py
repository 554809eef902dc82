"""Whether a Stata file is whole. Its value labels come last, and the library does not miss those that were cut off."""

import os
import struct
from pathlib import Path
from typing import IO

TAIL = 2**16  # Room for the padding that a transfer may have added.
NUMERIC_SIZES = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}  # Any other type is text of that many bytes.


def _skip_to_value_labels(stream: IO[bytes], release: int, order: str) -> None:
    """Step over the header, the descriptors and the rows of a file in the formats 111 to 115."""
    stream.seek(4)
    variables, rows = struct.unpack(f"{order}HI99x", stream.read(105))
    row_length = sum(NUMERIC_SIZES.get(kind, kind) for kind in stream.read(variables))
    name, sort_key, display_format, label_set, description = 33, 2, 49 if release >= 114 else 12, 33, 81
    stream.seek(variables * (name + sort_key + display_format + label_set + description) + sort_key, os.SEEK_CUR)
    while (expansion := struct.unpack(f"{order}BI", stream.read(5))) != (0, 0):
        stream.seek(expansion[1], os.SEEK_CUR)
    stream.seek(rows * row_length, os.SEEK_CUR)


def is_whole(file: Path) -> bool:
    size = file.stat().st_size
    with file.open("rb") as stream:
        release, byte_order = stream.read(2)
        if release == ord("<"):  # From Stata 13 on, a file is made of tags.
            stream.seek(max(size - TAIL, 0))
            return b"</stata_dta>" in stream.read()
        if release < 111:
            return True
        order = ">" if byte_order == 1 else "<"
        try:
            _skip_to_value_labels(stream, release, order)
            # Each table of labels starts with its length and its name. Nothing but padding may follow the last.
            while (opening := stream.read(40)).strip(b"\0\x1a\r\n"):
                stream.seek(struct.unpack(f"{order}I36x", opening)[0], os.SEEK_CUR)
        except struct.error:
            return False
        return stream.tell() <= size
