"""Limits of detection. A value below its limit is only a fill, such as the limit over √2."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from sppb.engine.brackets import Brackets
from sppb.engine.ranked import Ranked
from sppb.samples.table import Table
from sppb.support.arrays import Floats
from sppb.support.errors import InputError

SINGLE_PRECISION = 1e-6  # A value that is nearer its limit than this, relatively, equals it.


def check_limits(given: Any, table: Table) -> Mapping[Any, float | str]:
    def is_limit(limit: Any) -> bool:
        return isinstance(limit, str) or (isinstance(limit, numbers.Real) and math.isfinite(limit))

    if given is not None and not (isinstance(given, Mapping) and all(map(is_limit, given.values()))):
        raise InputError(
            f'`detection_limits=` maps columns to a number or a column of limits, as in {{"cadmium": 0.1}}, '
            f"not {given!r}."
        )
    for name, limit in (given or {}).items():
        for column in (name, limit) if isinstance(limit, str) else (name,):
            table.check_name(column)
    return dict(given or {})


def limits_of(table: Table, limit: float | str) -> Floats:
    """That of each row, or NaN where it has none."""
    return table.numbers(limit) if isinstance(limit, str) else np.full(table.size, float(limit))


def is_below(values: Floats, limits: Floats) -> Any:
    return values < limits - SINGLE_PRECISION * np.abs(np.nan_to_num(limits, neginf=0.0))


@np.errstate(invalid="ignore")
def known_range(ranked: Ranked, limits: Floats | None) -> dict[str, Any]:
    """The `Facts` that say which values of each domain are known, given the limit of each row of the sample.

    Where limits differ, the order of the values is known only above the highest limit that a value lies below.
    """
    floor, ceiling = ranked.rule.closed_range if isinstance(ranked.rule, Brackets) else (-math.inf, math.inf)
    if limits is None:
        return {"floor": floor, "ceiling": ceiling}
    limits = limits[ranked.rows]
    is_fill = is_below(ranked.values, limits)
    highest = ranked.reduced(np.maximum, np.where(is_fill, limits, floor), floor)
    floors = np.fmax(highest, ranked.reduced(np.fmin, limits, floor))
    return {"floor": floors, "ceiling": ceiling, "below_limit": np.where(ranked.n > 0, ranked.means(is_fill), np.nan)}
