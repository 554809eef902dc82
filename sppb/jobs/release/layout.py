"""A release's table as columns with titles for readers, which the workbook and the report both show."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sppb.inference.estimates import Estimate
from sppb.jobs.release.keys import as_keys
from sppb.jobs.release.looks import Looks
from sppb.results.reliability import SUPPRESSED, grade_of
from sppb.results.result import Result
from sppb.results.wide import PARTS, SHOWN, footnotes_on, step_of, to_nearest, wide_grid
from sppb.results.writing import columns, display
from sppb.results.writing.tables import Table

TITLES = {
    "standard_error": "Standard error",
    "margin_of_error": "Margin of error",
    "low": "Lower limit",
    "high": "Upper limit",
    "n_domains": "Domains",
    "f": "F",
    "df_numerator": "Numerator df",
    "df_denominator": "Denominator df",
    "p_value": "p-value",
}
TEXT_TITLES = {"variable": "Variable", "category": "Category", "term": "Term", "statistic": "Figure", "(note)": "Note"}
COUNT, P_VALUE = 300.0, 0.03  # The precisions that show no decimal, and four.
TEST_STEPS = {"n_domains": COUNT, "f": 3.0, "df_numerator": COUNT, "df_denominator": 30.0, "p_value": P_VALUE}


class Column(NamedTuple):
    """Text, or numbers with the precision of each. In print, a column that has a `part` joins the one before it."""

    title: str
    values: list[Any]
    steps: list[float] | None = None
    part: str | None = None

    def texts(self) -> list[str]:
        def text(value: Any, step: float) -> str:
            if value is None or isinstance(value, str):
                return value or ""
            return display.p_value_cell(value) if self.title == TITLES["p_value"] else display.rounded(value, step)

        return list(map(text, self.values, self.steps)) if self.steps else self.values


class Layout(NamedTuple):
    """`subject` says what all the rows have in common, and `show` how the parts of a figure are joined in print."""

    columns: list[Column]
    subject: list[str]
    notes: list[str]
    show: str = "estimate"

    def printed(self) -> list[tuple[Column, list[str], list[str]]]:
        """Each column that stands alone in print, with the text of its cells and their footnote marks."""
        groups: list[list[Column]] = []
        for column in self.columns:
            groups.append([*groups.pop(), column] if column.part else [column])
        found = []
        for first, *others in groups:
            marks = next((one.values for one in others if one.part == "note"), [""] * len(first.values))
            parts = [first.texts(), *(one.texts() for one in others if one.part != "note")]
            cells = [
                SHOWN[self.show].text(*own) if all(own[1:]) and own[1:] else own[0] for own in zip(*parts, strict=True)
            ]
            found.append((first, cells, marks))
        return found


def _label_columns(labels: Sequence[dict[str, Any]]) -> tuple[list[Column], list[str]]:
    """The columns that name the lines. A study column that all of them share is named above the table instead."""
    each = {key: [display.label_cell(line.get(key, "")) for line in labels] for key in labels[0]}
    subject = each.pop("variable")[:1] if len(set(each["variable"])) == 1 and len(each) > 1 else []
    return [Column(TEXT_TITLES.get(key, key.removeprefix("by_")), texts) for key, texts in each.items()], subject


class _Figures:
    """The rows of a result, ready to be set in columns."""

    def __init__(self, result: Result, decimals: list[int | None]) -> None:
        self.rows, self.decimals, flags = result._rows, decimals, result._every_flag
        self._hidden = [grade_of(flag) == SUPPRESSED for flag in flags]
        self.marks, notes = footnotes_on(self.rows, flags)
        self.notes = [f"{display.WITHHELD}: withheld."] * any(self._hidden) + list(map(as_keys, notes))

    def step(self, places: Sequence[int]) -> float:
        return step_of([self.rows[k] for k in places], self.decimals[places[0]])

    def _values(self, places: Sequence[int | None], of: Callable[[Estimate], float]) -> list[Any]:
        values = [math.nan if k is None else to_nearest(float(of(self.rows[k])), self.decimals[k]) for k in places]
        return [None if math.isnan(value) else value for value in values]

    def estimates(self, title: str, places: Sequence[int | None], steps: list[float]) -> Column:
        values = self._values(places, lambda row: row.figure.estimate)
        hidden = (k is not None and self._hidden[k] for k in places)
        return Column(title, [display.WITHHELD if x else value for value, x in zip(values, hidden, strict=True)], steps)

    def part(self, part: str, places: Sequence[int | None], steps: list[float]) -> Column:
        return Column(TITLES[part], self._values(places, PARTS[part]), steps)


def _wide(figures: _Figures, looks: Looks, level: float) -> Layout:
    grid, show = wide_grid(figures.rows), looks.show or "standard_error"
    found, subject = _label_columns(grid.labels)
    for name, own in grid.figures.items():
        places = [own.get(line) for line in range(len(grid.labels))]
        steps = [figures.step(list(own.values()))] * len(places)
        found.append(figures.estimates(looks.name(name), places, steps))
        found += [figures.part(part, places, steps)._replace(part=part) for part in SHOWN[show].parts]
        if any(marks := ["" if k is None else figures.marks[k] for k in places]):
            found.append(Column("Note", marks, part="note"))
    found.append(Column("n", list(grid.sizes), [COUNT] * len(grid.sizes)))
    return Layout(found, subject, [*SHOWN[show].notes(level), *figures.notes], show)


def _long(figures: _Figures, looks: Looks, level: float) -> Layout:
    headings, alike = [row.heading for row in figures.rows], dict[tuple[Any, ...], list[int]]()
    has_categories, labels = any(heading.category for heading in headings), []
    for k, heading in enumerate(headings):
        name = columns.figure_name(replace(heading, category=None))
        labels.append(columns.naming_columns(heading, has_categories) | {"statistic": looks.name(name)})
        alike.setdefault((heading.variable, heading.statistic, figures.decimals[k]), []).append(k)
    found, subject = _label_columns(labels)
    if len(found) > 1 and len(set(found[-1].values)) == 1:
        subject.append(found.pop().values[0])
    step_at = {k: step for places in alike.values() for step in [figures.step(places)] for k in places}
    places, steps = range(len(headings)), [step_at[k] for k in range(len(headings))]
    parts = SHOWN[looks.show].parts if looks.show else ("standard_error", "low", "high")
    found += [figures.estimates("Estimate", places, steps), *(figures.part(part, places, steps) for part in parts)]
    if any("p_value" in heading.details for heading in headings):
        p_values = [p if (p := heading.details.get("p_value", math.nan)) == p else None for heading in headings]
        found.append(Column(TITLES["p_value"], p_values, [P_VALUE] * len(places)))
    found.append(Column("n", [len(heading.rows) for heading in headings], [COUNT] * len(places)))
    found += [Column("Note", figures.marks)] * any(figures.marks)
    notes = SHOWN["margin"].notes(level) * ("margin_of_error" in parts)
    notes += [f"The limits are those of the {100 * level:g}% interval."] * ("low" in parts)
    return Layout(found, subject, [*notes, *figures.notes])


def of_estimates(result: Result, decimals: list[int | None], looks: Looks) -> Layout:
    return (_wide if looks.is_wide else _long)(_Figures(result, decimals), looks, result.confidence_level)


def of_tests(tests: Table, looks: Looks) -> Layout:
    (cells, notes), records, found = tests._cells(), tests.to_dicts(), []
    for key, texts in cells.items():
        if key in TEST_STEPS and f"result_{key}" not in cells:
            values = [record[key] if record[key] == record[key] else None for record in records]
            found.append(Column(TITLES[key], values, [TEST_STEPS[key]] * len(values)))
        else:
            is_name = key in ("variable", "statistic", "term")
            found.append(
                Column(TEXT_TITLES.get(key, looks.name(key)), list(map(looks.name, texts)) if is_name else texts)
            )
    return Layout(found, [], notes)
