"""Differences and ratios between the rows of a result: which rows are paired, and what each pair is called."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb.estimands.records import Estimand, Heading
from sppb.inference.estimates import Estimate, summarise
from sppb.inference.pooling import pool
from sppb.samples.table import label_text
from sppb.support.errors import InputError

SIGNS: dict[Any, str] = {np.subtract: "-", np.divide: "/"}


def _keys(row: Estimate) -> dict[str, str]:
    heading = row.heading
    labels = {f"by_{key}" if key in ("variable", "p") else key: label_text(v) for key, v in heading.labels.items()}
    return {"variable": heading.variable, "p": f"{heading.p:.12g}", **labels}


def _as_mapping(rows: Sequence[Estimate], name: Any) -> dict[str, str]:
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


def _matching(rows: Sequence[Estimate], wanted: dict[str, str]) -> dict[tuple[str, ...], Estimate]:
    """The rows that have the wanted keys, each under its other keys."""
    keyed = ((_keys(row), row) for row in rows)
    return {
        tuple(value for key, value in keys.items() if key not in wanted): row
        for keys, row in keyed
        if wanted.items() <= keys.items()
    }


def pair_rows(rows: Sequence[Estimate], first: Any, second: Any) -> list[tuple[Estimate, Estimate]]:
    """Each row that `first` names, with its counterpart that `second` names."""
    left, right = _as_mapping(rows, first), _as_mapping(rows, second)
    if left.keys() != right.keys() or left == right:
        raise InputError(f"{first!r} and {second!r} must be different values of the same thing, such as two levels.")
    counterparts = _matching(rows, right)
    pairs = [(row, counterparts[rest]) for rest, row in _matching(rows, left).items() if rest in counterparts]
    if not pairs:
        raise InputError(f"{first!r} and {second!r} have no domain in common. Name both rows in full.")
    return pairs


def _contrast(a: Heading, b: Heading, operation: np.ufunc) -> Estimand:
    """The estimand that is the difference or the ratio of two others."""
    sign = SIGNS[operation]

    def both(first: Any, second: Any) -> Any:
        return first if first == second else f"{label_text(first)} {sign} {label_text(second)}"

    same_level, rows = a.p == b.p or np.isnan(a.p), np.union1d(a.rows, b.rows)
    heading = Heading(
        variable=both(a.variable, b.variable),
        labels={key: both(label, b.labels[key]) for key, label in a.labels.items()},
        statistic=a.statistic if same_level else f"P{100 * a.p:g} {sign} P{100 * b.p:g}",
        p=a.p if same_level else np.nan,
        rows=rows,
        missing=np.setdiff1d(np.union1d(a.missing, b.missing), rows),
        details={key: value if value == b.details[key] else np.nan for key, value in a.details.items()},
    )
    return Estimand(heading, operation=operation)


def contrasts(
    pairs: Sequence[tuple[Estimate, Estimate]], operation: np.ufunc, interval: str, level: float
) -> list[Estimate]:
    """The contrast of each pair. With imputations it is made in each of them, and then pooled."""
    if not pairs[0][0].imputations:
        estimands = [_contrast(a.heading, b.heading, operation) for a, b in pairs]
        return summarise(estimands, [(a.figure, b.figure) for a, b in pairs], interval, level)
    within = (list(zip(a.imputations, b.imputations, strict=True)) for a, b in pairs)
    return [pool(contrasts(parts, operation, interval, level), level) for parts in within]
