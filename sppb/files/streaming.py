"""Replicate weights that stay in large files, and are read again for each pass."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from sppb.files.conversion import Columns, WantedColumns, converted
from sppb.files.opening.plain_file import Source, blaming_the_file
from sppb.files.sheet import Sheet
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

    def __init__(self, source: Source) -> None:
        self._states = [(part, _state(part)) for part in source.parts or [source]]
        self.is_large = sum(state[0] for _, state in self._states if state) >= LARGE

    def __enter__(self) -> None:
        for part, state in self._states:
            if _state(part) != state:
                raise changed(part.name)

    def __exit__(self, *error: object) -> None:
        self.__enter__()


def _already_read(sheet: Sheet, asked: WantedColumns, names: list[str]) -> Iterator[tuple[int, Any]]:
    import polars as pl

    yield 0, pl.DataFrame({name: converted(sheet, name, name, asked).array for name in names})


class FileStream:
    """A `Stream`. `read` reads some columns whole, by the usual rules. A part that cannot stream has read its own."""

    def __init__(
        self, sheets: dict[str, Sheet], asked: WantedColumns, watch: Watch, read: Callable[[list[str]], Columns]
    ) -> None:
        self.names = next(sheet.waiting.names for sheet in sheets.values() if sheet.waiting)
        self._parts = [
            (file, len(sheet.lines), sheet.waiting.batches if sheet.waiting else partial(_already_read, sheet, asked))
            for file, sheet in sheets.items()
            if len(sheet.lines)
        ]
        self.size = sum(size for _, size, _ in self._parts)
        self._asked, self._watch, self._read, self._known = asked, watch, read, dict[str, Any]()

    def columns(self, names: Sequence[Any]) -> dict[Any, Any]:
        if new := [name for name in names if name not in self._known]:
            with self._watch:
                self._known |= self._read(new)
        return {name: self._known[name] for name in names}

    def run(self, names: list[Any], sums: Sums, workers: int, report: Report) -> bool:
        from sppb.files.text.bulk_columns import without_codes

        first, done = 0, 0
        with self._watch:
            for file, size, batches in self._parts:
                with blaming_the_file(file):
                    for batch in batches(names):
                        if batch is None or not all(kind.is_numeric() for kind in batch[1].dtypes):
                            return False
                        start, frame = batch
                        if self._asked.missing:
                            frame = frame.with_columns(without_codes(one, self._asked.codes(one.name)) for one in frame)
                        if start + len(frame) > size or not add_batch(sums, first + start, frame, names, workers):
                            return False
                        report(done := done + len(frame) * frame.width, self.size * len(names))
                first += size
        return done == self.size * len(names)
