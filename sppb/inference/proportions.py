"""The interval of a proportion (Korn and Graubard, 1998): Clopper and Pearson's, on the effective sample size."""

import numpy as np

from sppb.contracts import PATH
from sppb.inference.figures import Estimates
from sppb.inference.texts import ALL_EQUAL, UNMOVED, without
from sppb.support.arrays import Floats
from sppb.support.columns import is_among
from sppb.support.critical_values import students

KORN_GRAUBARD = "Korn-Graubard"
PROPORTIONS = ("proportion", "poverty-rate", "fgt0")


@np.errstate(all="ignore")
def effective_sizes(rows: Estimates) -> Floats:
    """The size of a simple random sample that would be as precise. At 0 and 1 it is the number of rows."""
    share, error = rows.figures.estimate, rows.figures.standard_error
    is_inside = (error > 0) & (share > 0) & (share < 1)
    return np.where(is_inside, share * (1 - share) / error**2, rows.headings.n + 0 * error)


def adjusted_sizes(rows: Estimates, level: float) -> Floats:
    """The effective sizes, made smaller for the design's fewer degrees of freedom."""
    return effective_sizes(rows) * (students(rows.headings.n - 1.0, level) / students(rows.figures.df, level)) ** 2


def clopper_pearson(shares: Floats, sizes: Floats, level: float) -> tuple[Floats, Floats]:
    from scipy.special import betaincinv

    shares, tail = np.clip(shares, 0.0, 1.0), (1 - level) / 2
    low = np.where(shares > 0, betaincinv(sizes * shares, sizes * (1 - shares) + 1, tail), 0.0)
    high = np.where(shares < 1, betaincinv(sizes * shares + 1, sizes * (1 - shares), 1 - tail), 1.0)
    return low, high


def with_intervals_of_proportions(estimates: Estimates, level: float) -> Estimates:
    """The rows, with that interval for each proportion that has a sampling error. It equals R's `svyciprop` "beta".

    A rate at an estimated poverty line has an interval of its own, unless it is 0 or 1.
    """
    headings, figures, imputations = estimates
    if not np.count_nonzero(is_rate := is_among(headings.statistic, PROPORTIONS)):
        return estimates
    share, error = figures.estimate, figures.standard_error
    # Only a census has neither an error nor a warning.
    is_at_an_end = ~((share > 0) & (share < 1)) & figures.warning.astype(bool) & (error == 0)
    rows = (is_rate & (is_at_an_end | (headings.is_proportion & (error > 0)))).nonzero()[0]
    own = Estimates(headings, figures).take(rows)
    low, high = clopper_pearson(share[rows], adjusted_sizes(own, level), level)
    reaches = np.column_stack([share[rows] - low, high - share[rows]])
    changed = own.figures.changed(
        interval="t",
        path=np.where(PATH < 0, reaches[:, :1], reaches[:, 1:]) * PATH,
        has_path=True,
        arms=reaches / students(own.figures.interval_df, level)[:, np.newaxis],
        low=low,
        high=high,
        # This interval holds without any variation in the sample.
        warning=np.where(is_at_an_end[rows], without(own.figures.warning, ALL_EQUAL, UNMOVED), own.figures.warning),
    )
    imputations = tuple(with_intervals_of_proportions(one, level) for one in imputations)
    return Estimates(headings, figures.with_rows(rows, changed).changed(errors=figures.errors), imputations)
