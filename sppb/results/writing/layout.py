"""A table as it is shown. The printed table, the workbook and the report are all written from one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sppb.results.writing.display import Cells, label_cells, p_value_cell, rounded
from sppb.support.columns import Objects

COUNT, ONE_DECIMAL, TWO_DECIMALS, THREE_DECIMALS, FOUR_DECIMALS = 300.0, 30.0, 3.0, 0.3, 0.03  # Precisions.
NOTE = "note"


class Column(NamedTuple):
    """One column. A value is a number, a text that stands as it is, or None for an empty cell.

    Attributes:
        steps: For numbers, the precision of each, of which three digits are shown.
        part: In print it joins the column before it: as the `NOTE` with its marks, or as a part such as "low".
        spell: Writes a number, given its precision.
    """

    title: str
    values: list[Any]
    steps: list[float] | None = None
    part: str | None = None
    spell: Callable[[float, float], str] = rounded

    @staticmethod
    def of_labels(title: str, labels: Objects) -> "Column":
        return Column(title, label_cells(labels).tolist())

    @staticmethod
    def of_numbers(title: str, numbers: Any, step: float) -> "Column":
        return Column(title, numbers.tolist(), [step] * len(numbers))

    @staticmethod
    def of_p_values(title: str, numbers: Any) -> "Column":
        return Column.of_numbers(title, numbers, FOUR_DECIMALS)._replace(spell=lambda p, _: p_value_cell(p))

    def with_nan_as(self, text: str | float | None) -> "Column":
        return self._replace(values=[value if value == value else text for value in self.values])

    def texts(self) -> list[str]:
        def text(value: Any, step: float) -> str:
            return value or "" if value is None or isinstance(value, str) else self.spell(value, step)

        return list(map(text, self.values, self.steps)) if self.steps else self.values


class Layout(NamedTuple):
    """Columns with the notes below them. `form` joins a figure and its parts in print."""

    columns: Sequence[Column]
    notes: list[str]
    form: str = "{}"

    def _joined(self, figure: str, *parts: str) -> str:
        return self.form.format(figure, *parts) if parts and not {"", "NaN"} & set(parts) else figure

    def printed(self) -> list[tuple[Column, list[str], list[str]]]:
        """Each column that stands alone in print, with the text of its cells and their footnote marks."""
        groups: list[list[Column]] = []
        for column in self.columns:
            groups.append([*groups.pop(), column] if column.part else [column])
        found = []
        for first, *others in groups:
            marks = next((one.values for one in others if one.part == NOTE), [""] * len(first.values))
            parts = [one.texts() for one in others if one.part != NOTE]
            found.append((first, list(map(self._joined, first.texts(), *parts)) if parts else first.texts(), marks))
        return found

    def cells(self) -> Cells:
        """The text of each printed column, under its title. Spaces tell apart the titles that are the same."""
        cells: Cells = {}
        for column, texts, marks in self.printed():
            title = column.title
            while title in cells:
                title += " "
            cells[title] = list(map(with_mark, texts, marks))
        return cells


def with_mark(text: str, mark: str) -> str:
    return f"{text} [{mark}]" if mark else text


def footnotes(*remarks: Sequence[str | None] | Objects) -> tuple[list[str], list[str]]:
    """For some columns of remarks: the numbers that mark each row, and then the numbered notes."""
    numbers: dict[str, int] = {}
    marks = [
        ", ".join(str(numbers.setdefault(remark, len(numbers) + 1)) for remark in dict.fromkeys(row) if remark)
        for row in zip(*remarks, strict=True)
    ]
    return marks, [f"{number}: {note}" for note, number in numbers.items()]


def with_footnotes(columns: list[Column], *remarks: Sequence[str | None] | Objects) -> Layout:
    marks, notes = footnotes(*remarks)
    return Layout(columns + [Column("(note)", marks)] * bool(notes), notes)
