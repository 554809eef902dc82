"""Differences and ratios between the rows of a result, replicate by replicate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb.errors import InputError
from sppb.result import Row
from sppb.table import label_text


def _keys(row: Row) -> dict[str, str]:
    return {"variable": row.variable, "p": f"{row.p:.12g}", **{key: label_text(v) for key, v in row.labels.items()}}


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
    same_rows, same_level = (a.variable, a.labels) == (b.variable, b.labels), a.p == b.p or np.isnan(a.p)
    levels = f"P{100 * a.p:g} {sign} P{100 * b.p:g}"
    return Row(
        variable=joined(a.variable, b.variable),
        labels={key: joined(label, b.labels[key]) for key, label in a.labels.items()},
        statistic=a.statistic if same_level else levels,
        p=a.p if same_level else np.nan,
        n=a.n if same_rows else a.n + b.n,
        n_missing=a.n_missing if same_rows else a.n_missing + b.n_missing,
        estimates=np.full(len(estimates), np.nan) if reason else estimates,
        parameters=parameters,
        widening=a.widening / 2 + b.widening / 2,
        estimate=np.nan if reason else estimate,
        bandwidth=a.bandwidth / 2 + b.bandwidth / 2,
        reason=reason,
        warning=a.warning or b.warning or undefined or None,
    )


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
