"""Regular text, split into cells by Polars. It gives the table that the reader in `careful.py` would, or gives up."""

import io
from pathlib import Path
from typing import NamedTuple

import polars as pl

from sppb.files.sheet import Column
from sppb.files.text import regular
from sppb.files.text.bulk_columns import BulkColumn
from sppb.support import limits
from sppb.support.arrays import Ints


class Start(NamedTuple):
    """What the careful reader found at the top: the separator, the number of columns, and the first row's line."""

    separator: str
    width: int
    line: int


def read(content: Path | bytes, start: Start, chosen: dict[str, int]) -> tuple[dict[str, Column], Ints] | None:
    """The chosen columns of UTF-8 text, and the line of each row. None if the text is not regular."""
    with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as stream:
        is_row = regular.inspect(stream, start.line - 1, start.separator, start.width)
    if is_row is None:
        return None
    row_lines = is_row.nonzero()[0] + start.line
    limits.check_rows(len(row_lines))
    try:
        frame = pl.read_csv(
            content,
            has_header=False,
            separator=start.separator,
            skip_lines=start.line - 1,
            schema={f"column_{k + 1}": pl.String for k in range(start.width)},
            columns=(places := sorted(set(chosen.values()))),
            glob=False,
        )
    except (pl.exceptions.PolarsError, OSError):
        return None
    if len(frame) != len(is_row):
        return None
    cells = dict(zip(places, (frame if is_row.all() else frame.filter(is_row)).get_columns(), strict=True))
    return {name: BulkColumn(cells[k], start.separator) for name, k in chosen.items()}, row_lines
