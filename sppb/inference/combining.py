"""A difference or a ratio of two figures.

Linearised figures are combined to first order. Any others are combined replicate by replicate.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppb.contracts import PATH, Replicates
from sppb.estimands.estimand import DIFFERENCE, Estimand, Operation
from sppb.inference.cautions import UNMOVED, joined, ratio_caution
from sppb.inference.figures import Figure, without_replicates
from sppb.inference.intervals import joint_path
from sppb.support.arrays import Floats, root_mean_squares, row_means
from sppb.support.critical_values import student
from sppb.variance.linearised.loadings import correlations_of, sum_of

ROUNDING = 1e-6  # An error below this share of its two terms is 0.


def _correlation_of_replicates(a: Figure, b: Figure) -> float:
    errors = np.array([a.errors, b.errors])
    standardised = errors / root_mean_squares(errors)[:, np.newaxis]
    return float(np.nan_to_num(row_means(standardised[:1] * standardised[1:])[0]))


def _correlations(pairs: Sequence[Sequence[Figure]]) -> list[float]:
    """That of each pair: by the design's formula if both have one, and otherwise from their replicates."""
    exact = {k: [a.loading, b.loading] for k, (a, b) in enumerate(pairs) if a.loading and b.loading}
    by_formula = dict(zip(exact, correlations_of(list(exact.values())), strict=True))
    return [by_formula[k][0, 1] if k in exact else _correlation_of_replicates(*pair) for k, pair in enumerate(pairs)]


def _path_on_ellipse(a: Figure, b: Figure, operation: Operation, correlation: float) -> Floats | None:
    """The range of the figure over the ellipse that its parts' intervals span, unless a denominator's reaches 0."""
    assert a.replicates.path is not None
    assert b.replicates.path is not None
    first = np.clip(a.estimate + a.replicates.path, *a.replicates.bounds)
    second = np.clip(b.estimate + b.replicates.path, *b.replicates.bounds)
    if operation is not DIFFERENCE and not np.sign(second[0]) * np.sign(second[-1]) > 0:
        return None
    path = joint_path(first, second, correlation, operation.value) - operation.value(a.estimate, b.estimate)
    return path if np.isfinite(path).all() else None


def _path(a: Figure, b: Figure, operation: Operation, correlation: float, reach: float) -> Floats | None:
    """The interval of a figure whose parts have a path. `reach` is half the length of Student's interval for it.

    A ratio of totals may be precise where neither total is, and the ellipse would then carry their uncertainty into
    it. So a ratio without a quantile in it gets Student's interval, on the logarithm if it is of positive figures.
    """
    if a.replicates.path is None or b.replicates.path is None:
        return None
    if operation is DIFFERENCE or a.of_quantiles or b.of_quantiles:
        if (path := _path_on_ellipse(a, b, operation, correlation)) is not None:
            return path
    if operation is DIFFERENCE or not (a.estimate > 0 and b.estimate > 0):
        return reach * PATH
    ratio, direction = a.estimate / b.estimate, np.sign(operation.gradient(a.estimate, b.estimate)[0])
    return direction * ratio * np.expm1(direction * PATH * min(reach / ratio, 50.0))


def _to_first_order(a: Figure, b: Figure, operation: Operation, correlation: float, blank: Figure) -> Figure:
    """The figure's error is its gradient times its parts' errors."""
    slopes = operation.gradient(a.estimate, b.estimate)
    first, second = slopes[0] * a.standard_error, slopes[1] * b.standard_error
    errors = slopes[0] * a.errors + slopes[1] * b.errors
    size = standard_error = float(root_mean_squares(errors[np.newaxis])[0])
    if a.loading is not None and b.loading is not None:
        standard_error = math.hypot(first + correlation * second, math.sqrt(max(1 - correlation**2, 0.0)) * second)
    if standard_error < ROUNDING * math.hypot(first, second):
        standard_error = 0.0
    errors = errors * (standard_error / size if size > 0 else 0.0)
    replicates = replace(blank.replicates, estimates=errors, parameters=np.zeros(len(errors)), origin=blank.estimate)
    loading = sum_of([(first, a.loading), (second, b.loading)], standard_error)
    return replace(blank, replicates=replicates, is_linearised=True, loading=loading)


