"""A result as it is printed: a line for each row, with the columns that are worth showing."""

import math

import numpy as np

from sppb.inference.figures import Estimates, Figures
from sppb.inference.unknown_values import as_shown
from sppb.results.flags import flag_texts, is_suppressed
from sppb.results.writing import display
from sppb.results.writing.columns import first_columns, free_name, naming_columns
from sppb.results.writing.layout import COUNT, ONE_DECIMAL, THREE_DECIMALS, Column, Layout, with_footnotes
from sppb.samples.labels import label_text
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import Objects, numbered, text_where

ROUNDING, NEXT_TO_NOTHING = 1e-8, 1e-3  # Shares of a figure.
DETAIL_STEPS = {"df": ONE_DECIMAL, "imputation_share": THREE_DECIMALS, "below_limit": THREE_DECIMALS}


@np.errstate(over="ignore", invalid="ignore")
def telling_errors(figures: Figures, group: Ints) -> Floats:
    """Each standard error, or 0 if it says nothing of how many digits its figure bears.

    That is so if it is only rounding error, or next to nothing where ties leave the interval no width. An estimate of 0
    is taken to be of the size of the largest in its group.
    """
    sizes, width, largest = np.abs(figures.estimate), figures.high - figures.low, np.zeros(group.max() + 1)
    np.fmax.at(largest, group, sizes)
    errors = np.where(width / 100 > figures.standard_error, width / 100, figures.standard_error)
    least = np.where(sizes == 0, largest[group], sizes) * np.where(width > 0, ROUNDING, NEXT_TO_NOTHING)
    return np.where(errors > least, errors, 0.0)


def least_in_group(values: Floats, group: Ints) -> Floats:
    """For each row, the least positive number in its group, or 0 if there is none."""
    least = np.full(group.max() + 1, np.inf)
    np.minimum.at(least, group, np.where(values > 0, values, np.inf))
    return np.where(least < np.inf, least, 0.0)[group]


@np.errstate(over="ignore")
def precisions(rows: Estimates) -> Floats:
    """For each row, the standard error that sets its decimals. Rows of one statistic and one magnitude share it."""
    headings = rows.headings
    is_by_term = (headings.statistic != "quantile") & (not headings.statistic[0].startswith("proportion"))
    group = numbered(headings.variable, headings.statistic, text_where(is_by_term, headings.category))
    errors = telling_errors(rows.figures, group)
    least = least_in_group(errors, group)
    return np.where(errors > 1000 * least, errors, least)


def _detail(name: str, values: Objects) -> Column:
    if values.dtype != float:
        return Column(name, ["" if value is None else label_text(value) for value in values])
    if name == "p_value":
        return Column.of_p_values(name, values)
    if name in DETAIL_STEPS:
        return Column.of_numbers(name, values, DETAIL_STEPS[name]).with_nan_as(
            None if name == "below_limit" else math.nan
        )
    return Column(name, values.tolist(), (np.abs(values) / 100).tolist()).with_nan_as(None)


@np.errstate(invalid="ignore")
def _figure_columns(rows: Estimates) -> list[Column]:
    (headings, figures, _), steps = rows, precisions(rows)
    in_units = {
        "estimate": figures.estimate,
        "standard_error": np.where(steps == 0, 0 * figures.standard_error, figures.standard_error),
        "low": figures.low,
        "high": figures.high,
    }
    found = [
        Column(name, as_shown(figures, name, values).tolist(), steps.tolist()) for name, values in in_units.items()
    ]
    if headings.statistic[0] not in ("proportion", "ratio", "coefficient"):
        least = np.fmax(figures.bandwidth, np.where(steps == 0, np.abs(figures.estimate) / 10, steps))
        found.append(Column("bandwidth", figures.bandwidth.tolist(), (least * (figures.bandwidth != 0)).tolist()))
    found.append(Column.of_numbers("n", headings.n, COUNT))
    found += [Column.of_numbers("n_missing", headings.n_missing, COUNT)] * bool(headings.n_missing.any())
    for name, values in headings.details.items():
        if name != "poverty_line" or len(set(values) - {None}) > 1:  # The heading states a single line.
            found.append(_detail(name, values)._replace(title=free_name(name, first_columns(rows))))
    return found


def long_layout(rows: Estimates, flags: Objects) -> Layout:
    headings, hidden = rows.headings, is_suppressed(flags).tolist()
    found = [Column.of_labels(*one) for one in naming_columns(headings, headings.has_categories).items()]
    if set(headings.statistic) not in ({"quantile"}, {"coefficient"}):
        found.append(Column("statistic", headings.statistic.tolist()))
    if not np.isnan(headings.p).all():
        found.append(Column("p", [f"{p:g}" if p == p else "" for p in headings.p.tolist()]))
    for column in _figure_columns(rows):
        each = zip(hidden, column.values, strict=True)
        found.append(column._replace(values=[display.WITHHELD if x and value != value else value for x, value in each]))
    return with_footnotes(found, flag_texts(flags), rows.figures.reason, rows.figures.warning)
