"""A result with a row for each domain, and columns for each level or indicator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sppb.inference.estimates import Estimate
from sppb.results.reliability import SUPPRESSED, Flag, flag_text, grade_of
from sppb.results.writing import columns, display
from sppb.results.writing.display import Cells, Records
from sppb.results.writing.tables import Provenance, Table


@dataclass(frozen=True, eq=False, repr=False)
class WideTable(Table):
    """Domains as rows, and levels or indicators as columns. It prints each estimate with its standard error."""

    _rows: Sequence[Estimate]
    _flags: Sequence[Flag]
    _judged: bool
    _made: Provenance

    def _provenance(self) -> Provenance:
        return self._made

    def _grid(self) -> tuple[list[str], list[dict[str, int]]]:
        """The names of the figures, and for each domain the row of the result that holds each."""
        names = [columns.figure_name(row.heading) for row in self._rows]
        lines: dict[tuple[Any, ...], dict[str, int]] = {}
        for k, row in enumerate(self._rows):
            lines.setdefault((row.heading.variable, *row.heading.labels.values()), {})[names[k]] = k
        return list(dict.fromkeys(names)), list(lines.values())

    def _labels(self, line: dict[str, int]) -> dict[str, Any]:
        return columns.label_columns(self._rows[min(line.values())].heading)

    def _size(self, line: dict[str, int]) -> int:
        return max(len(self._rows[k].heading.rows) for k in line.values())

    def _note(self, k: int) -> str | None:
        figure = self._rows[k].figure
        remarks = [figure.reason if grade_of(self._flags[k]) != SUPPRESSED else None, figure.warning]
        return "; ".join(filter(None, remarks)) or None

    def to_dicts(self) -> Records:
        """The rows. Beside `P50` stand `P50_standard_error`, `P50_flag` under a rule, and any `P50_note`."""
        (names, lines), records = self._grid(), []
        noted = {name for line in lines for name, k in line.items() if self._note(k)}
        for line in lines:
            figures: dict[str, Any] = {}
            for name in names:
                k = line.get(name)
                figures[name] = math.nan if k is None else float(self._rows[k].figure.estimate)
                figures[f"{name}_standard_error"] = math.nan if k is None else self._rows[k].standard_error
                if self._judged:
                    figures[f"{name}_flag"] = None if k is None else flag_text(self._flags[k])
                if name in noted:
                    figures[f"{name}_note"] = None if k is None else self._note(k)
            records.append(columns.with_columns(self._labels(line), figures | {"n": self._size(line)}))
        return records

    def _precisions(self, records: Records) -> list[dict[str, float]]:
        steps = display.precisions(columns.brief_records(self._rows))
        return [
            {name + ending: steps[k] for name, k in line.items() for ending in ("", "_standard_error")}
            for line in self._grid()[1]
        ]

    def _cells(self) -> tuple[Cells, list[str]]:
        steps = display.precisions(columns.brief_records(self._rows))
        marks, notes = display.footnotes([(flag_text(flag), self._note(k)) for k, flag in enumerate(self._flags)])

        def cell(k: int) -> str:
            row = self._rows[k]
            estimate, error = (display.rounded(x, steps[k]) for x in (row.figure.estimate, row.standard_error))
            text = estimate if error == "NaN" else f"{estimate} ({error})"
            text = display.WITHHELD if grade_of(self._flags[k]) == SUPPRESSED else text
            return f"{text} [{marks[k]}]" if marks[k] else text

        names, lines = self._grid()
        shown = [
            columns.with_columns(
                {key: display.label_cell(label) for key, label in self._labels(line).items()},
                {name: cell(line[name]) if name in line else "" for name in names} | {"n": f"{self._size(line):,}"},
            )
            for line in lines
        ]
        return {key: [line[key] for line in shown] for key in shown[0]}, ["Standard errors are in parentheses.", *notes]
