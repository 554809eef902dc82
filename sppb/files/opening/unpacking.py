"""Copying a stream to the disk, within the limit on size."""

import bz2
import gzip
import lzma
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sppb.support import limits

BLOCK = 2**22
# How to open each kind of stream, and the most times its size that it can unpack to.
COMPRESSIONS: dict[str, tuple[Callable[[Path], Any], float]] = {
    "gzip": (gzip.open, 1032),
    "xz": (lzma.open, 7100),
    "bzip2": (bz2.open, math.inf),
}


def check_unpacked(size: float) -> None:
    limits.check(size, limits.UNPACKED_BYTES, "bytes once unpacked", "Save only the columns needed, or use Parquet.")


def copy(stream: Any, target: Path | None, block_size: int = BLOCK) -> None:
    """Count the bytes as they come. Without a target they are only counted."""
    with open(target or os.devnull, "wb") as out:
        size = 0
        while block := stream.read(block_size):
            check_unpacked(size := size + len(block))
            out.write(block)


def unpack(open_stream: Callable[[], Any], target: Path, at_most: float, block_size: int = BLOCK) -> None:
    """A stream that could be too large is measured first, so that it never fills the disk."""
    for destination in [None, target] if at_most > limits.UNPACKED_BYTES else [target]:
        with open_stream() as stream:
            copy(stream, destination, block_size)


def decompress(file: Path, kind: str, target: Path) -> None:
    open_stream, ratio = COMPRESSIONS[kind]
    unpack(lambda: open_stream(file), target, file.stat().st_size * ratio)
