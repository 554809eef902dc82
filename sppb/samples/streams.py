"""Columns that stay in a file or a lazy table until they are needed."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from sppb.samples.passes import Sums
from sppb.support.blocks import run_blocks
from sppb.support.errors import InputError
from sppb.support.progress import Report

BATCH_VALUES = 8_000_000


class Stream(Protocol):
    """Some columns of `size` rows, under their `names`."""

    names: list[Any]
    size: int

    def columns(self, names: Sequence[Any]) -> dict[Any, Any]:
        """Read some of them whole, and keep them."""

    def run(self, names: list[Any], sums: Sums, workers: int, report: Report) -> bool:
        """Add some columns to a pass, a batch of rows at a time. Returns False if they have to be read whole."""


def changed(name: str) -> InputError:
    return InputError(f"{name} has changed since it was first read. Run this again, when nothing is writing to it.")


def add_batch(sums: Sums, start: int, frame: Any, names: Sequence[Any], workers: int) -> bool:
    """Add the replicates that a Polars table has, from row `start` on. Returns False unless they all hold numbers."""
    held = set(frame.columns)
    groups = [group for group in sums.groups if names[group.start] in held]
    columns = {r: frame.get_column(names[r]) for group in groups for r in group}
    kinds = {column.dtype for column in columns.values()}
    if not all(kind.is_float() or (kind.is_integer() and "128" not in str(kind)) for kind in kinds):
        return False

    def add(k: int, stop: object) -> None:
        own, first = [columns[r] for r in groups[k]], 0
        for length in filter(None, own[0].chunk_lengths()):  # A chunk is handed over without a copy.
            sums.add(start + first, groups[k], [np.asarray(one.slice(first, length).to_numpy()) for one in own])
            first += length

    run_blocks(add, len(groups) if len(frame) else 0, workers, lambda done, total: None)
    return True
