"""A result with a row for each domain, and columns for each level or indicator."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

from sppb.inference.estimates import Estimate
from sppb.results.reliability import SUPPRESSED, Flag, flag_text, grade_of
from sppb.results.writing import columns, display
from sppb.results.writing.display import Cells, Records
from sppb.results.writing.tables import Provenance, Table
from sppb.support.errors import InputError, unknown_name

MOST_DECIMALS = 8
PARTS: dict[str, Callable[[Estimate], float]] = {
    "standard_error": attrgetter("standard_error"),
    "margin_of_error": columns.margin_of_error,
    "low": attrgetter("low"),
    "high": attrgetter("high"),
}


class Beside(NamedTuple):
    """What stands beside an estimate: its numbers, the form of the whole cell, and the note that explains it."""

    parts: tuple[str, ...]
    form: str
    note: str

    def text(self, estimate: str, *others: str) -> str:
        return estimate if "NaN" in others else self.form.format(estimate, *others)

    def notes(self, level: float) -> list[str]:
        return [self.note.format(f"{100 * level:g}%")] if self.note else []


SHOWN = {
    "standard_error": Beside(("standard_error",), "{} ({})", "Standard errors are in parentheses."),
    "margin": Beside(("margin_of_error",), "{} ± {}", "A margin of error is half the width of the {} interval."),
    "interval": Beside(("low", "high"), "{} ({} to {})", "{} intervals are in parentheses."),
    "estimate": Beside((), "{}", ""),
}


def check_layout(show: Any, decimals: Any) -> None:
    if show not in SHOWN:
        raise InputError(unknown_name("choice for `show=`", show, SHOWN))
    is_whole = isinstance(decimals, numbers.Integral) and not isinstance(decimals, bool)
    if decimals is not None and not (is_whole and abs(decimals) <= MOST_DECIMALS):
        raise InputError(
            f"`decimals=` takes a whole number from −{MOST_DECIMALS} to {MOST_DECIMALS}, not {decimals!r}. With −2, "
            "figures are rounded to hundreds."
        )


def step_of(rows: Sequence[Estimate], decimals: int | None) -> float:
    """The precision that all the figures of a column share, of which `display.rounded` shows three digits."""
    if decimals is not None:
        return 3 * 10.0 ** (2 - decimals)
    sizes = [size for row in rows if 0 < (size := abs(row.figure.estimate)) < math.inf]
    largest = max(sizes, default=0.0)
    errors = (display.telling_error(r.standard_error, r.high - r.low, abs(r.figure.estimate) or largest) for r in rows)
    steps = [10 * error for error in errors if 0 < error < math.inf]
    return min(steps or [size / 10 for size in sizes] or [100.0])  # A census has no error.


def to_nearest(value: float, decimals: int | None) -> float:
    """Rounding to tens or hundreds changes the number. Any other rounding only changes how it is shown."""
    return value if decimals is None or decimals >= 0 else round(value * display.PAST_A_HALF, decimals) + 0.0


def remark_on(row: Estimate, flag: Flag) -> str | None:
    reason = None if grade_of(flag) == SUPPRESSED else row.figure.reason
    return "; ".join(filter(None, [reason, row.figure.warning])) or None


def footnotes_on(rows: Sequence[Estimate], flags: Sequence[Flag]) -> tuple[list[str], list[str]]:
    """The numbers that mark each row, and the numbered notes."""
    return display.footnotes([(flag_text(flag), remark_on(row, flag)) for row, flag in zip(rows, flags, strict=True)])


def with_mark(text: str, mark: str) -> str:
    return f"{text} [{mark}]" if mark else text


class Grid(NamedTuple):
    """Where each row of a result stands.

    Attributes:
        labels: What each line is about.
        figures: For each column of figures, the row of the result on each of its lines.
        sizes: The number of sampled rows behind each line.
    """

    labels: Records
    figures: dict[str, dict[int, int]]
    sizes: list[int]


def wide_grid(rows: Sequence[Estimate]) -> Grid:
    grid, lines = Grid([], {}, []), dict[tuple[Any, ...], int]()
    for k, heading in enumerate(row.heading for row in rows):
        is_term = heading.category is not None and heading.statistic.startswith("coefficient")
        labels = columns.naming_columns(heading, is_term)
        if (line := lines.setdefault(tuple(labels.values()), len(lines))) == len(grid.labels):
            grid.labels.append(labels)
            grid.sizes.append(0)
        name = columns.figure_name(replace(heading, category=None) if is_term else heading)
        grid.figures.setdefault(name, {})[line], grid.sizes[line] = k, max(grid.sizes[line], len(heading.rows))
    return grid


@dataclass(frozen=True, eq=False, repr=False)
class WideTable(Table):
    """Domains as rows, and levels or indicators as columns. The terms of a regression are rows too."""

    _rows: Sequence[Estimate]
    _flags: Sequence[Flag]
    _judged: bool
    _made: Provenance
    _level: float = 0.95
    _show: str = "standard_error"
    _decimals: int | None = None

    def _provenance(self) -> Provenance:
        return self._made

    @cached_property
    def _grid(self) -> Grid:
        return wide_grid(self._rows)

    @cached_property
    def _parts(self) -> dict[str, Callable[[Estimate], float]]:
        """A row's estimate and what stands beside it, each under the ending of its column's name."""
        return {"": attrgetter("figure.estimate")} | {f"_{part}": PARTS[part] for part in SHOWN[self._show].parts}

    def _steps(self) -> dict[str, float]:
        each = self._grid.figures.items()
        return {name: step_of([self._rows[k] for k in own.values()], self._decimals) for name, own in each}

    def _numbers(self, k: int | None) -> dict[str, float]:
        return {
            ending: math.nan if k is None else to_nearest(float(part(self._rows[k])), self._decimals)
            for ending, part in self._parts.items()
        }

    def to_dicts(self) -> Records:
        """The rows. Beside `P50` stand `P50_standard_error`, `P50_flag` under a rule, and any `P50_note`.

        In place of the first, a margin is `P50_margin_of_error`, and an interval is `P50_low` and `P50_high`.
        """
        grid, remarks = self._grid, list(map(remark_on, self._rows, self._flags))
        records: Records = [{} for _ in grid.labels]
        for name, own in grid.figures.items():
            is_noted = any(remarks[k] for k in own.values())
            for line, record in enumerate(records):
                k = own.get(line)
                record |= {name + ending: value for ending, value in self._numbers(k).items()}
                if self._judged:
                    record[f"{name}_flag"] = None if k is None else flag_text(self._flags[k])
                if is_noted:
                    record[f"{name}_note"] = None if k is None else remarks[k]
        lines = zip(grid.labels, records, grid.sizes, strict=True)
        return [columns.with_columns(labels, record | {"n": size}) for labels, record, size in lines]

    def _precisions(self, records: Records) -> list[dict[str, float]]:
        steps = {name + ending: step for name, step in self._steps().items() for ending in self._parts}
        return [steps] * len(records)

    def _cells(self) -> tuple[Cells, list[str]]:
        grid, steps, beside = self._grid, self._steps(), SHOWN[self._show]
        marks, notes = footnotes_on(self._rows, self._flags)

        def cell(k: int | None, step: float) -> str:
            if k is None:
                return ""
            text = beside.text(*(display.rounded(value, step) for value in self._numbers(k).values()))
            text = display.WITHHELD if grade_of(self._flags[k]) == SUPPRESSED else text
            return with_mark(text, marks[k])

        shown = [
            columns.with_columns(
                {key: display.label_cell(label) for key, label in labels.items()},
                {name: cell(own.get(line), steps[name]) for name, own in grid.figures.items()} | {"n": f"{size:,}"},
            )
            for line, (labels, size) in enumerate(zip(grid.labels, grid.sizes, strict=True))
        ]
        return {key: [line[key] for line in shown] for key in shown[0]}, [*beside.notes(self._level), *notes]
