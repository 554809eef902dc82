"""Rows as CSV or JSON, to standard output or to a file, and messages to standard error."""

import csv
import enum
import io
import json
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sppb.results.display import Records, printable
from sppb.support.output import write_atomically

FLAGS = {"rng": "seed", "replicates": "replicate-weights"}
FLAGS |= {name: f"replicate-{name}" for name in ("scale", "scales", "centre", "df", "multipliers")}
FORMULA = re.compile(r"\s*[=+\-@＝＋－＠](?![0-9]+(\.[0-9]+)?$)")


class Format(enum.StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def tell(message: str) -> None:
    """Print to standard error, with each Python option spelled as its flag."""
    flagged = re.sub(r"`(\w+)=`", lambda match: "--" + FLAGS.get(match[1], match[1]).replace("_", "-"), message)
    print(printable(flagged), file=sys.stderr)


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" * bool(FORMULA.match(value)) + printable(value) if isinstance(value, str) else _finite(value)


def _as_csv(records: Records) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(_cell, records[0]), *(map(_cell, record.values()) for record in records)])
    return text.getvalue()


def _as_json(records: Records) -> str:
    return json.dumps([{key: _finite(value) for key, value in row.items()} for row in records], indent=2) + "\n"


def _redirect_as_utf8() -> None:
    """Data for a file or another program must not depend on the locale, whose code page may lack a label's letters."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


def emit(records: Records, table: Callable[[], str], form: Format | None, output: Path | None = None) -> None:
    """Write the rows. Without a format, the output's extension gives one, and otherwise it is a table."""
    form = form or Format.__members__.get(output.suffix.lower().lstrip(".") if output else "", Format.table)
    text = table() + "\n" if form is Format.table else _as_csv(records) if form is Format.csv else _as_json(records)
    if output is None or str(output) == "-":
        if form is not Format.table:
            _redirect_as_utf8()
        print(text, end="", flush=True)
    else:
        write_atomically(output, lambda file: file.write(text.encode(errors="backslashreplace")))
