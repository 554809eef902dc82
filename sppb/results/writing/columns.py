"""A row of a result as named columns."""

import math
from collections.abc import Sequence
from typing import Any

from sppb.estimands.estimand import Heading
from sppb.inference.estimates import Estimate
from sppb.results.writing.display import Records

FIGURES = ("statistic", "p", "estimate", "standard_error", "low", "high", "mse", "bandwidth", "n", "n_missing")
RESERVED = {"variable", *FIGURES, "reason", "warning", "design", "seed"}


def cv(row: Estimate) -> float:
    """The standard error over the size of the estimate."""
    size = abs(row.figure.estimate)
    if size == 0:
        return math.inf if row.standard_error > 0 else math.nan
    return float(row.standard_error) / float(size)


def margin_of_error(row: Estimate) -> float:
    return row.high / 2 - row.low / 2


def design_effect(row: Estimate) -> float:
    return float(row.figure.design_effect)


def domain_size(row: Estimate) -> float:
    return row.heading.size


def figure_name(heading: Heading) -> str:
    """What is estimated, in a word: P25, gini, or the label whose proportion it is."""
    if math.isnan(heading.p):
        return heading.category or heading.statistic
    return ", ".join(filter(None, [f"P{100 * heading.p:.10g}", heading.category]))


def label_columns(heading: Heading) -> dict[str, Any]:
    """The study column and the domain. A `by` column named like one of the first columns gets the prefix `by_`."""
    labels = {f"by_{key}" if key in RESERVED else key: label for key, label in heading.labels.items()}
    return {"variable": heading.variable, **labels}


def with_columns(record: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Add columns. One that is named like a `by` column gets the prefix `result_`."""
    return record | {f"result_{key}" if key in record else key: value for key, value in more.items()}


def naming_columns(heading: Heading, with_category: bool) -> dict[str, Any]:
    """The study column, the domain, and perhaps the category or the term."""
    name = "category" if heading.statistic.startswith("proportion") else "term"
    return with_columns(label_columns(heading), {name: heading.category} if with_category else {})


def _has_categories(rows: Sequence[Estimate]) -> bool:
    return any(row.heading.category is not None for row in rows)


def _first_columns(row: Estimate, with_category: bool) -> dict[str, Any]:
    heading, figure = row.heading, row.figure
    return naming_columns(heading, with_category) | {
        "statistic": heading.statistic,
        "p": float(heading.p),
        "estimate": float(figure.estimate),
        "standard_error": row.standard_error,
        "low": row.low,
        "high": row.high,
        "mse": row.standard_error * row.standard_error,
        "bandwidth": float(figure.bandwidth),
        "n": len(heading.rows),
        "n_missing": len(heading.missing),
        "reason": figure.reason,
        "warning": figure.warning,
    }


def _details(rows: Sequence[Estimate]) -> Records:
    """The columns that some estimands add, left blank for the others."""
    blanks = {k: math.nan if isinstance(v, float) else None for row in rows for k, v in row.heading.details.items()}
    return [blanks | dict(row.heading.details) for row in rows]


def brief_records(rows: Sequence[Estimate]) -> Records:
    """The columns from which the printed table is made."""
    category = _has_categories(rows)
    return [
        with_columns(_first_columns(row, category), details) for row, details in zip(rows, _details(rows), strict=True)
    ]


def full_records(rows: Sequence[Estimate], flags: Sequence[str | None], method: str, of_pairs: bool = False) -> Records:
    """Released columns keep their places. So a p-value follows the flag, except in a table `of_pairs`."""
    records, category = [], _has_categories(rows)
    for row, details, flag in zip(rows, _details(rows), flags, strict=True):
        quality = {
            "cv": cv(row),
            "df": float(row.figure.df),
            "design_effect": design_effect(row),
            "domain_size": domain_size(row),
            "flag": flag,
            **({"p_value": details.pop("p_value")} if "p_value" in details and not of_pairs else {}),
            "method": row.figure.method or method,
        }
        records.append(with_columns(_first_columns(row, category), details | quality))
    return records
