"""What the tables of a study share: the study's own, its samples, its ranking of kernels, and the paper's figures."""

from dataclasses import dataclass

import numpy as np

from sppb.results.writing.columns import Named
from sppb.results.writing.display import Cells, Records
from sppb.results.writing.layout import ONE_DECIMAL, Column, Layout
from sppb.results.writing.tables import Provenance, Table

IN_BRACKETS = "Monte Carlo standard errors are in brackets."


def as_columns(records: Records) -> Named:
    return {name: np.fromiter((record[name] for record in records), object) for name in records[0]}


def _shown(records: Records, name: str) -> list[Column]:
    """A printed column. A percentage or a bias is followed by its Monte Carlo error."""
    title = name.replace("_two_tail_pct", " miss %").replace("_pct", " %")
    values = [record.get(name) for record in records]
    if name.endswith("_pct"):
        steps = [ONE_DECIMAL] * len(records)
    elif name.startswith("estimate_"):
        steps = [record["estimate_rmse"] for record in records]
    elif name == "seconds" or name.endswith("_length"):
        steps = [abs(record[name]) for record in records]
    else:
        return [Column(title, ["" if value is None or value != value else str(value) for value in values])]
    columns = [Column(title, values, steps)]
    if name.endswith(("_pct", "_bias")):
        columns.append(Column(title, [record.get(f"{name}_mcse") for record in records], steps, "standard_error"))
    return [column.with_nan_as(None) for column in columns]


def layout_of(records: Records, names: list[str], notes: list[str]) -> Layout:
    return Layout([column for name in names for column in _shown(records, name)], notes, "{} ({})")


class StudyTable(Table):
    """It prints below the first note of its provenance, since its rows name their own designs and methods."""

    _title = "Study"

    def _printed(self) -> tuple[list[str], Cells, list[str]]:
        layout = self._layout()
        return [self._provenance().notes[0]], layout.cells(), layout.notes

    def _records_with_run(self) -> Records:
        seed = self._provenance().seed
        return [record | {"seed": seed} for record in self.to_dicts()]


@dataclass(frozen=True, eq=False, repr=False)
class Report(StudyTable):
    """A further table of a study, with the columns that are saved and those that are printed."""

    _saved: Named
    _shown: Layout
    _made: Provenance

    def _columns(self) -> Named:
        return self._saved

    def _layout(self) -> Layout:
        return self._shown

    def _provenance(self) -> Provenance:
        return self._made
