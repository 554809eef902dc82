"""The indicators of spread, poverty and inequality that agencies publish."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from sppb.api import is_single
from sppb.arrays import Floats, Ints, weighted_quantiles
from sppb.contrasts import combined
from sppb.domains import Domain, find_domains
from sppb.errors import InputError, unknown_name
from sppb.evaluators.statistics import Statistic
from sppb.options import Keywords, Options, check_options, unsmoothed
from sppb.pipeline import NO_LEVEL, analyse, blank_row, domains_of, present
from sppb.result import Result, Row, summarised
from sppb.sample import Sample
from sppb.selectors import AUTO

NAMES = ("iqr", "p90/p10", "poverty-threshold", "poverty-rate", "quintile-share-ratio", "gini")
RATIO = re.compile(r"p(\d\d?(?:\.\d+)?)/p(\d\d?(?:\.\d+)?)")


def _sorted(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values)
    return values[order], weights[order] / weights.sum()


def gini(values: Floats, weights: Floats, rows: Ints) -> float:
    """Half the mean absolute difference, over the mean."""
    values, shares = _sorted(values, weights)
    mean = (shares * values).sum()
    spread = (shares * (values - values[0]) * (2 * shares.cumsum() - shares - 1)).sum()
    return float(spread / mean) if mean > 0 else np.nan


def quintile_share_ratio(values: Floats, weights: Floats, rows: Ints) -> float:
    """The total above the fourth quintile, over the total at or below the first."""
    values, shares = _sorted(values, weights)
    first, fourth = values.searchsorted(weighted_quantiles(values, shares, np.array([0.2, 0.8])), side="right")
    bottom, top = (shares * values)[:first].sum(), (shares * values)[fourth:].sum()
    return float(top / bottom) if bottom > 0 and fourth < len(values) else np.nan


def _poverty_rates(sample: Sample, domains: list[Domain], share: float, options: Options) -> tuple[list[Row], int]:
    """Every domain of one column is measured against the threshold of the whole sample, anew in each replicate."""
    (everyone,) = find_domains(sample, domains[0].variable, None, None)
    blanks = [blank_row(domain, "poverty-rate", np.nan, options) for domain in domains]
    group = np.full(sample.n, len(domains))
    for d, domain in enumerate(domains):
        group[domain.rows] = d

    def rates(values: Floats, weights: Floats, rows: Ints) -> Floats:
        poor = values < share * weighted_quantiles(*_sorted(values, weights), np.array([0.5]))
        below, total = (np.bincount(group[rows], w, len(domains) + 1)[:-1] for w in (weights * poor, weights))
        return below / np.where(total > 0, total, np.nan)

    if everyone.reason:
        return [replace(blank, reason=blank.reason or everyone.reason) for blank in blanks], 0
    found, uncalibrated = analyse(sample, [everyone], NO_LEVEL, Statistic(rates, len(domains)), "poverty-rate", options)
    rows = [
        blank if blank.reason else replace(row, labels=blank.labels, n=blank.n, n_missing=blank.n_missing)
        for blank, row in zip(blanks, found, strict=True)
    ]
    return [replace(row, low=max(row.low, 0.0), high=min(row.high, 1.0)) for row in rows], uncalibrated


def _of_two_levels(sample: Sample, domains: list[Domain], name: str, options: Options) -> tuple[list[Row], int]:
    match = RATIO.fullmatch(name)
    levels = np.array([float(match[1]), float(match[2])]) / 100 if match else np.array([0.75, 0.25])
    if levels.min() == 0 or levels[0] == levels[1]:
        raise InputError(f"The ratio {name!r} needs two different percentiles above 0, as in 'p90/p10'.")
    rows, uncalibrated = analyse(sample, domains, levels, None, name, options)
    pairs = [
        combined(a, b, np.divide if match else np.subtract, "") for a, b in zip(rows[::2], rows[1::2], strict=True)
    ]
    return summarised(
        [replace(row, statistic=name) for row in pairs], options.interval, options.confidence_level
    ), uncalibrated


def _times(row: Row, factor: float) -> Row:
    figures = ("estimates", "parameters", "origin", "estimate", "standard_error", "low", "high")
    return replace(row, p=np.nan, **{name: factor * getattr(row, name) for name in figures})


def indicator(
    sample: Sample, column: str | Sequence[str], name: str, *, median_share: float = 0.6, **keywords: Unpack[Keywords]
) -> Result:
    """Estimate a named indicator, with the options of `quantile`.

        sppb.indicator(sample, "income", "poverty-rate", by="region")

    Args:
        name: "iqr", a ratio of percentiles such as "p90/p10", "poverty-threshold", "poverty-rate",
            "quintile-share-ratio" or "gini".
        median_share: The poverty threshold as a share of the median. A domain's poverty rate is its share of people
            strictly below the threshold of the whole sample, whatever `by` and `where` say.

    Under "auto", the Gini coefficient and the quintile share ratio are not smoothed.
    """
    name = str(name).lower()
    if name not in NAMES and not RATIO.fullmatch(name):
        raise InputError(unknown_name("indicator", name, NAMES))
    if not isinstance(median_share, numbers.Real) or not 0 < median_share < np.inf:
        raise InputError(f"`median_share=` must be a positive number such as 0.6, not {median_share!r}.")
    by, where = keywords.pop("by", None), keywords.pop("where", None)
    options = check_options(**keywords)
    domains = domains_of(sample, column, by, where, 2, options)
    if name == "poverty-threshold":
        rows, uncalibrated = analyse(sample, domains, np.array([0.5]), None, name, options)
        rows = [_times(row, median_share) for row in rows]
    elif name == "poverty-rate":
        columns = dict.fromkeys(domain.variable for domain in domains)
        parts = [
            _poverty_rates(sample, [d for d in domains if d.variable == c], median_share, options) for c in columns
        ]
        rows, uncalibrated = [row for found, _ in parts for row in found], max(count for _, count in parts)
    elif name in ("gini", "quintile-share-ratio"):
        options = unsmoothed(options) if options.selector is AUTO else options
        statistic = Statistic(gini if name == "gini" else quintile_share_ratio)
        rows, uncalibrated = analyse(sample, domains, NO_LEVEL, statistic, name, options)
    else:
        rows, uncalibrated = _of_two_levels(sample, domains, name, options)
    return present(sample, rows, is_single(column, by), uncalibrated, options)