def _by_replicate(a: Figure, b: Figure, operation: Operation, blank: Figure) -> Figure:
    first, second = a.replicates, b.replicates
    estimates = operation.value(first.origin + first.estimates, second.origin + second.estimates)
    parameters = operation.value(first.origin + first.parameters, second.origin + second.parameters)
    replicates = replace(blank.replicates, estimates=estimates, parameters=parameters)
    return replace(blank, replicates=replicates, variance=a.variance)


def _of_two(a: Figure, b: Figure, operation: Operation, correlation: float, level: float) -> Figure:
    estimate = float(operation.value(a.estimate, b.estimate))
    bandwidth, warning = a.bandwidth / 2 + b.bandwidth / 2, a.warning or b.warning
    if operation is not DIFFERENCE:
        warning = joined(ratio_caution(a.estimate, b.estimate, b.errors, b.replicates.bounds[0]), warning)
    if reason := a.reason or b.reason or (None if math.isfinite(estimate) else "the denominator is 0"):
        blank = without_replicates(reason, len(a.errors), estimate if math.isfinite(estimate) else math.nan)
        return replace(blank, bandwidth=bandwidth, warning=warning)
    never_negative = operation.keeps_sign and a.replicates.bounds[0] >= 0 and b.replicates.bounds[0] >= 0
    widening = a.replicates.widening / 2 + b.replicates.widening / 2
    blank = Figure(
        estimate,
        Replicates(a.errors, a.errors, widening=widening, bounds=(0.0 if never_negative else -math.inf, math.inf)),
        bandwidth,
        df=min(a.df, b.df),
        interval_df=min(a.interval_df, b.interval_df),
        interval=a.interval if a.interval == b.interval else "normal",
        of_quantiles=a.of_quantiles or b.of_quantiles,
    )
    if a.is_linearised and b.is_linearised:
        figure = _to_first_order(a, b, operation, correlation, blank)
    else:
        figure = _by_replicate(a, b, operation, blank)
    if np.isnan(figure.errors).any():
        warning = warning or "it does not exist in some resamples"
    elif a.errors.any() and not figure.errors.any():
        warning = warning or UNMOVED
    path = _path(a, b, operation, correlation, student(figure.interval_df, level) * widening * figure.standard_error)
    return replace(figure, replicates=replace(figure.replicates, path=path), warning=warning)


def _as_described(estimand: Estimand, figure: Figure) -> Figure:
    """A figure with its estimand's factor, bounds and remarks."""
    if estimand.reason:
        figure = without_replicates(estimand.reason, len(figure.replicates.estimates))
    if estimand.factor != 1:
        figure = replace(
            figure, estimate=figure.estimate * estimand.factor, replicates=figure.replicates.times(estimand.factor)
        )
    if estimand.bounds != (-math.inf, math.inf):
        figure = replace(figure, replicates=replace(figure.replicates, bounds=estimand.bounds))
    return replace(figure, warning=joined(estimand.caution, figure.warning)) if estimand.caution else figure


@np.errstate(all="ignore")
def combine(estimands: Sequence[Estimand], parts: Sequence[Sequence[Figure]], level: float) -> list[Figure]:
    """The figure of each estimand, from those of its readings or, for a contrast, of two other estimands."""
    correlations = iter(_correlations([pair for pair in parts if len(pair) == 2]))
    return [
        _as_described(
            one, _of_two(own[0], own[1], one.operation, next(correlations), level) if one.operation else own[0]
        )
        for one, own in zip(estimands, parts, strict=True)
    ]
