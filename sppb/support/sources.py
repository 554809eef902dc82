"""Checksums of source files, by which stale machine code is told."""

import functools
import hashlib
from pathlib import Path


def checksum(*parts: str | bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else part.encode(errors="backslashreplace"))
        digest.update(b"\0")
    return digest.hexdigest()[:32]


@functools.cache
def source_checksum(file: str) -> str | None:
    try:
        return checksum(Path(file).read_bytes())
    except OSError:
        return None
