"""`--calibrate-to` and `--bounds`, as `Sample` takes them."""

import json
from pathlib import Path
from typing import Any

from sppb.jobs.arguments import known_totals, number_or_name
from sppb.support.errors import InputError

EXAMPLE = '{"sex": {"f": 510, "m": 490}, "age": 41000, "wage": {"quantiles": {"0.5": 31000}}}'


def totals_file(given: str | None) -> str | None:
    return None if given is None or given.lstrip().startswith("{") else given


def parse_totals(given: str | None) -> dict[str, Any] | None:
    if given is None:
        return None
    try:
        entries = dict(json.loads(Path(path).read_bytes() if (path := totals_file(given)) else given))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"`calibrate_to=` takes JSON such as {EXAMPLE}, or a file of it: {error}.") from error
    return known_totals(entries)


def parse_bounds(given: str | None) -> Any:
    return None if given is None else [number_or_name(end) for end in given.split(",")]
