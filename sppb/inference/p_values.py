"""The p-value of a figure that is 0 where nothing differs."""

import math
from dataclasses import replace

from sppb.inference.estimates import Estimate
from sppb.support.critical_values import student


def with_p_value(row: Estimate, level: float) -> Estimate:
    """Student's test, with the standard error that the interval has on the side of 0. So the two always agree."""
    from scipy.special import stdtr

    estimate, df = row.figure.estimate, max(row.figure.interval.df, 1.0)
    reach = estimate - row.low if estimate > 0 else row.high - estimate
    if reach > 0:
        p_value = 2 * float(stdtr(df, -abs(estimate) / reach * student(df, level)))
    else:
        p_value = math.nan if math.isnan(reach) else float(estimate == 0)
    return row._replace(heading=replace(row.heading, details={**row.heading.details, "p_value": p_value}))
