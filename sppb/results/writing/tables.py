"""What every table can become: text, a data frame, Markdown, LaTeX, HTML or a file."""

import math
from abc import ABC, abstractmethod
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sppb.results.writing import display
from sppb.results.writing.columns import Named, with_columns
from sppb.results.writing.display import Cells, Records
from sppb.results.writing.layout import Column, Layout
from sppb.support.arguments import checked
from sppb.support.errors import InputError, unknown_name
from sppb.support.optional import optional
from sppb.support.output import write_atomically
from sppb.version import __version__

FORMATS = ("table", "csv", "json", "markdown", "latex", "html", "xlsx")
EXTENSIONS = {"txt": "table", "md": "markdown", "tex": "latex", "htm": "html"} | {name: name for name in FORMATS[1:]}
LIBRARIES = {"markdown": "tabulate", "latex": "tabulate", "xlsx": "xlsxwriter"}


class Provenance(NamedTuple):
    """How a table was made.

    Attributes:
        design: The design in words.
        method: The method in words.
        seed: What repeats the run.
        notes: Further lines for the heading.
        subset: The `where` of the call in words, if it had one.
        method_name: The method in a word.
    """

    design: str
    method: str
    seed: int | None
    notes: tuple[str, ...]
    subset: str | None
    method_name: str

    @property
    def heading(self) -> list[str]:
        subset = [f"Subset: {self.subset}"] if self.subset else []
        return [f"Design: {self.design}", *subset, f"Method: {self.method}", *self.notes]

    @property
    def about(self) -> dict[str, Any]:
        facts = {"Design": self.design, "Subset": self.subset, "Method": self.method, "Version": f"sppb {__version__}"}
        notes = {f"Note {number}": note for number, note in enumerate(self.notes, 1)}
        seed = "not recorded" if self.seed is None else self.seed
        return {name: fact for name, fact in facts.items() if fact} | {"Seed": seed} | notes


def format_of(path: Any) -> str | None:
    return EXTENSIONS.get(Path(path).suffix.lower().lstrip("."))


def check_format(name: str) -> None:
    """Refuse a format that is unknown, or whose library is not installed."""
    if name not in FORMATS:
        raise InputError(unknown_name("`format=`", name, FORMATS))
    if name in LIBRARIES:
        optional(LIBRARIES[name], "tables")


def _records(columns: Named) -> Records:
    """Every NaN is the same object, so that the rows of equal tables are equal."""
    cells = (np.where(column != column, np.array(math.nan, object), column) for column in columns.values())
    rows = zip(*(column.tolist() for column in cells), strict=True)
    return list(map(dict, map(zip, repeat(columns), rows)))


class Table(ABC):
    """Rows of figures, with the ways to show and to save them."""

    _title = "Estimates"
    _ends_with_method = False  # Whether the last column of `to_dicts` is each row's method.

    @abstractmethod
    def _columns(self) -> Named:
        """All the columns, in full precision."""

    @abstractmethod
    def _layout(self) -> Layout:
        """The columns that are printed, and their footnotes."""

    @abstractmethod
    def _provenance(self) -> Provenance: ...

    def _steps(self) -> dict[str, Any]:
        """The precision of each column that a workbook shows rounded, or of each of its rows."""
        return {}

    def _sheet(self) -> list[Column]:
        steps = self._steps()
        return [
            Column(name, values.tolist(), np.broadcast_to(steps.get(name, 0.0), len(values)).tolist())
            for name, values in self._columns().items()
        ]

    def _printed(self) -> tuple[list[str], Cells, list[str]]:
        layout = self._layout()
        return self._provenance().heading, layout.cells(), layout.notes

    def _notes(self) -> list[str]:
        return self._provenance().heading + self._layout().notes

    def __repr__(self) -> str:
        return display.as_text(*self._printed())

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_dicts(self) -> Records:
        """A list of rows."""
        return _records(self._columns())

    def to_pandas(self) -> Any:
        return display.to_pandas(self._columns())

    def to_polars(self) -> Any:
        return display.to_polars(self._columns())

    def to_html(self) -> str:
        """The printed table, as a fragment of HTML."""
        return display.as_html(*self._printed())

    def to_markdown(self) -> str:
        """The printed table, as Markdown."""
        from sppb.results.writing.markup import as_markdown

        return as_markdown(*self._printed())

    def to_latex(self) -> str:
        """The printed table, as a `tabular` with its notes below it."""
        from sppb.results.writing.markup import as_latex

        return as_latex(*self._printed())

    @checked
    def to_excel(self, path: Any) -> None:
        """Write a workbook, whose second sheet states the design, the method, the version and the seed."""
        self.save(path, "xlsx")

    def _records_with_run(self) -> Records:
        """The rows with the design and the seed, which keep their place after `warning` whatever columns follow.

        Any subset, and then the method, come last.
        """
        columns, made = self._columns(), self._provenance()
        size = len(columns["variable"])

        def constant(**values: Any) -> Named:
            return {name: np.full(size, value, object) for name, value in values.items()}

        method = {"method": columns.popitem()[1]} if self._ends_with_method else constant(method=made.method_name)
        names = list(columns)
        first = {name: columns[name] for name in (names[: names.index("warning") + 1] if "warning" in names else names)}
        subset = constant(subset=made.subset) if made.subset else {}
        return _records(with_columns(first | constant(design=made.design, seed=made.seed) | columns, subset | method))

    def _text(self, format: str) -> str:
        if format in ("csv", "json"):
            from sppb.results.writing.csv_and_json import as_csv, as_json

            return (as_csv if format == "csv" else as_json)(self._records_with_run())
        ways = {"table": self.__repr__, "markdown": self.to_markdown, "latex": self.to_latex, "html": self.to_html}
        return ways[format]() + "\n"

    @checked
    def save(self, path: Any, format: str | None = None) -> None:
        """Write a file, which replaces any other only once it is whole.

        Args:
            path: Where. Its extension sets the format: .xlsx, .csv, .json, .md, .tex, .html or .txt.
            format: In place of that: "xlsx", "csv", "json", "markdown", "latex", "html" or "table".
        """
        if path is None:
            raise InputError("Give the path of the file to write.")
        if (format := format or format_of(path)) is None:
            raise InputError(f"{unknown_name('extension', Path(path).suffix[1:], EXTENSIONS)} Or set `format=`.")
        check_format(format)
        if format == "xlsx":
            from sppb.results.writing.workbook import as_workbook

            content = as_workbook(self._title, self._sheet(), self._provenance().about)
        else:
            start = '<!DOCTYPE html>\n<meta charset="utf-8">\n' if format == "html" else ""
            content = (start + self._text(format)).encode(errors="backslashreplace")
        write_atomically(path, lambda file: file.write(content))
