"""A result with a row for each domain, and columns for each level or indicator."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates, Figures
from sppb.inference.unknown_values import as_shown, reasons_of
from sppb.results.flags import flag_texts, is_suppressed
from sppb.results.long import least_in_group, telling_errors
from sppb.results.writing import display
from sppb.results.writing.columns import Named, figure_names, free_name, naming_columns, with_columns
from sppb.results.writing.layout import COUNT, NOTE, THREE_DECIMALS, Column, Layout, footnotes
from sppb.results.writing.tables import Provenance, Table
from sppb.support.arrays import Floats, Ints, one_per_group
from sppb.support.columns import Objects, for_distinct, numbered, text_where
from sppb.support.errors import InputError, unknown_name

MOST_DECIMALS = 8
BELOW_LIMIT = "below_limit"


class Beside(NamedTuple):
    """What stands beside an estimate: its numbers, the form of the whole cell, and the note that explains it."""

    parts: tuple[str, ...]
    form: str
    note: str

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


@np.errstate(over="ignore")
def shared_steps(figures: Figures, group: Ints, decimals: Objects) -> Floats:
    """For each row, the precision of its group, of which three digits are shown. It gives any `decimals` of the row."""
    of_errors = 10 * least_in_group(telling_errors(figures, group), group)
    of_sizes = least_in_group(np.abs(figures.estimate), group) / 10  # A census has no error.
    given = 3 * 10.0 ** (2 - decimals.astype(float))
    return np.select([given > 0, of_errors > 0, of_sizes > 0], [given, of_errors, of_sizes], 100.0)


def to_nearest(value: float, decimals: int | None) -> float:
    """Rounding to tens or hundreds changes the number. Any other rounding only changes how it is shown."""
    return value if decimals is None or decimals >= 0 else round(value * display.PAST_A_HALF, decimals) + 0.0


class Grid(NamedTuple):
    """Where each row of a result stands.

    Attributes:
        labels: What each line is about.
        column: For each row of the result, the number of its column of figures.
        figures: For each such column, the row of the result on each of its lines, or −1.
        sizes: The number of sampled rows behind each line.
    """

    labels: Named
    column: Ints
    figures: dict[str, Ints]
    sizes: Ints

    @staticmethod
    def of(headings: Headings) -> "Grid":
        of_terms = headings.has_categories and headings.statistic[0].startswith("coefficient")
        labels, names = naming_columns(headings, of_terms), figure_names(headings, not of_terms)
        line, column = numbered(*labels.values()), numbered(names)
        places, sizes = np.full((column.max() + 1, line.max() + 1), -1), np.zeros(line.max() + 1, np.int64)
        places[column, line] = np.arange(len(line))
        np.maximum.at(sizes, line, headings.n)
        labels = {name: one_per_group(values, line) for name, values in labels.items()}
        return Grid(labels, column, dict(zip(dict.fromkeys(names), places, strict=True)), sizes)


def _at(values: Any, places: Ints, blank: Any = None) -> Any:
    return np.where(places < 0, blank, values[places])


@dataclass(frozen=True, eq=False)
class Shown:
    """The rows of a result, with their flags and the decimals that the user wants of each, to be set in columns."""

    rows: Estimates
    flags: Objects
    decimals: Objects

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.rows.headings)

    @cached_property
    def hidden(self) -> Any:
        return is_suppressed(self.flags)

    @cached_property
    def remarks(self) -> Objects:
        """Each row's reason and warning. That it is suppressed is told by its flag."""
        reasons, warnings = text_where(~self.hidden, reasons_of(self.rows)), self.rows.figures.warning
        return for_distinct(lambda *both: "; ".join(filter(None, both)) or None, reasons, warnings)

    @cached_property
    def footnotes(self) -> tuple[list[str], list[str]]:
        """The numbers that mark each row, and the numbered notes."""
        return footnotes(flag_texts(self.flags), self.remarks)

    def steps(self, group: Ints) -> Floats:
        return shared_steps(self.rows.figures, group, self.decimals)

    def numbers(self, part: str) -> Floats:
        """The "estimate", or a part that stands beside it."""
        return np.array(list(map(to_nearest, getattr(self.rows.figures, part).tolist(), self.decimals)))

    def cells(self, part: str) -> Objects:
        """Those numbers, with a sign in place of each estimate that is withheld."""
        return np.where(
            self.hidden & (part == "estimate"), display.WITHHELD, as_shown(self.rows.figures, part, self.numbers(part))
        )

    def shares_below_limit(self, rows: Ints | slice = slice(None)) -> list[Column]:
        """A column with the share that is below the limit of detection, if there is such a limit."""
        shares = self.rows.headings.details.get(BELOW_LIMIT)
        return (
            [] if shares is None else [Column.of_numbers(BELOW_LIMIT, shares[rows], THREE_DECIMALS).with_nan_as(None)]
        )

    def wide(self, show: str, level: float, title: Callable[[str], str]) -> Layout:
        """The columns that follow the labels, without the footnotes. `title` gives that of a figure."""
        grid, beside, marks = self.grid, SHOWN[show], self.footnotes[0]
        cells = {part: self.cells(part) for part in ("estimate", *beside.parts)}
        found, steps, every_mark = [], self.steps(grid.column), np.array(marks, object)
        for name, places in grid.figures.items():
            own = [float(steps[places.max()])] * len(places)
            found.append(Column(title(name), _at(cells["estimate"], places).tolist(), own))
            found += [Column(part, _at(cells[part], places).tolist(), own, part) for part in beside.parts]
            if any(own_marks := _at(every_mark, places, "").tolist()):
                found.append(Column(NOTE, own_marks, part=NOTE))
        found += self.shares_below_limit(np.max(list(grid.figures.values()), axis=0))
        return Layout([*found, Column.of_numbers("n", grid.sizes, COUNT)], beside.notes(level), beside.form)


