"""The text of the flags whose values are lists, mappings or objects in Python."""

import json
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sppb.jobs.arguments import number_or_name
from sppb.options import check_levels, resolve_bandwidth
from sppb.selectors.search import GridSearch
from sppb.support import limits
from sppb.support.errors import InputError

TOTALS = '{"sex": {"f": 510, "m": 490}, "age": 41000, "wage": {"quantiles": {"0.5": 31000}}}'


def names(items: list[str]) -> list[str]:
    return [name.strip() for item in items for name in item.split(",")]


def margins(items: list[str]) -> dict[str, str | None]:
    """Columns, each alone or as COLUMN=KIND."""
    parts = [(item, *item.rpartition("=")) for item in names(items)]
    return {name if equals else item: kind if equals else None for item, name, equals, kind in parts}


def numbers(text: str) -> list[float | str]:
    """What is no number stays text, for the option's own check to name."""
    return list(map(number_or_name, text.split(",")))


def one_or_several(text: str) -> Any:
    return found[0] if len(found := numbers(text)) == 1 else found


def brackets(text: str) -> Any:
    """Bounds in a row, whose brackets have the codes from 1, or JSON."""
    try:
        return json.loads(text) if text.startswith("{") else dict(enumerate(pairwise(numbers(text)), 1))
    except ValueError as error:
        raise InputError(f'`brackets=` takes JSON such as {{"1": [0, 500], "2": [500, Infinity]}}: {error}.') from error


def levels(items: list[str]) -> list[float]:
    for item in items:
        if re.fullmatch(r"0,\d+", item):
            raise InputError(f"In p, a comma separates levels. Write {item.replace(',', '.')} with a decimal point.")
    return check_levels(",".join(items), ends=True).tolist()


def pairs(option: str, example: str, value_of: Any, items: list[str]) -> dict[str, Any]:
    """Items such as NAME=VALUE."""
    found = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or name in found:
            raise InputError(f"`{option}=` takes a new name, = and a value each time, as in {example}, not {item!r}.")
        found[name] = value_of(value)
    return found


def imputations(items: list[str]) -> str | dict[str, list[str]]:
    """One column of implicates, or items such as math=PV*MATH and math=PV1MATH,PV2MATH."""
    if len(items) == 1 and "=" not in items[0]:
        return items[0]
    return pairs("imputations", "'math=PV*MATH'", lambda columns: names([columns]), items)


def missing_codes(codes: list[str]) -> list[str]:
    for code in (item.rpartition("=")[2] for item in codes):
        if "," in code:
            raise InputError(
                f"`missing=` takes one code, not {code!r}. Repeat the flag, and write decimals with a point."
            )
    return codes


def totals_file(text: str | None) -> str | None:
    return None if text is None or text.lstrip().startswith("{") else text


def totals(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(Path(text).read_bytes() if totals_file(text) else text))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"`calibrate_to=` takes JSON such as {TOTALS}, or a file of it: {error}.") from error


def grid(text: str) -> Any:
    try:
        if ":" not in text:
            return [float(item) for item in text.split(",")]
        first, last, count = text.split(":")
        ends, size = (float(first), float(last)), abs(int(count))
    except ValueError:
        raise InputError(f"`grid=` takes numbers such as 1,2,5, or FIRST:LAST:COUNT, not {text!r}.") from None
    limits.check(size, limits.GRID, "grid points", "Use a shorter `grid=`.")
    return np.linspace(*ends, size)


def selectors(bandwidths: list[Any], given: dict[str, Any]) -> list[Any]:
    """The bandwidths, with any `grid` and `n_inner` passed to those that search."""
    if "grid" not in given and "n_inner" not in given:
        return bandwidths
    chosen = list(bandwidths)
    searches = {
        k: one.selector for k, one in enumerate(map(resolve_bandwidth, chosen)) if isinstance(one.selector, GridSearch)
    }
    if not searches:
        raise InputError("`grid=` and `n_inner=` belong to a search. Set `bandwidth=` to double-bootstrap.")
    for k, search in searches.items():
        chosen[k] = search.with_grid(given.get("grid"), given.get("n_inner", search.n_inner))
    return chosen
