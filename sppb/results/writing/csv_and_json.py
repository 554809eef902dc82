"""Rows as CSV or JSON, in full precision."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from sppb.results.writing.display import Records, printable

FORMULA = re.compile(r"\s*[=+\-@＝＋－＠](?![0-9]+(\.[0-9]+)?$)")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


@lru_cache(maxsize=256)
def _text(value: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" * bool(FORMULA.match(value)) + printable(value)


def _cells(values: Iterable[Any]) -> list[Any]:
    return [
        _text(v) if isinstance(v, str) else None if isinstance(v, float) and not math.isfinite(v) else v for v in values
    ]


def as_csv(records: Records) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_cells(records[0]))
    writer.writerows(_cells(record.values()) for record in records)
    return text.getvalue()


def as_json(records: Records) -> str:
    finite = [{key: _finite(value) for key, value in row.items()} for row in records]
    return json.dumps(finite, indent=2, default=str) + "\n"
