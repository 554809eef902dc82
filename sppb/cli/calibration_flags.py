"""`--calibrate-to` and `--bounds`, as `Sample` takes them."""

import json
from pathlib import Path
from typing import Any

from sppb.cli.flags import number_or_name
from sppb.samples.calibration.known_quantiles import Quantiles
from sppb.support.errors import InputError, unknown_name

EXAMPLE = '{"sex": {"f": 510, "m": 490}, "age": 41000, "wage": {"quantiles": {"0.5": 31000}}}'
BESIDE_QUANTILES = ("total", "population_size")


def totals_file(given: str | None) -> str | None:
    return None if given is None or given.lstrip().startswith("{") else given


def _known(entry: Any) -> Any:
    """A total, the counts of categories, or quantiles. A category named quantiles has a number, not a mapping."""
    if not isinstance(entry, dict) or not isinstance(entry.get("quantiles"), dict):
        return entry
    beside = {key: value for key, value in entry.items() if key != "quantiles"}
    if unknown := [key for key in beside if key not in BESIDE_QUANTILES]:
        raise InputError(unknown_name("key beside quantiles", unknown[0], BESIDE_QUANTILES))
    levels: dict[Any, Any] = {number_or_name(level): value for level, value in entry["quantiles"].items()}
    return Quantiles(levels, **beside)


def parse_totals(given: str | None) -> dict[str, Any] | None:
    if given is None:
        return None
    try:
        entries = dict(json.loads(Path(path).read_bytes() if (path := totals_file(given)) else given))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"`calibrate_to=` takes JSON such as {EXAMPLE}, or a file of it: {error}.") from error
    return {name: _known(entry) for name, entry in entries.items()}


def parse_bounds(given: str | None) -> Any:
    return None if given is None else [number_or_name(end) for end in given.split(",")]
