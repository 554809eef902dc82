"""The parts of a sample for which estimates are wanted. The whole design is resampled, whatever the domain."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb import limits
from sppb.arrays import Bools, Floats, Ints, combine, offsets, sort_order
from sppb.errors import InputError
from sppb.frame import Frame
from sppb.sample import Sample
from sppb.table import Table, name_rows
from sppb.variables import as_list
from sppb.weighting import one_per_group

SMALLEST_DOMAIN = 3

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
CONDITION = re.compile(r"(.+?)(<=|>=|==|!=|=|<|>)(.*)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Domain:
    """One study column within one domain.

    Attributes:
        labels: The domain's value in each `by` column.
        rows: The rows of the frame that are in the domain and have a value, in ascending order.
        reason: Why nothing can be estimated here, if so.
    """

    variable: str
    labels: dict[str, Any]
    rows: Ints
    values: Floats
    n_missing: int
    reason: str | None


def parse_condition(text: str) -> tuple[str, str, str] | None:
    """Split a condition such as "age >= 18" into its column, its operator and its value."""
    match = CONDITION.fullmatch(text)
    return (match[1].strip(), match[2], match[3].strip().strip("'\"")) if match else None


def _condition(table: Table, text: str) -> Bools:
    parts = None if text in table.names else parse_condition(text)
    if parts is None:
        flags = table.numbers(text)
        if not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
            raise InputError(f"As a condition in `where=`, the column {text!r} must hold true and false, or 1 and 0.")
        return flags == 1
    name, sign, value = parts
    try:
        number = float(value)
    except ValueError:
        number = None
    if sign in ORDERINGS:
        if number is None:
            raise InputError(f"The condition {text!r} in `where=` must compare with a single number.")
        return ORDERINGS[sign](table.numbers(name), number)
    equal = table.matches(name, [value] if number is None else [value, *_if_numeric(table, name, number)])
    return ~equal & (table.labels(name).codes >= 0) if sign == "!=" else equal


def _if_numeric(table: Table, name: str, number: float) -> list[float]:
    return [] if any(isinstance(level, str) for level in table.labels(name).levels) else [number]


def _subset(table: Table, where: Any) -> Bools:
    """The rows that meet every condition. A missing value meets none."""
    if where is None:
        conditions = []
    elif isinstance(where, Mapping):
        conditions = [table.matches(name, list(v) if isinstance(v, set) else as_list(v)) for name, v in where.items()]
    elif isinstance(where, str) or (isinstance(where, list | tuple) and all(isinstance(item, str) for item in where)):
        conditions = [_condition(table, text) for text in as_list(where)]
    elif np.ndim(where) == 1 and len(where) == table.size:
        conditions = [_condition(Table({"where": where}), "where")]
    else:
        raise InputError(
            "`where=` takes a condition such as 'age >= 18', a mapping of columns to labels, or a flag for each row."
        )
    return np.logical_and.reduce(conditions) if conditions else np.ones(table.size, np.bool_)


def _reason(frame: Frame, rows: Ints, n_missing: int, whole_sample: bool) -> str | None:
    if len(rows) == 0:
        return "all values are missing" if n_missing else "the domain is empty"
    if not frame.sampled[rows].any():
        return None
    if len(rows) < (2 if whole_sample else SMALLEST_DOMAIN):
        return f"the domain is too small: {len(rows)} unit{'s' * (len(rows) > 1)}"
    if (
        frame.unit is not None
        and frame.unit[rows[0]] == frame.unit[rows[-1]]
        and frame.first.pi[frame.unit[rows[0]]] < 1
    ):
        return "the domain lies inside one cluster"
    return None


def find_domains(sample: Sample, columns: Any, by: Any, where: Any) -> list[Domain]:
    """One domain for each study column and each combination of `by` labels in the data."""
    if not isinstance(sample, Sample):
        raise InputError("The first argument must be an sppb.Sample, such as sppb.Sample(data, weights='w').")
    table, names, by = sample._table, as_list(columns), list(dict.fromkeys(as_list(by)))
    if not names:
        raise InputError("Name at least one study column with `column=`.")
    studied = [table.numbers(name) for name in names]
    chosen = _subset(table, where)
    labels = [table.labels(name) for name in by]
    # A missing label has the code −1. It makes a domain of its own, which comes last.
    codes = [column.codes % (len(column.levels) + 1) for column in labels]
    group = combine(*codes) if by else np.zeros(table.size, np.int64)
    example = one_per_group(np.arange(table.size), group)
    limits.check(len(example), limits.DOMAINS, "domains", "Check that `by=` names categories, not identifiers.")

    # Rows that the design cannot tell apart are ordered by their values, so the file's order changes nothing.
    source = sample._rows[sort_order(sample._alike, group[sample._rows], studied[0][sample._rows])]
    rows = np.flatnonzero(chosen[source])
    rows = rows[np.argsort(group[source[rows]], kind="stable")] if by else rows
    start = offsets(np.bincount(group[source[rows]], minlength=len(example)))
    domains = []
    for name, column in zip(names, studied, strict=True):
        values = column[source[rows]]
        if (infinite := np.isinf(values)).any():
            raise InputError(
                f"The column {name!r} is infinite in {name_rows(source[rows[infinite]])}. Correct those values, or "
                "make them missing."
            )
        for g, row in enumerate(example):
            part, here = values[start[g] : start[g + 1]], rows[start[g] : start[g + 1]]
            known = ~np.isnan(part)
            n_missing = len(part) - int(known.sum())
            named = {key: None if c[row] < 0 else levels[c[row]] for key, (c, levels) in zip(by, labels, strict=True)}
            reason = _reason(sample._frame, here[known], n_missing, not by and where is None)
            domains.append(Domain(name, named, here[known], part[known], n_missing, reason))
    return domains
