"""Differences and ratios between the rows of a result, replicate by replicate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb.errors import InputError
from sppb.result import Row
from sppb.table import label_text

NEGATIVE_RATIO = (
    "a ratio of figures that are negative, or may well be, does not say how many times larger one is, and jumps where "
    "the denominator passes 0; use their difference"
)


def _keys(row: Row) -> dict[str, str]:
    labels = {f"by_{key}" if key in ("variable", "p") else key: label_text(v) for key, v in row.labels.items()}
    return {"variable": row.variable, "p": f"{row.p:.12g}", **labels}


def _as_mapping(rows: Sequence[Row], name: Any) -> dict[str, str]:
    def text(key: str, value: Any) -> str:
        return f"{value:.12g}" if key == "p" and isinstance(value, float) else label_text(value)

    if isinstance(name, Mapping):
        wanted = {key: text(key, value) for key, value in name.items()}
    else:
        keys = {key for row in rows for key, value in _keys(row).items() if value == text(key, name)}
        if len(keys) > 1:
            raise InputError(
                f"{name!r} could be a value of {sorted(keys)}. Say which, as in {{{min(keys)!r}: {name!r}}}."
            )
        wanted = {key: text(key, name) for key in keys}
    if not wanted or not any(wanted.items() <= _keys(row).items() for row in rows):
        raise InputError(f"No row of the result matches {name!r}. Name a level p, a domain's label or a study column.")
    return wanted


def combined(a: Row, b: Row, operation: np.ufunc, sign: str) -> Row:
    def joined(first: Any, second: Any) -> Any:
        return first if first == second else f"{label_text(first)} {sign} {label_text(second)}"

    with np.errstate(all="ignore"):
        estimate = float(operation(a.estimate, b.estimate))
        estimates = operation(a.origin + a.estimates, b.origin + b.estimates)
        parameters = operation(a.origin + a.parameters, b.origin + b.parameters)
    reason = a.reason or b.reason or (None if np.isfinite(estimate) else "the denominator is 0")
    undefined = not reason and not np.isfinite(estimates).all() and "it does not exist in some resamples"
    same_level = a.p == b.p or np.isnan(a.p)
    levels = f"P{100 * a.p:g} {sign} P{100 * b.p:g}"
    rows = np.union1d(a.rows, b.rows)
    row = Row(
        variable=joined(a.variable, b.variable),
        labels={key: joined(label, b.labels[key]) for key, label in a.labels.items()},
        statistic=a.statistic if same_level else levels,
        p=a.p if same_level else np.nan,
        rows=rows,
        missing=np.setdiff1d(np.union1d(a.missing, b.missing), rows),
        estimates=np.full(len(estimates), np.nan) if reason else estimates,
        parameters=parameters,
        widening=a.widening / 2 + b.widening / 2,
        estimate=estimate if np.isfinite(estimate) else np.nan,
        bandwidth=a.bandwidth / 2 + b.bandwidth / 2,
        reason=reason,
        warning=a.warning or b.warning or undefined or None,
        details={key: value if value == b.details[key] else np.nan for key, value in a.details.items()},
    )
    negative = a.estimate < 0 or b.estimate < 0 or (b.low < 0 and (b.origin + b.estimates < 0).any())
    return row.warned(NEGATIVE_RATIO) if operation is np.divide and negative else row


def contrast(rows: Sequence[Row], first: Any, second: Any, operation: np.ufunc, sign: str) -> list[Row]:
    """`operation` of each row that `first` names and its counterpart that `second` names."""
    wanted = [_as_mapping(rows, first), _as_mapping(rows, second)]
    if wanted[0].keys() != wanted[1].keys() or wanted[0] == wanted[1]:
        raise InputError(f"{first!r} and {second!r} must be different values of the same thing, such as two levels.")
    sides = [
        {
            tuple(value for key, value in _keys(row).items() if key not in side): row
            for row in rows
            if side.items() <= _keys(row).items()
        }
        for side in wanted
    ]
    pairs = [combined(row, sides[1][rest], operation, sign) for rest, row in sides[0].items() if rest in sides[1]]
    if not pairs:
        raise InputError(f"{first!r} and {second!r} have no domain in common. Name both rows in full.")
    return pairs
