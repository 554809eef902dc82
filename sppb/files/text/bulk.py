"""Regular text, split into cells by Polars. It gives the table that the reader in `careful.py` would, or gives up."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import polars as pl

from sppb.files.cells import MISSING
from sppb.files.sheet import Sheet, Waiting
from sppb.files.text import regular
from sppb.files.text.bulk_columns import BulkColumn
from sppb.support import limits
from sppb.support.arrays import Bools

BLOCK = 2**23  # Bytes parsed at once.


class Start(NamedTuple):
    """What the careful reader found at the top: the separator, the number of columns, and the first row's line."""

    separator: str
    width: int
    line: int


def _opened(content: Path | bytes) -> BinaryIO:
    return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)


def _parsed(block: bytes, start: Start, places: list[int], kind: Any) -> pl.DataFrame | None:
    schema = {str(k): kind if k in places else pl.String for k in range(start.width)}
    gaps = list(MISSING) if kind == pl.Float64 else None
    try:
        return pl.read_csv(block, separator=start.separator, schema=schema, columns=places, null_values=gaps)
    except pl.exceptions.PolarsError:
        return None


def _frames(
    content: Path | bytes, start: Start, is_row: Bools, chosen: dict[str, int], kinds: list[Any]
) -> Iterator[tuple[int, pl.DataFrame] | None]:
    """Some columns a block at a time, each with its first row, or None if Polars fails. It never holds all the text.

    The cells get the first of some `kinds` that suits all of them so far.
    """
    places, lines, rows = sorted(set(chosen.values())), 0, 0
    header = start.separator.join(map(str, range(start.width))).encode() + b"\n"
    with _opened(content) as stream:
        for _ in range(start.line - 1):
            stream.readline()
        for block in regular.blocks(stream, BLOCK, header):
            while kinds and (frame := _parsed(block, start, places, kinds[0])) is None:
                kinds = kinds[1:]
            if frame is None or len(own := is_row[lines : (lines := lines + len(frame))]) < len(frame):
                break
            frame = frame if own.all() else frame.filter(own)
            frame = pl.DataFrame({name: frame[str(k)] for name, k in chosen.items()})
            yield rows, frame.rechunk() if kinds[0] == pl.String else frame
            rows += len(frame)
    if lines != len(is_row):
        yield None


def _numbers(content: Path | bytes, start: Start, is_row: Bools, later: dict[str, int], names: list[str]) -> Any:
    """Without commas between the cells, a point may mark thousands, and so only whole numbers are plain."""
    kinds = [pl.Int64, pl.Float64] if start.separator == "," else [pl.Int64]
    return _frames(content, start, is_row, {name: later[name] for name in names}, kinds)


def read(content: Path | bytes, start: Start, chosen: dict[str, int], later: dict[str, int]) -> Sheet | None:
    """The chosen columns of UTF-8 text, with the `later` ones waiting. None if the text is not regular."""
    with _opened(content) as stream:
        is_row = regular.inspect(stream, start.line - 1, start.separator, start.width)
    if is_row is None:
        return None
    row_lines = is_row.nonzero()[0] + start.line
    limits.check_rows(len(row_lines))
    frames = list(_frames(content, start, is_row, chosen, [pl.String]))
    if frames[-1] is None:
        return None
    cells = pl.concat([one[1] for one in frames if one], rechunk=False)
    waiting = Waiting(list(later), partial(_numbers, content, start, is_row, later)) if later else None
    return Sheet({name: BulkColumn(cells[name], start.separator) for name in chosen}, row_lines, waiting=waiting)
