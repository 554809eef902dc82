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
from sppb.domains import Domain, Domains
from sppb.errors import InputError, unknown_name
from sppb.evaluators.statistics import Statistic
from sppb.options import Keywords, Options, check_options, unsmoothed
from sppb.pipeline import NO_LEVEL, analyse, blank_row, domains_of, present
from sppb.result import Result, Row, summarised
from sppb.sample import Sample
from sppb.selectors import AUTO

NAMES = ("iqr", "p90/p10", "poverty-threshold", "poverty-rate", "quintile-share-ratio", "gini")
RATIO = re.compile(r"p(\d\d?(?:\.\d+)?)/p(\d\d?(?:\.\d+)?)")
MEDIAN = np.array([0.5])
LINES = {"sample": "the whole sample's median", "domain": "each domain's own median"}
NEGATIVE = {
    "gini": "some values are negative, so the Gini coefficient can exceed 1, does not exist unless the mean is "
    "positive, and cannot be compared with one of values that are all positive",
    "quintile-share-ratio": "some values are negative and cancel others in the bottom fifth's total, so the ratio can "
    "be huge, and does not exist unless that total is positive",
    "poverty": "the median is negative, so the poverty line lies above it and does not mark the poor",
}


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


def _threshold(domain: Domain, share: float) -> float:
    return np.nan if domain.reason else share * weighted_quantiles(*_sorted(domain.values, domain.weights), MEDIAN)[0]


def _poverty(
    sample: Sample, domains: Domains, name: str, share: float, line: str, options: Options
) -> tuple[list[Row], int]:
    """The threshold or the rate of each domain. The line is drawn anew in each replicate."""
    columns = list(dict.fromkeys(domain.variable for domain in domains.all))
    bases = [domains.whole_sample(column) for column in columns] if line == "sample" else domains.all
    width = len(domains.all) // len(bases) if line == "domain" else len({str(d.labels) for d in domains.all})
    group = np.full(sample.n, width)
    for d, domain in enumerate(domains.all):
        group[domain.rows] = d % width

    def rates(values: Floats, weights: Floats, rows: Ints) -> Floats:
        poor = values < share * weighted_quantiles(*_sorted(values, weights), MEDIAN)
        below, total = (np.bincount(group[rows], w, width + 1)[:-1] for w in (weights * poor, weights))
        return below / np.where(total > 0, total, np.nan)

    if name == "poverty-rate":
        found, uncalibrated = analyse(sample, bases, NO_LEVEL, Statistic(rates, width), name, options)
        found = [replace(row, low=max(row.low, 0.0), high=min(row.high, 1.0)) for row in found]
    else:
        found, uncalibrated = analyse(sample, bases, MEDIAN, None, name, options)
        found = [_times(row, share) for row in found for _ in range(width)]
    rows, thresholds = [], [_threshold(base, share) for base in bases]
    for d, domain in enumerate(domains.all):
        base = columns.index(domain.variable) if line == "sample" else d
        row = replace(found[base * width + d % width], labels=domain.labels, rows=domain.rows, missing=domain.missing)
        row = blank_row(domain, name, np.nan, options) if domain.reason else row
        row = replace(row, details={"poverty_line": line, "threshold": float(thresholds[base])})
        rows.append(row.warned(NEGATIVE["poverty"] if thresholds[base] < 0 else None))
    return rows, uncalibrated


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
    sample: Sample,
    column: str | Sequence[str],
    name: str,
    *,
    median_share: float = 0.6,
    poverty_line: str | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Estimate a named indicator, with the options of `quantile`.

        sppb.indicator(sample, "income", "poverty-rate", by="region")

    Args:
        name: "iqr", a ratio of percentiles such as "p90/p10", "poverty-threshold", "poverty-rate",
            "quintile-share-ratio" or "gini".
        median_share: The poverty threshold as a share of the median.
        poverty_line: Whose median: "sample", whatever `by` and `where` say, or each "domain". Left out, it is the
            sample's for the rate, and the domain's for the threshold.

    Under "auto", the Gini coefficient and the quintile share ratio are not smoothed.
    """
    name = str(name).lower()
    if name not in NAMES and not RATIO.fullmatch(name):
        raise InputError(unknown_name("indicator", name, NAMES))
    if not isinstance(median_share, numbers.Real) or not 0 < median_share < np.inf:
        raise InputError(f"`median_share=` must be a positive number such as 0.6, not {median_share!r}.")
    if poverty_line is not None and poverty_line not in LINES:
        raise InputError(unknown_name("choice for `poverty_line=`", poverty_line, LINES))
    if poverty_line is not None and not name.startswith("poverty"):
        raise InputError(f"The indicator {name!r} has no poverty line. Leave out `poverty_line=`.")
    by, where = keywords.pop("by", None), keywords.pop("where", None)
    options = check_options(**keywords)
    domains = domains_of(sample, column, by, where, 2, options)
    notes: tuple[str, ...] = ()
    if name.startswith("poverty"):
        line = poverty_line or ("sample" if name == "poverty-rate" else "domain")
        rows, uncalibrated = _poverty(sample, domains, name, median_share, line, options)
        notes = (f"Poverty line: {100 * median_share:g}% of {LINES[line]}",)
    elif name in ("gini", "quintile-share-ratio"):
        options = unsmoothed(options) if options.selector is AUTO else options
        statistic = Statistic(gini if name == "gini" else quintile_share_ratio)
        rows, uncalibrated = analyse(sample, domains.all, NO_LEVEL, statistic, name, options)
        negative = [(domain.values < 0).any() for domain in domains.all]
        rows = [row.warned(NEGATIVE[name] if found else None) for row, found in zip(rows, negative, strict=True)]
    else:
        rows, uncalibrated = _of_two_levels(sample, domains.all, name, options)
    return present(sample, domains, rows, is_single(column, by), uncalibrated, options, notes)
