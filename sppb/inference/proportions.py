"""The interval of a proportion (Korn and Graubard, 1998): Clopper and Pearson's, on the effective sample size."""

from dataclasses import replace

from sppb.inference.cautions import ALL_EQUAL, UNMOVED
from sppb.inference.estimates import Estimate
from sppb.support.critical_values import student

KORN_GRAUBARD = "Korn-Graubard"


def effective_size(row: Estimate) -> float:
    """The size of a simple random sample that would be as precise. At 0 and 1 it is the number of rows."""
    share, error = row.figure.estimate, row.standard_error
    return share * (1 - share) / error**2 if error > 0 and 0 < share < 1 else len(row.heading.rows) + 0 * error


def with_interval_of_a_proportion(row: Estimate, level: float) -> Estimate:
    """The row with that interval, if it is a proportion that has a sampling error. It equals R's `svyciprop` "beta"."""
    figure, n = row.figure, len(row.heading.rows)
    unvarying = next((one for one in (ALL_EQUAL, UNMOVED) if one in (figure.warning or "")), None)
    is_at_an_end = not 0 < figure.estimate < 1 and unvarying is not None
    if not row.heading.is_proportion or not (row.standard_error > 0 or is_at_an_end):
        return row
    from scipy.special import betaincinv

    size = effective_size(row) * (student(n - 1, level) / student(figure.df, level)) ** 2
    share, tail = min(max(figure.estimate, 0.0), 1.0), (1 - level) / 2
    low = betaincinv(size * share, size * (1 - share) + 1, tail) if share > 0 else 0.0
    high = betaincinv(size * share + 1, size * (1 - share), 1 - tail) if share < 1 else 1.0
    if is_at_an_end:  # This interval holds without any variation in the sample.
        warning = "; ".join(filter(None, (part.strip("; ") for part in str(figure.warning).split(unvarying))))
        figure = replace(figure, warning=warning or None)
    return row._replace(figure=figure, low=float(low), high=float(high))
