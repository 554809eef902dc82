"""Replicate weights that stay in large files, and are read again for each pass."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from sppb.files.cells import without_codes
from sppb.files.conversion import WantedColumns, converted
from sppb.files.opening.plain_file import Source, blaming_the_file
from sppb.files.sheet import Column
from sppb.files.stacking import Stack
from sppb.samples.passes import Sums
from sppb.samples.streams import add_batch, changed
from sppb.support.progress import Report

LARGE = 2**24  # Bytes in all the files. Smaller ones are read whole.


def _state(source: Source) -> tuple[int, int, int] | None:
    try:
        found = source.file.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns, found.st_ino


class Watch:
    """Files as they were before anything was read from them."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._states = [(source, _state(source)) for source in sources]
        is_large = sum(state[0] for _, state in self._states if state) >= LARGE
        self.should_stream = is_large and all(source.kind in ("text", "parquet") for source in sources)

    def __enter__(self) -> None:
        for source, state in self._states:
            if _state(source) != state:
                raise changed(source.name)

    def __exit__(self, *error: object) -> None:
        self.__enter__()


class FileStream:
    """A `Stream` of the columns `names` of a stack whose other columns have been read."""

    def __init__(self, stack: Stack, names: list[str], asked: WantedColumns, watch: Watch) -> None:
        self.names, self.size = names, stack.size
        self._stack, self._asked, self._watch = stack, replace(asked, numbers=names), watch
        self._known: dict[str, pl.Series] = {}

    def columns(self, names: Sequence[Any]) -> dict[Any, Any]:
        """Some of the columns whole, by the usual rules."""
        if new := [name for name in dict.fromkeys(names) if name not in self._known]:
            with self._watch:
                pieces = self._stack.read(new)
            self._known |= {name: converted(pieces.pop(name), name, self._asked).cells for name in new}
        return {name: self._known[name] for name in names}

    def run(self, names: list[Any], sums: Sums, workers: int, report: Report) -> bool:
        """Add up the columns. Returns False at a cell that is no plain number, for which they must be read whole."""
        first, done = 0, 0
        with self._watch:
            for file, sheet in self._stack.sheets.items():
                assert sheet.batches is not None
                with blaming_the_file(file.name):
                    for batch in sheet.batches({name: file.names.place(name) for name in names}):
                        if batch is None or not all(kind.is_numeric() for kind in batch[1].dtypes):
                            return False
                        start, frame = batch[0], self._without_codes(batch[1])
                        is_inside = start + len(frame) <= len(sheet.lines)
                        if not is_inside or not add_batch(sums, first + start, frame, names, workers):
                            return False
                        report(done := done + len(frame) * frame.width, self.size * len(names))
                first += len(sheet.lines)
        return done == self.size * len(names)

    def _without_codes(self, frame: pl.DataFrame) -> pl.DataFrame:
        if not self._asked.missing:
            return frame
        return frame.with_columns(without_codes(Column(one), self._asked.codes(one.name)) for one in frame)
