"""Rows as CSV or JSON, in full precision."""

import csv
import io
import json
import math
import re
from typing import Any

from sppb.results.writing.display import Records, printable

FORMULA = re.compile(r"\s*[=+\-@＝＋－＠](?![0-9]+(\.[0-9]+)?$)")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" * bool(FORMULA.match(value)) + printable(value) if isinstance(value, str) else _finite(value)


def as_csv(records: Records) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(_cell, records[0]), *(map(_cell, record.values()) for record in records)])
    return text.getvalue()


def as_json(records: Records) -> str:
    finite = [{key: _finite(value) for key, value in row.items()} for row in records]
    return json.dumps(finite, indent=2, default=str) + "\n"
