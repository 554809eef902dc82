"""The rows of a result as named columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates
from sppb.inference.unknown_values import reasons_of
from sppb.support.columns import Objects, for_distinct

Named = dict[str, NDArray[Any]]

FIGURES = ("statistic", "p", "estimate", "standard_error", "low", "high", "mse", "bandwidth", "n", "n_missing")
RESERVED = {"variable", *FIGURES, "reason", "warning", "design", "seed"}


def figure_names(headings: Headings, with_category: bool = True) -> Objects:
    """What is estimated, in a word: P25, gini, or the label whose proportion it is."""

    def name(p: float, statistic: str, category: str | float | None = None) -> str:
        if is_of_poverty and category is not None:
            return f"{statistic}, {100 * category:.10g}%" if isinstance(category, float) else f"{statistic}, {category}"
        category = None if category is None else str(category)
        return category or statistic if p < 0 else ", ".join(filter(None, [f"P{100 * p:.10g}", category]))

    levels, is_of_poverty = np.nan_to_num(headings.p, nan=-1.0), "poverty_line" in headings.details
    return for_distinct(name, levels, headings.statistic, *[headings.category] * with_category)


def free_name(name: str, taken: Any) -> str:
    """A column that is named like a `by` column gets the prefix `result_`."""
    return f"result_{name}" if name in taken else name


def with_columns(columns: Named, more: Named) -> Named:
    return columns | {free_name(name, columns): values for name, values in more.items()}


def naming_columns(headings: Headings, with_category: bool) -> Named:
    """The study column, the domain, and perhaps the category or the term.

    A `by` column that is named like one of the first columns of a result gets the prefix `by_`.
    """
    labels = {f"by_{name}" if name in RESERVED else name: column for name, column in headings.labels.items()}
    name = "category" if headings.statistic[0].startswith("proportion") else "term"
    name = "median_share" if "poverty_line" in headings.details else name
    return with_columns({"variable": headings.variable, **labels}, {name: headings.category} if with_category else {})


def first_columns(rows: Estimates) -> Named:
    headings, figures, _ = rows
    return naming_columns(headings, headings.has_categories) | {
        "statistic": headings.statistic,
        "p": headings.p,
        "estimate": figures.estimate,
        "standard_error": figures.standard_error,
        "low": figures.low,
        "high": figures.high,
        "mse": figures.mse,
        "bandwidth": figures.bandwidth,
        "n": headings.n,
        "n_missing": headings.n_missing,
        "reason": reasons_of(rows),
        "warning": figures.warning,
    }


def all_columns(rows: Estimates, flags: Objects, methods: Objects, of_pairs: bool) -> Named:
    """Released columns keep their places. So a p-value follows the flag, except in a table `of_pairs`."""
    figures, details = rows.figures, dict(rows.headings.details)
    quality = {
        "cv": figures.cv,
        "df": figures.df,
        "design_effect": figures.design_effect,
        "domain_size": rows.headings.size,
        "flag": flags,
        **({"p_value": details.pop("p_value")} if "p_value" in details and not of_pairs else {}),
        "method": methods,
    }
    return with_columns(first_columns(rows), details | quality)
