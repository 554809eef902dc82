"""CSV and its relatives. Arrow splits the rows into cells of text, and finds any row with too few or too many."""

import codecs
import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow
import pyarrow.csv

from sppb.files.opening.plain_file import Source
from sppb.files.sheet import Batches, Column, Reader, Request, Sheet
from sppb.files.text import quotes
from sppb.files.text.decoding import checked_encoding, encoding_of
from sppb.files.text.layout import BLANK, is_blank, layout_of
from sppb.support import limits
from sppb.support.arrays import Bools, Ints
from sppb.support.errors import InputError

BLOCK = 2**21  # Bytes that are split at once. A row must fit in a block, and Arrow reads 32 blocks ahead.


class Misfit(NamedTuple):
    """A row with another number of cells than the rest. `place` counts the rows below the header, from 0."""

    place: int
    cells: int
    is_blank: bool
    spans_lines: bool


def _blank_rows(frame: pl.DataFrame) -> Bools:
    """Whether each row has nothing in these columns. A visible first character rules out nearly every row at once."""
    is_blank = np.ones(len(frame), np.bool_)
    for cells in frame:
        if not is_blank.any():
            break
        is_blank &= ~((cells >= "!") & (cells <= "~")).fill_null(False).to_numpy()
        rows = np.flatnonzero(is_blank)
        is_blank[rows] = (cells.gather(rows).str.strip_chars(BLANK).fill_null("") == "").to_numpy()
    return is_blank


