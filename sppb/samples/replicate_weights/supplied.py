"""Replicate weights that are ready for use, wherever they are held."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sppb.samples.passes import Sums, Wanted, without_blanks
from sppb.samples.replicate_weights.description import SCALES, ReplicateWeights
from sppb.samples.table import name_rows
from sppb.support.arrays import Bools, Floats, Ints, marked
from sppb.support.blocks import run_blocks
from sppb.support.errors import InputError
from sppb.support.progress import Report

MUCH_MEMORY = 2**28  # Bytes. Holding more replicate weights is announced.


@dataclass(frozen=True, eq=False)
class StoredColumns:
    """Columns of whole weights or, with the `main` weights, of their multipliers."""

    columns: list[np.ndarray]
    main: Floats | None = None

    def __call__(self, r: int, rows: Any) -> np.ndarray:
        """The whole weights of one replicate in some rows."""
        weights = without_blanks(self.columns[r][rows])
        return weights if self.main is None else weights * self.main[rows]


@dataclass(frozen=True, eq=False)
class Streamed:
    """Replicate weights that stay in their file or their lazy table.

    Attributes:
        run: `run(sums, workers, report)` adds all of them to a pass. It returns False if they must be held instead.
        hold: Reads them all.
        main: The main weights that they multiply, if they are multipliers.
    """

    run: Callable[[Sums, int, Report], bool]
    hold: Callable[[], StoredColumns]
    main: Floats | None


class Supplied:
    """Replicate weights, with the variance formula of their description. They are never copied as a whole.

    Attributes:
        factors: What each replicate's squared error is multiplied by in the variance.
        about_mean: Errors are measured from the mean of the replicates, and not from the estimate.
        df: The degrees of freedom, if the user gave them.
        description: The method in words.
        gaps: For each row of the table, whether any of its weights is missing, and whether all of them are 0. They are
            known after the first pass.
        pending: Some rows, and a check of their weights that the first pass must make.
    """

    def __init__(self, described: ReplicateWeights, columns: StoredColumns | Streamed, count: int, size: int) -> None:
        if count < 2:
            raise InputError("A standard error needs at least two columns of replicate weights. Check `replicates=`.")
        usual = SCALES[described.method]
        scale = described.scale or (usual(count, described.rho or 0.0) if usual else 1.0)
        try:
            scales = np.ones(count) if described.scales is None else np.array(described.scales, np.float64)
        except (TypeError, ValueError):
            scales = np.empty(0)
        if scales.shape != (count,) or not ((scales >= 0) & (scales < np.inf)).all() or not scales.any():
            raise InputError(f"`scales=` needs a number, 0 or more, for each of the {count:,} replicates.")
        terms = [described.method, *([f"rho {described.rho:g}"] if described.rho else []), f"scale {scale:.6g}"]
        terms += ["a factor for each"] * (described.scales is not None) + [f"centred at the {described.centre}"]
        self.description = f"{count:,} replicate weights ({', '.join(terms)})"
        self.factors, self.about_mean, self.df = scale * scales, described.centre == "mean", described.df
        self._columns, self.size = columns, size
        self.gaps: tuple[Bools, Bools] | None = None
        self.pending: tuple[Ints, Callable[[Floats], None]] | None = None

    def multiply(self, factors: Floats) -> None:
        """Multiply the weights of each row of the table by a factor, before they are first used."""
        main = self._columns.main
        self._columns = replace(self._columns, main=factors if main is None else main * factors)

    def held(self) -> StoredColumns:
        """The weights in memory, from now on."""
        if isinstance(self._columns, Streamed):
            if (needed := 8 * self.size * len(self.factors)) > MUCH_MEMORY:
                notice = f"sppb needs all the replicate weights at once here, which takes up to {needed / 1e9:.1f} GB."
                logging.getLogger("sppb").warning(notice)
            self._columns = replace(self._columns.hold(), main=self._columns.main)
        return self._columns

    def _run(self, wanted: Wanted, workers: int, report: Report) -> Sums:
        if isinstance(streamed := self._columns, Streamed):
            if streamed.run(sums := Sums(wanted, len(self.factors), streamed.main), workers, report):
                return sums
        held = self.held()
        sums = Sums(wanted, len(self.factors), held.main)
        groups = sums.groups

        def add(k: int, stop: object) -> None:
            sums.add(0, groups[k], [held.columns[r] for r in groups[k]])

        run_blocks(add, len(groups), workers, report)
        return sums

    def sums(self, wanted: Wanted, workers: int = 1, report: Report = lambda done, total: None) -> Sums:
        """One pass. It keeps the wanted rows, and perhaps others."""
        pending = self.pending
        if pending:
            wanted = wanted._replace(rows=marked(np.append(wanted.rows, pending[0]), self.size).nonzero()[0])
        sums = self._run(wanted, workers, report)
        self.gaps = sums.blank, ~sums.nonzero
        if pending:
            pending[1](sums.kept[:, sums.wanted.rows.searchsorted(pending[0])].astype(np.float64))
            self.pending = None
        return sums

    def matrix(self, rows: Ints, kind: Any = np.float64) -> Floats:
        """The whole weights of some rows of the table, with a row for each replicate."""
        if not isinstance(self._columns, Streamed):
            return np.array([self._columns(r, rows) for r in range(len(self.factors))], kind)
        sums = self.sums(Wanted.only(marked(rows, self.size).nonzero()[0], self.size))
        return sums.kept[:, sums.wanted.rows.searchsorted(rows)].astype(kind, copy=False)

    def unchecked_matrix(self, rows: Ints) -> Floats:
        """The `matrix`, from a pass that leaves any check pending."""
        pending, self.pending = self.pending, None
        try:
            return self.matrix(rows)
        finally:
            self.pending = pending

    def known_gaps(self) -> tuple[Bools, Bools]:
        """The `gaps`, for which a pass is made if none has been."""
        if self.gaps is None:
            self.sums(Wanted.only(np.empty(0, np.int64), self.size))
        assert self.gaps is not None
        return self.gaps

    def blanks_in(self, rows: Ints) -> str | None:
        """What to tell the user, if any of some rows of the table lacks a replicate weight."""
        if not (blank := self.known_gaps()[0][rows]).any():
            return None
        return (
            f"a replicate weight is missing or infinite in {name_rows(rows[blank])}; leave those out with "
            "`where=` or, if a blank means that the row is not in that replicate, fill it in with 0"
        )


def stored(described: ReplicateWeights, columns: list[np.ndarray], main: Floats | None = None) -> Supplied:
    """Columns that hold whole weights or, with the table's `main` weights, multipliers."""
    return Supplied(described, StoredColumns(columns, main), len(columns), len(columns[0]) if columns else 0)