@dataclass(frozen=True, eq=False, repr=False)
class WideTable(Table):
    """Domains as rows, and levels or indicators as columns. The terms of a regression are rows too.

    In `to_dicts` and the data frames, beside `P50` stand `P50_standard_error`, `P50_flag` under a rule, and any
    `P50_note`. In place of the first, a margin is `P50_margin_of_error`, and an interval is `P50_low` and `P50_high`.
    """

    _shown: Shown
    _judged: bool
    _made: Provenance
    _level: float
    _show: str

    def _provenance(self) -> Provenance:
        return self._made

    @property
    def _parts(self) -> dict[str, str]:
        """A row's estimate and what stands beside it, each under the ending of its column's name."""
        return {"": "estimate"} | {f"_{part}": part for part in SHOWN[self._show].parts}

    def _columns(self) -> Named:
        shown, grid, flags = self._shown, self._shown.grid, flag_texts(self._shown.flags)
        numbers, found = {ending: shown.numbers(part) for ending, part in self._parts.items()}, Named()
        for name, places in grid.figures.items():
            found |= {name + ending: _at(values, places, np.nan) for ending, values in numbers.items()}
            if self._judged:
                found[f"{name}_flag"] = _at(flags, places)
            if any(remarks := _at(shown.remarks, places)):
                found[f"{name}_note"] = remarks
        if (shares := shown.rows.headings.details.get(BELOW_LIMIT)) is not None:
            found[BELOW_LIMIT] = shares[np.max(list(grid.figures.values()), axis=0)]
        return with_columns(grid.labels, found | {"n": grid.sizes})

    def _steps(self) -> dict[str, Any]:
        grid = self._shown.grid
        steps = self._shown.steps(grid.column)
        return {name + ending: steps[places.max()] for name, places in grid.figures.items() for ending in self._parts}

    def _layout(self) -> Layout:
        labels = self._shown.grid.labels
        layout = self._shown.wide(self._show, self._level, lambda name: free_name(name, labels))
        columns = [*(Column.of_labels(*one) for one in labels.items()), *layout.columns]
        return Layout(columns, layout.notes + self._shown.footnotes[1], layout.form)