class Text:
    """A text file whose layout is known."""

    def __init__(self, source: Source, request: Request) -> None:
        self.name, self._file = source.name, source.file
        self._encoding = checked_encoding(request.encoding) if request.encoding else encoding_of(source.file, self.name)
        with source.file.open(encoding=self._encoding, newline="") as stream:
            self.layout = layout_of(stream, self.name, request)
        header = self.layout.header
        quotes.check_row(header.cells, header.first_line, self.layout, self.name)

    @cached_property
    def _rewritten(self) -> bytes | None:
        """The text as Arrow needs it, in UTF-8 and with no spaces before a quote. None if the file is so already."""
        if codecs.lookup(self._encoding).name in ("utf-8", "utf-8-sig") and not self.layout.is_padded:
            return None
        text = self._file.read_bytes().decode(self._encoding)
        if self.layout.is_padded:
            padding = rf"^ +|(?<! ) +(?=\r?$)|({re.escape(self.layout.separator)}) +"
            text = re.sub(rf'("[^"\n]*")|{padding}', r"\1\2", text, flags=re.MULTILINE)
        return text.encode()

    def _opened(self) -> Any:
        return pyarrow.OSFile(str(self._file)) if self._rewritten is None else pyarrow.BufferReader(self._rewritten)

    @cached_property
    def _has_quotes(self) -> bool:
        with self._opened() as stream:
            return quotes.has_quotes(stream)

    def _split(self, places: list[int], kind: str, misfits: list[Misfit]) -> Iterator[pl.DataFrame]:
        """Some columns of the rows below the header, a block at a time, up to the first misfit that is not blank."""
        separator, above = self.layout.separator, self.layout.header.last_line
        names, chosen = [str(place) for place in range(self.layout.width)], [str(place) for place in places]

        def set_aside(row: Any) -> str:
            if not misfits or misfits[-1].is_blank:
                is_empty = is_blank(row.text.replace('""', "").split(separator))
                misfits.append(Misfit(row.number - above - 1, row.actual_columns, is_empty, "\n" in row.text))
            # Without quotes each row is a line, so the rows above are not needed to say where the fault is.
            return "skip" if misfits[-1].is_blank or self._has_quotes else "error"

        reading = pyarrow.csv.ReadOptions(column_names=names, skip_rows=above, block_size=BLOCK, use_threads=False)
        parsing = pyarrow.csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        )
        converting = pyarrow.csv.ConvertOptions(
            include_columns=chosen, column_types=dict.fromkeys(chosen, kind), null_values=[""], strings_can_be_null=True
        )
        size = 0
        try:
            with pyarrow.csv.open_csv(self._opened(), reading, parsing, converting) as batches:
                for batch in batches:
                    limits.check_rows(size := size + len(batch))
                    yield pl.DataFrame(batch)
                    if misfits and not misfits[-1].is_blank and misfits[-1].place < size + len(misfits):
                        return
        except pyarrow.ArrowInvalid as error:
            if misfits and not misfits[-1].is_blank and not self._has_quotes:
                raise self._wrong_width(above + misfits[-1].place + 1, misfits[-1].cells) from error
            if "straddl" in str(error):  # The next row is longer than a block.
                raise quotes.never_closed(self.name, above + size + len(misfits) + 1) from error
            raise

    def _wrong_width(self, line: int, cells: int) -> InputError:
        header = self.layout.header
        return InputError(
            f"{self.name} has {cells} cell{'s' * (cells > 1)} on line {line:,}, but {len(header.cells)} in its header "
            f"on line {header.first_line}. Correct or remove that line, or give the `separator=`."
        )

    def _inspect(self, has_breaks: bool) -> tuple[Ints, Bools]:
        """From all the columns, the line of each row and whether it is blank. A faulty row is an error."""
        misfits, blank, breaks, spanning = list[Misfit](), [np.empty(0, np.bool_)], [np.empty(0, np.int64)], []
        for frame in self._split(list(range(self.layout.width)), "string", misfits):
            count = pl.sum_horizontal(pl.all().str.count_matches(quotes.LINE_END.pattern)) if has_breaks else pl.lit(0)
            breaks.append(frame.with_columns(breaks=count)["breaks"].to_numpy())
            blank.append(_blank_rows(frame))
            spanning += frame.filter(breaks[-1] > 0).fill_null("").rows()

        places = [misfit.place for misfit in misfits]
        is_kept = np.ones(sum(map(len, breaks)) + len(misfits), np.bool_)
        is_kept[places] = False
        heights = np.ones(len(is_kept), np.int64)
        heights[is_kept] += np.concatenate(breaks)
        lines = self.layout.header.last_line + 1 + np.cumsum(heights) - heights

        fault = next((misfit for misfit in misfits if not misfit.is_blank), None)
        for row, line in zip(spanning, lines[heights > 1].tolist(), strict=True):
            if fault is None or line < lines[fault.place]:
                quotes.check_row(list(row), line, self.layout, self.name)
        if fault is not None:
            line = int(lines[fault.place])
            raise quotes.never_closed(self.name, line) if fault.spans_lines else self._wrong_width(line, fault.cells)
        return lines[is_kept], np.concatenate(blank)

    def _has_breaks(self, rows: int) -> bool:
        """Whether a cell may span lines: only a quoted one can, and then there are more lines than rows."""
        if not self._has_quotes:
            return False
        with self._opened() as stream:
            return quotes.count_lines(stream, self.layout.separator, self.name) != self.layout.header.last_line + rows

    def read(self, places: list[int]) -> Sheet:
        layout, misfits = self.layout, list[Misfit]()
        # The first column shows that a row is not blank. One beyond the header is a separator at the end of each line.
        beyond = list(range(len(layout.header.cells), layout.width))
        needed = sorted({0, *beyond, *places})
        frames = list(self._split(needed, "string", misfits)) if layout.has_rows else []
        frame = pl.concat(frames) if frames else pl.DataFrame(schema=dict.fromkeys(map(str, needed), pl.String))

        first = layout.header.last_line + 1
        lines: range | Ints = range(first, first + len(frame))
        has_breaks, is_row = self._has_breaks(len(frame) + len(misfits)), None
        if layout.has_rows and (misfits or has_breaks or _blank_rows(frame).any()):
            lines, is_blank = self._inspect(has_breaks)
            frame, lines = frame.filter(is_row := ~is_blank), lines[is_row]
        if beyond and len(overfull := np.flatnonzero(~_blank_rows(frame.select(map(str, beyond))))):
            raise self._wrong_width(lines[overfull[0]], layout.width)

        columns = [Column(frame[str(place)]) for place in places]
        separator = layout.separator if len(layout.header.cells) > 1 else ","
        return Sheet(columns, lines, "line", separator, layout.first_cells, partial(self._numbers, is_row))

    def _numbers(self, is_row: Bools | None, places: dict[str, int]) -> Batches:
        """Without commas between the cells, a point may mark thousands, and so only whole numbers are plain."""
        kind, seen, start = "float64" if self.layout.separator == "," else "int64", 0, 0
        try:
            for frame in self._split(list(places.values()), kind, []):
                own = frame if is_row is None else frame.filter(is_row[seen : seen + len(frame)])
                own.columns = list(places)
                yield start, own
                seen, start = seen + len(frame), start + len(own)
        except pyarrow.ArrowInvalid:
            yield None


def open_table(source: Source, request: Request) -> Reader:
    text = Text(source, request)
    return Reader(text.layout.header.cells, text.read)
