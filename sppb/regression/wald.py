"""Wald tests of some sums of a regression's coefficients."""

import math
from typing import Any

import numpy as np

from sppb.inference.figures import Estimates
from sppb.results.comparing.equality import FEWEST_DEGREES, WALD, Outcome
from sppb.results.comparing.joint import cautious_errors
from sppb.support.arrays import Floats


def _outcome(rows: Estimates, contrast: Floats) -> tuple[Outcome, str | None]:
    """Korn and Graubard's adjusted F that each sum is 0, or why there is none."""
    from scipy.special import chdtrc, fdtrc

    if len(lacking := rows.headings.category[~rows.figures.has_error]):
        return Outcome(), f"{lacking[0]} has no standard error"
    loadings, count, df = contrast * cautious_errors(rows)[0], len(contrast), float(rows.figures.df.min())
    if count > 1 and df - count + 1 < FEWEST_DEGREES:
        return Outcome(), f"{df:.0f} degrees of freedom are too few to test {count} figures together"
    scales = np.linalg.norm(loadings, axis=1)
    loadings = loadings / np.where(scales > 0, scales, 1.0)[:, np.newaxis]
    variances, directions = np.linalg.eigh(loadings @ rows.figures.errors.correlations() @ loadings.T)
    if not variances[0] > 1e-12:
        return Outcome(), "the covariance of the coefficients is singular"
    sums = contrast @ rows.figures.estimate / scales
    wald = float(((sums @ directions) ** 2 / variances).sum())
    f = wald / count * (1 - (count - 1) / df)
    p_value = chdtrc(count, wald) if math.isinf(df) else fdtrc(count, df - count + 1, f)
    return Outcome(f, float(count), df - count + 1, float(p_value), WALD), None


def wald_test(rows: Estimates, contrast: Floats, p: float) -> dict[str, Any]:
    """The figures of one line of a table of tests. Each row of `contrast` has a factor for each of the `rows`."""
    outcome, reason = _outcome(rows, contrast)
    warning = next(filter(None, rows.figures.warning), None)
    return {"statistic": "coefficient", "p": p, **outcome._asdict(), "reason": reason, "warning": warning}
