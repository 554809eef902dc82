"""Tables that are read on demand: a Polars LazyFrame, a DuckDB relation, an Arrow dataset or a Dask DataFrame.

Each reading is a query of its own, and two queries need not give the rows in one order. So each brings again the
few columns that are known already. If those come otherwise than before, the work starts again from that one reading.
"""

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.samples.passes import Sums
from sppb.samples.streams import BATCH_VALUES, add_batch, changed
from sppb.support.arrays import Ints, offsets
from sppb.support.forks import require_polars
from sppb.support.progress import Report

PARTITIONS_AT_ONCE = 16


class ReadAnew(Exception):
    """A lazy table gave its rows in another order, so whatever was made from the earlier ones must be made again."""


def library_of(data: Any) -> str | None:
    """The library of a lazy table, or None for any other."""
    package, name = type(data).__module__.lstrip("_").partition(".")[0], type(data).__name__
    kinds = {"polars": "LazyFrame", "duckdb": "Relation", "pyarrow": "Dataset"}
    if package in ("dask", "dask_expr"):
        return "dask" if hasattr(data, "columns") else None
    return package if package in kinds and name.endswith(kinds[package]) else None


def _as_polars(frame: Any) -> Any:
    import polars as pl

    if isinstance(frame, pl.DataFrame):
        return frame
    return pl.from_pandas(frame) if hasattr(frame, "iloc") else pl.from_arrow(frame)


def _hashes(frame: Any, names: Sequence[Any]) -> Ints:
    """A hash of each row of a Polars table in some columns, whatever type holds their text."""
    import polars as pl

    columns = [frame[name] if frame[name].dtype.is_numeric() else frame[name].cast(pl.String) for name in names]
    return pl.DataFrame(columns).hash_rows().to_numpy()


def _hold_the_same(old: Any, new: Any, name: Any) -> bool:
    """Whether a column of two Polars tables has the same cells in any order. Sums may differ by their rounding."""
    if not (old[name].dtype.is_float() and new[name].dtype.is_float()):
        return np.array_equal(np.sort(_hashes(old, [name])), np.sort(_hashes(new, [name])))
    before, now = (np.sort(frame[name].to_numpy()) for frame in (old, new))
    rounding = np.finfo(now.dtype).eps ** 0.5 * np.abs(now[np.isfinite(now)]).max(initial=0)
    return np.allclose(before, now, 0, rounding, equal_nan=True)


def _of_partition(partition: Any, names: list[Any], known: list[Any], hashes: Ints, *of_sums: Any) -> Sums | None:
    """A Dask worker's sums of one partition, or None if its rows are not those that were read before."""
    frame, sums = _as_polars(partition), Sums(*of_sums)
    is_added = np.array_equal(_hashes(frame, known), hashes) and add_batch(sums, 0, frame, names, 1)
    return sums.without_bins() if is_added else None


class LazyTable:
    """A `Stream` of all the table's columns."""

    def __init__(self, data: Any) -> None:
        require_polars("read a lazy table")
        self._data, self._library, self._lock = data, library_of(data), threading.Lock()
        self._known: dict[Any, Any] = {}
        self._hashes: Ints = np.empty(0, np.int64)
        self._as_polars: Any = None
        if self._library == "polars":
            import polars as pl

            self.names, self.size = data.collect_schema().names(), data.select(pl.len()).collect().item()
        elif self._library == "pyarrow":
            self.names, self.size = data.schema.names, data.count_rows()
        elif self._library == "dask":
            self._start = offsets(data.map_partitions(len).compute().tolist())
            self.names, self.size = list(data.columns), int(self._start[-1])
        else:
            self.names, self.size = list(data.columns), len(data)

    def _selected(self, names: list[Any]) -> Any:
        if self._library == "duckdb":
            return self._data.project(", ".join('"' + name.replace('"', '""') + '"' for name in names))
        if self._library == "polars":
            return self._data.select(names)
        return self._data[names] if self._library == "dask" else self._data.scanner(columns=names, batch_readahead=1)

    def _whole(self, names: list[Any]) -> Any:
        finish = {"polars": "collect", "duckdb": "pl", "pyarrow": "to_table", "dask": "compute"}[str(self._library)]
        frame = getattr(self._selected(names), finish)()
        return frame.reset_index(drop=True) if self._library == "dask" else frame

    def _read_with(self, new: list[Any]) -> None:
        """Read some more columns, and the known ones again."""
        known, names = [*self._known], [*self._known, *new]
        old, now = self._as_polars, _as_polars(native := self._whole(names))
        if len(now) != self.size:
            raise changed("The table")
        is_in_order = not known or np.array_equal(_hashes(now, known), self._hashes)
        if not is_in_order and not all(_hold_the_same(old, now, name) for name in known):
            raise changed("The table")
        self._known, self._as_polars, self._hashes = {name: native[name] for name in names}, now, _hashes(now, names)
        if not is_in_order:
            raise ReadAnew

    def columns(self, names: Sequence[Any]) -> dict[Any, Any]:
        with self._lock:
            if new := [name for name in dict.fromkeys(names) if name not in self._known]:
                self._read_with(new)
            return {name: self._known[name] for name in names}

    def _batches(self, names: list[Any]) -> Iterator[Any]:
        selected, rows = self._selected(names), max(BATCH_VALUES // len(names), 1)
        if self._library == "polars":
            return selected.collect_batches(chunk_size=rows, lazy=True)
        if self._library == "duckdb":
            return iter((getattr(selected, "to_arrow_reader", None) or selected.fetch_arrow_reader)(rows))
        return selected.to_batches()

    def _on_workers(self, names: list[Any], sums: Sums, report: Report) -> bool:
        import dask

        known, spans = [*self._known], [slice(*ends) for ends in pairwise(self._start.tolist())]
        partitions = self._selected([*dict.fromkeys([*known, *names])]).to_delayed()
        work = [(span, partition) for span, partition in zip(spans, partitions, strict=True) if span.stop > span.start]
        for first in range(0, len(work), PARTITIONS_AT_ONCE):
            some, task = work[first : first + PARTITIONS_AT_ONCE], dask.delayed(_of_partition)
            tasks = [
                task(
                    partition,
                    names,
                    known,
                    self._hashes[span],
                    *(dask.delayed(one, traverse=False) for one in sums.part(span)),
                )
                for span, partition in some
            ]
            for (span, _), part in zip(some, dask.compute(*tasks), strict=True):
                if part is None:
                    return False
                sums.merge(span, part)
            report(span.stop, self.size)
        return True

    def run(self, names: list[Any], sums: Sums, workers: int, report: Report) -> bool:
        if self._library == "dask":
            return self._on_workers(names, sums, report)
        start, known = 0, [*self._known]
        for frame in map(_as_polars, self._batches([*dict.fromkeys([*known, *names])])):
            is_same = np.array_equal(_hashes(frame, known), self._hashes[start : start + len(frame)])
            if not (is_same and add_batch(sums, start, frame, names, workers)):
                return False
            report(start := start + len(frame), self.size)
        return start == self.size
