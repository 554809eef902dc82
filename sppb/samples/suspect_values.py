"""Cells that look like data and are not: a code for a missing value, and a row of totals under a table."""

import re
from typing import Any

import numpy as np

from sppb.support.arrays import Floats

NINES = re.compile(r"9+[6-9](?:\.9+)?")  # Such as 99, 9998 and 999.9.
LONG_CODE = 10_000  # No true value is likely to be spelled so, from this size on.
APART = 1.5  # A shorter one is a code if it is this many times the largest ordinary value.
FEWEST_SUMMED = 4
# A spreadsheet's errors in any language, what people and databases write in an empty cell, and R's missing integer.
NO_LABEL = re.compile(r"#\S+[!?]|#N/?[ADV]|Err:\d+|n/a|n\.a\.?|null|nan|<NA>|[-–—?]+|-2147483648|", re.IGNORECASE)
NO_NUMBER = re.compile(r"na|none|missing", re.IGNORECASE)  # Among words, these may be names.


def stand_ins_for_missing(labels: list[Any]) -> list[int]:
    """The places of the labels that only mark a missing one."""
    if set(map(type, labels)) <= {int, float}:  # This spares a loop over many thousands of clusters.
        return []
    words = [(k, label.strip()) for k, label in enumerate(labels) if isinstance(label, str) and not label.isdigit()]
    among_numbers = len(words) == 1 < len(labels) - 1
    return [k for k, word in words if NO_LABEL.fullmatch(word) or (among_numbers and NO_NUMBER.fullmatch(word))]


def _is_spelled_as_a_code(value: float) -> bool:
    return NINES.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}") is not None


def missing_code(values: Floats) -> float | None:
    """The largest or the smallest of a column's values, if it looks like a code for a missing one."""
    lowest, highest = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if _is_spelled_as_a_code(highest):
        ordinary = values[values < 0.95 * highest]  # Codes often come in a set, such as 97, 98 and 99.
        if len(ordinary) and (highest > LONG_CODE or highest > APART * ordinary.max()):
            return highest
    if lowest == -9 or _is_spelled_as_a_code(-lowest):
        negative = values[values < 0]  # True negative values would reach up to 0, or would not all be whole.
        if (values > 0).any() and not (negative[negative != lowest] % 1).any() and negative.max() < -3:
            return lowest
    return None


def code_caution(code: float) -> str:
    return (
        f"the value {code:.15g} looks like a code for a missing value, and was taken as data; if it is one, declare it "
        "with `missing=` when reading the file, or leave it out with `where=`"
    )


def totals_doubt(name: Any, values: Floats) -> str | None:
    """What to tell the user, if a column's last cell is the sum of the others to the precision of a printed table."""
    if len(values) <= FEWEST_SUMMED:
        return None
    last, others = float(values[-1]), values[:-1]
    if not abs(last) > np.fmax.reduce(np.abs(others[:1000])):  # This spares nearly every column the sum.
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        # A sum that is right only up to rounding counts if no other cell comes near it.
        tolerance = 1e-3 if abs(last) > 3 * np.fmax.reduce(np.abs(others)) else 1e-12
        if not abs(np.nansum(others) / last - 1) < tolerance or np.count_nonzero(np.nan_to_num(others)) < FEWEST_SUMMED:
            return None
    return (
        f"In the last row, {name!r} is the sum of all the rows above it, so that looks like a row of totals. It was "
        "taken as data. Remove it from the file."
    )
