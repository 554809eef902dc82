"""The interval of a proportion (Korn and Graubard, 1998): Clopper and Pearson's, on the effective sample size."""

from dataclasses import replace

import numpy as np

from sppb.contracts import PATH
from sppb.inference.cautions import ALL_EQUAL, UNMOVED, without
from sppb.inference.estimates import Estimate
from sppb.support.critical_values import student

KORN_GRAUBARD = "Korn-Graubard"
PROPORTIONS = ("proportion", "poverty-rate", "fgt0")


def effective_size(row: Estimate) -> float:
    """The size of a simple random sample that would be as precise. At 0 and 1 it is the number of rows."""
    share, error = row.figure.estimate, row.standard_error
    return share * (1 - share) / error**2 if error > 0 and 0 < share < 1 else len(row.heading.rows) + 0 * error


def adjusted_size(row: Estimate, level: float) -> float:
    """The effective size, made smaller for the design's fewer degrees of freedom."""
    return effective_size(row) * (student(len(row.heading.rows) - 1, level) / student(row.figure.df, level)) ** 2


def clopper_pearson(share: float, size: float, level: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    share, tail = min(max(share, 0.0), 1.0), (1 - level) / 2
    low = betaincinv(size * share, size * (1 - share) + 1, tail) if share > 0 else 0.0
    high = betaincinv(size * share + 1, size * (1 - share), 1 - tail) if share < 1 else 1.0
    return float(low), float(high)


def with_interval_of_a_proportion(row: Estimate, level: float) -> Estimate:
    """The row with that interval, if it is a proportion that has a sampling error. It equals R's `svyciprop` "beta".

    A rate at an estimated poverty line has an interval of its own, unless it is 0 or 1.
    """
    if row.heading.statistic not in PROPORTIONS:
        return row
    row = row._replace(imputations=tuple(with_interval_of_a_proportion(part, level) for part in row.imputations))
    figure, warning = row.figure, without(row.figure.warning, ALL_EQUAL, UNMOVED)
    is_at_an_end = not 0 < figure.estimate < 1 and figure.warning is not None and row.standard_error == 0
    # Only a census has neither an error nor a warning.
    if not (is_at_an_end or (row.heading.is_proportion and row.standard_error > 0)):
        return row
    low, high = clopper_pearson(figure.estimate, adjusted_size(row, level), level)
    below, above, critical = figure.estimate - low, high - figure.estimate, student(figure.interval.df, level)
    path = np.where(PATH < 0, below, above) * PATH
    interval = figure.interval._replace(kind="t", path=path, arms=(below / critical, above / critical))
    # This interval holds without any variation in the sample.
    figure = replace(figure, interval=interval, warning=warning if is_at_an_end else figure.warning)
    return row._replace(figure=figure, low=low, high=high)
