"""The p-value of a figure that is 0 where nothing differs."""

import numpy as np

from sppb.inference.figures import Estimates
from sppb.support.critical_values import students


@np.errstate(all="ignore")
def with_p_values(estimates: Estimates, level: float) -> Estimates:
    """Student's test, with the standard error that the interval has on the side of 0. So the two always agree."""
    from scipy.special import stdtr

    figures = estimates.figures
    estimate, df = figures.estimate, np.maximum(figures.interval_df, 1.0)
    reach = np.where(estimate > 0, estimate - figures.low, figures.high - estimate)
    p_values = np.where(reach <= 0, estimate == 0, 2 * stdtr(df, -np.abs(estimate) / reach * students(df, level)))
    return estimates.with_details(p_value=p_values)
