"""Tables to standard output or to a file, and messages to standard error."""

import enum
import io
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sppb.results.writing.csv_and_json import as_csv, as_json
from sppb.results.writing.display import Records, printable
from sppb.results.writing.tables import Table, check_format, format_of
from sppb.support.errors import OPTION, InputError

FLAGS = {"rng": "seed", "replicates": "replicate-weights"}
FLAGS |= {name: f"replicate-{name}" for name in ("scale", "scales", "centre", "df", "multipliers")}
FLAGS |= {name: f"imputed-{name}" for name in ("flag", "auxiliary")}


class Format(enum.StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class TableFormat(enum.StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"
    html = "html"
    xlsx = "xlsx"


def tell(message: str) -> None:
    """Print to standard error, with each Python option spelled as its flag."""
    flagged = OPTION.sub(lambda match: "--" + FLAGS.get(match[1], match[1]).replace("_", "-"), message)
    print(printable(flagged), file=sys.stderr)


def _redirect_as_utf8() -> None:
    """Data for a file or another program must not depend on the locale, whose code page may lack a label's letters."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


def _print(text: str, form: str) -> None:
    if form != "table":
        _redirect_as_utf8()
    print(text, end="", flush=True)


def emit(records: Records, table: Callable[[], str], form: Format | None) -> None:
    """Print rows that are no estimates."""
    text = as_csv(records) if form is Format.csv else as_json(records) if form is Format.json else table() + "\n"
    _print(text, form or "table")


def chosen_format(form: TableFormat | None, output: Path | None) -> str:
    """Without a format, the output's extension gives one, and otherwise it is a table."""
    name = str(form or (output and format_of(output)) or "table")
    if name == "xlsx" and (output is None or str(output) == "-"):
        raise InputError("A workbook cannot be printed. Name its file with `output=`.")
    if form is None and output is not None and output.suffix.lower() in (".xls", ".xlsm", ".ods"):
        raise InputError(f"A workbook is written as .xlsx, and not as {output.suffix}. Correct `output=`.")
    check_format(name)
    return name


def deliver(table: Table, form: str, output: Path | None) -> list[Table]:
    """Returns the table if its notes were printed."""
    if output is not None and str(output) != "-":
        table.save(output, form)
        return []
    _print(table._text(form), form)
    return [] if form in ("csv", "json") else [table]


@contextmanager
def warning_once() -> Iterator[list[Any]]:
    """Hold warnings back to the end, and then give those that are not among the notes of what was printed."""
    shown: list[Any] = []  # Tables and releases.
    try:
        with warnings.catch_warnings(record=True) as held:
            yield shown
    finally:
        notes = "\n".join(note for one in shown for note in one._notes()).casefold() if held else ""
        for message in dict.fromkeys(str(one.message) for one in held):
            # Before its gist may stand the table of a release, and after it the rows that it is about.
            if re.sub(r"^Table \d+( \(.*?\))?: |: \(.*|\.$", "", message).casefold() not in notes:
                tell(f"Warning: {message}")
