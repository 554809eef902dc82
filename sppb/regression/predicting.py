"""Fitted quantiles, which are sums of a plane's coefficients."""

import numpy as np

from sppb.inference.figures import Figures
from sppb.inference.texts import joined, method_of
from sppb.support.arrays import Bools, Floats
from sppb.support.columns import Objects, first_text, text_where
from sppb.support.critical_values import students
from sppb.variance.errors import Errors, jacobian_of

BEYOND = "a value lies beyond those from which its spline was made"
CROSSING = "the fitted curves cross here, so that a higher level has a lower quantile"


def _first_used(texts: Objects, used: Bools) -> Objects:
    """For each prediction, the first text of any coefficient that it uses."""
    found = used & texts.astype(bool)
    return np.where(found.any(axis=1), texts[found.argmax(axis=1)], np.array(None))


@np.errstate(invalid="ignore")
def predictions(plane: Figures, matrix: Floats, step: float, level: float) -> Figures:
    """The fitted quantile of each row of a model matrix. Its interval reaches half a `step` of rounding further."""
    count, known = len(matrix), plane.has_error.nonzero()[0]
    lacking = first_text(plane.reason, text_where(~plane.has_error, "a coefficient has no standard error"))
    reasons = first_text(text_where(np.isnan(matrix.sum(axis=1)), BEYOND), _first_used(lacking, matrix != 0))
    if not len(known):
        return Figures.of(count, errors=Errors.unknown(count, plane.errors.count), reason=reasons)
    plane, x = plane.take(known), matrix[:, known]
    estimate, terms = x @ plane.estimate, x * plane.standard_error
    sizes = np.sqrt(np.maximum((terms @ plane.errors.correlations() * terms).sum(axis=1), 0.0))
    # Each coefficient lends its degrees of freedom and its widening, by its part in the variance.
    parts = np.where(terms.any(axis=1, keepdims=True), terms**2, 1.0)
    parts /= parts.sum(axis=1, keepdims=True)
    df, widening = 1 / np.maximum(parts @ (1 / plane.fewest_df), 1e-12), parts @ plane.widening
    reach = students(df, level) * widening * sizes + step / 2
    jacobian = jacobian_of(x, np.tile(np.arange(len(known)), (count, 1)), len(known))
    return Figures.of(
        count,
        estimate=estimate,
        errors=plane.errors.combine(jacobian, sizes),
        method=method_of(*plane.method),
        bandwidth=0.0,
        warning=_first_used(plane.warning, x != 0),
        df=plane.df.min(),
        interval_df=df,
        widening=widening,
        low=estimate - reach,
        high=estimate + reach,
    ).without_errors(reasons)


def marking_crossings(figures: Figures, n_levels: int) -> Figures:
    """Fitted quantiles in runs of ascending levels, with a warning on each two that are out of order."""
    runs = figures.estimate.reshape(-1, n_levels)
    falls = np.pad(np.diff(runs) < -1e-9 * np.abs(runs[:, :-1]), [(0, 0), (1, 1)])
    crosses = (falls[:, :-1] | falls[:, 1:]).ravel()
    return figures.changed(warning=joined(text_where(crosses, CROSSING), figures.warning))
