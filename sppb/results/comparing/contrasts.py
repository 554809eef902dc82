"""Differences and ratios between the rows of a result: which rows are paired, and what each pair is called."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np

from sppb.estimands.estimand import DIFFERENCE, GROWTH, RATIO, Estimand, Heading, Operation
from sppb.inference.estimates import Estimate, summarise
from sppb.inference.pooling import pool
from sppb.results.writing.display import label_cell
from sppb.samples.table import label_text
from sppb.support.arrays import Ints
from sppb.support.errors import InputError

SIGNS = {DIFFERENCE: "-", RATIO: "/", GROWTH: "vs"}
OTHER_ROWS = (
    "the two columns are missing in different rows, so their totals are of different units; to keep the rows that "
    "have both, add 'COLUMN is not missing' to `where=` for each"
)


def _keys(rows: Sequence[Estimate]) -> list[dict[str, str]]:
    """What sets each row apart."""
    several = len({row.heading.statistic for row in rows}) > 1
    own = ["variable", "p", *["statistic"] * several, *["category"] * any(row.heading.category for row in rows)]

    def keys(heading: Heading) -> dict[str, str]:
        labels = {f"by_{key}" if key in own else key: label_text(label) for key, label in heading.labels.items()}
        statistic = {"statistic": heading.statistic} if several else {}
        statistic |= {} if heading.category is None else {"category": heading.category}
        return {"variable": heading.variable, "p": f"{heading.p:.12g}", **statistic, **labels}

    return [keys(row.heading) for row in rows]


def _as_mapping(rows: list[dict[str, str]], name: Any) -> dict[str, str]:
    def text(key: str, value: Any) -> str:
        if key == "p" and isinstance(value, str):  # As on the command line.
            with suppress(ValueError):
                value = float(value)
        return f"{value:.12g}" if key == "p" and isinstance(value, float) else label_text(value)

    if isinstance(name, Mapping):
        wanted = {
            "category" if key == "term" and key not in rows[0] else key: text(key, value) for key, value in name.items()
        }
    else:
        keys = {key for row in rows for key, value in row.items() if value == text(key, name)}
        if len(keys) > 1:
            raise InputError(
                f"{name!r} could be a value of {sorted(keys)}. Say which, as in {{{min(keys)!r}: {name!r}}}."
            )
        wanted = {key: text(key, name) for key in keys}
    if not wanted or not any(wanted.items() <= row.items() for row in rows):
        raise InputError(
            f"No row of the result matches {name!r}. Name a level p, a domain's label, an indicator or a study column."
        )
    return wanted


def _matching(rows: list[dict[str, str]], wanted: dict[str, str]) -> dict[tuple[str, ...], int]:
    """The rows that have the wanted keys, each under its other keys."""
    return {
        tuple(value for key, value in keys.items() if key not in wanted): k
        for k, keys in enumerate(rows)
        if wanted.items() <= keys.items()
    }


def rows_named(rows: Sequence[Estimate], name: Any) -> list[int]:
    keys = _keys(rows)
    return list(_matching(keys, _as_mapping(keys, name)).values())


def pair_rows(rows: Sequence[Estimate], first: Any, second: Any) -> list[tuple[int, int]]:
    """The number of each row that `first` names, with that of its counterpart that `second` names."""
    keys = _keys(rows)
    left, right = _as_mapping(keys, first), _as_mapping(keys, second)
    if left.keys() != right.keys() or left == right:
        raise InputError(f"{first!r} and {second!r} must be different values of the same thing, such as two levels.")
    counterparts = _matching(keys, right)
    pairs = [(k, counterparts[rest]) for rest, k in _matching(keys, left).items() if rest in counterparts]
    if not pairs:
        raise InputError(f"{first!r} and {second!r} have no domain in common. Name both rows in full.")
    return pairs


def common_details(a: Heading, b: Heading) -> dict[str, Any]:
    """The details on which two rows agree, and blanks for the rest. A p-value belongs to its own row alone."""
    return {
        key: value if a.details.get(key) == b.details.get(key) else np.nan if isinstance(value, float) else None
        for key, value in {**a.details, **b.details}.items()
        if key != "p_value"
    }


def _union(a: Ints, b: Ints) -> Ints:
    """`np.union1d`, but fast for two arrays that ascend."""
    both = np.sort(np.concatenate([a, b]), kind="stable")
    return both[np.diff(both, prepend=-1) > 0]


def _size(a: Heading, b: Heading, count: int) -> float:
    """The estimated size of two domains that have `count` rows together. NaN if they overlap only in part."""
    if count == len(a.rows) + len(b.rows):
        return a.size + b.size
    return max(a.size, b.size) if count == max(len(a.rows), len(b.rows)) else np.nan


class _Together:
    """The rows of two domains that have none in common. They are listed only when they are read as an array."""

    __slots__ = ("_parts", "size")

    def __init__(self, a: Ints, b: Ints) -> None:
        self._parts, self.size = (a, b), a.size + b.size

    def __len__(self) -> int:
        return self.size

    def __array__(self, dtype: Any = None, copy: Any = None) -> Ints:
        return _union(*self._parts)


def _both(first: Any, second: Any, sign: str) -> Any:
    return first if first == second else f"{label_cell(first)} {sign} {label_cell(second)}"


def heading_of_two_domains(a: Heading, b: Heading) -> Heading:
    """That of the difference between one figure in two domains of a table."""
    labels = {key: _both(label, b.labels[key], "-") for key, label in a.labels.items()}
    rows, missing = (cast(Ints, _Together(*both)) for both in [(a.rows, b.rows), (a.missing, b.missing)])
    return Heading(
        a.variable, labels, a.statistic, a.p, rows, missing, common_details(a, b), a.size + b.size, category=a.category
    )


def _contrast(a: Heading, b: Heading, operation: Operation) -> Estimand:
    """The estimand that is the difference or the ratio of two others."""
    both = partial(_both, sign=(sign := SIGNS[operation]))
    same_level, rows = a.p == b.p or np.isnan(a.p), _union(a.rows, b.rows)
    heading = Heading(
        variable=both(a.variable, b.variable),
        labels={key: both(label, b.labels[key]) for key, label in a.labels.items()},
        statistic=both(a.statistic, b.statistic) if same_level else f"P{100 * a.p:g} {sign} P{100 * b.p:g}",
        p=a.p if same_level else np.nan,
        rows=rows,
        missing=np.setdiff1d(_union(a.missing, b.missing), rows, assume_unique=True),
        details=common_details(a, b),
        size=_size(a, b, len(rows)),
        category=both(a.category, b.category),
    )
    unlike = a.variable != b.variable and a.labels == b.labels and not np.array_equal(a.missing, b.missing)
    caution = OTHER_ROWS if unlike and a.statistic == "total" else None
    return Estimand(heading, operation=operation, factor=100.0 if operation is GROWTH else 1.0, caution=caution)


def contrasts(pairs: Sequence[tuple[Estimate, Estimate]], operation: Operation, level: float) -> list[Estimate]:
    """The contrast of each pair. With imputations it is made in each of them, and then pooled."""
    if not (count := len(pairs[0][0].imputations)):
        estimands = [_contrast(a.heading, b.heading, operation) for a, b in pairs]
        return summarise(estimands, [(a.figure, b.figure) for a, b in pairs], level)
    each = [contrasts([(a.imputations[m], b.imputations[m]) for a, b in pairs], operation, level) for m in range(count)]
    return [pool(parts, level) for parts in zip(*each, strict=True)]
