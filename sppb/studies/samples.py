"""What each method made of each sample."""

from dataclasses import dataclass

import numpy as np

from sppb.options import INTERVALS
from sppb.results.writing.columns import Named
from sppb.results.writing.layout import Column, Layout
from sppb.results.writing.tables import Provenance
from sppb.studies.measures import Cell
from sppb.studies.tables import StudyTable

PRINTED = ("estimate", "error", "standard_error")


def _rows(cell: Cell) -> Named:
    """A study keeps the estimate and the ends of each interval as distances from the true value."""
    figures, count = cell.figures, cell.method.samples
    naming = cell.naming() | cell.plan() | cell.domain() | {"true_value": cell.true_value}
    ends = [f"{kind}_{end}" for kind in INTERVALS for end in ("low", "high")]
    return {
        **{name: np.full(count, value, object) for name, value in naming.items()},
        "sample": np.arange(1, count + 1),
        "estimate": figures["error"] + cell.true_value,
        "error": figures["error"],
        "standard_error": np.sqrt(figures["mse"]),
        "mse": figures["mse"],
        **{name: figures[name] + cell.true_value for name in ends},
        "constant": figures["constant"],
        "warned": figures["warned"] == 1,
        "seconds": figures["seconds"],
    }


@dataclass(frozen=True, eq=False, repr=False)
class Samples(StudyTable):
    """The result of `Study.samples`: a row for each sample, in each row of the study's table."""

    _cells: list[Cell]
    _naming: list[str]
    _made: Provenance

    def __len__(self) -> int:
        return sum(cell.method.samples for cell in self._cells)

    def _columns(self) -> Named:
        parts = list(map(_rows, self._cells))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _layout(self) -> Layout:
        columns, kind = self._columns(), self._cells[0].scenario.intervals[0]
        steps = columns["standard_error"].tolist()
        texts = [
            Column(name, ["" if value is None else str(value) for value in columns[name].tolist()])
            for name in (*self._naming, "sample")
        ]
        names = (*PRINTED, f"{kind}_low", f"{kind}_high")
        return Layout(texts + [Column(name, columns[name].tolist(), steps) for name in names], [])

    def _provenance(self) -> Provenance:
        return self._made
