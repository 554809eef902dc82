"""A function of two figures, such as a difference or a ratio.

Figures that were computed again in each replicate are combined replicate by replicate, and any others to first order.
"""

import math

import numpy as np

from sppb.contracts import PATH
from sppb.estimands.operations import Operation
from sppb.inference.figures import Figures
from sppb.inference.intervals import joint_path
from sppb.inference.texts import UNMOVED, joined, methods_of
from sppb.support.arrays import Bools, Floats
from sppb.support.columns import Objects, first_text, text_where
from sppb.support.critical_values import student, students
from sppb.variance.errors import Errors, Recomputed, jacobian_of

MOST_NEGATIVE = 0.025  # The chance that a denominator is negative.
NEGATIVE_RATIO = (
    "a ratio of figures that are negative, or may well be, does not say how many times larger one is, and jumps where "
    "the denominator passes 0; use their difference"
)


def _ratio_cautions(numerators: Figures, denominators: Figures) -> Objects:
    """What negative figures do to a ratio."""
    estimate, errors = denominators.estimate, denominators.errors
    is_near_zero = estimate < student(math.inf, 1 - 2 * MOST_NEGATIVE) * errors.sizes
    if len(rows := errors.is_recomputed.nonzero()[0]):
        is_negative = estimate[rows, np.newaxis] + errors.take(rows).replicates() < 0
        is_near_zero[rows] = is_negative.mean(axis=1) > MOST_NEGATIVE
    may_be_negative = (denominators.least < 0) & is_near_zero
    return text_where((numerators.estimate < 0) | (estimate < 0) | may_be_negative, NEGATIVE_RATIO)


def _errors(first: Figures, second: Figures, operation: Operation, exists: Bools) -> Errors:
    a, b, size = first.errors, second.errors, len(first)
    by_replicate = a.is_recomputed & b.is_recomputed
    slopes = [
        np.where(exists & ~by_replicate, one, np.nan) for one in operation.gradient(first.estimate, second.estimate)
    ]
    places = np.arange(2 * size).reshape(2, size).T
    errors = Errors.stack([a, b]).combine(jacobian_of(np.column_stack(slopes), places, 2 * size))
    if not (a.recomputed and b.recomputed and len(rows := by_replicate.nonzero()[0])):
        return errors
    estimates = operation.value(a.recomputed.estimates[rows], b.recomputed.estimates[rows])
    parameters = operation.value(a.recomputed.parameters[rows], b.recomputed.parameters[rows])
    return errors.with_rows(rows, Recomputed(estimates, parameters, a.recomputed.variance).errors())


def _along_paths(figures: Figures, level: float) -> Floats:
    """Each figure's values along its interval, or halfway to Student's if its own is ragged."""
    even = np.outer(PATH, students(figures.interval_df, level) * figures.widening * figures.standard_error)
    own = np.where(figures.has_path, figures.path.T, even)
    return np.clip(figures.estimate + np.where(figures.is_ragged, (own + even) / 2, own), figures.least, figures.most).T


def _over_ellipses(first: Figures, second: Figures, operation: Operation, level: float) -> Floats:
    """The range of each figure over the ellipse that its parts' intervals span. NaN if a denominator's reaches 0."""
    a, b = _along_paths(first, level), _along_paths(second, level)
    values = joint_path(a, b, first.errors.correlations_with(second.errors), operation.value)
    if operation.is_ratio:
        values[~(np.sign(b[:, 0]) * np.sign(b[:, -1]) > 0)] = np.nan
    return values - operation.value(first.estimate, second.estimate)[:, np.newaxis]


def _students_paths(first: Figures, second: Figures, operation: Operation, reach: Floats) -> Floats:
    """Student's intervals, which reach so far on each side. That of a ratio of positive figures is on its logarithm."""
    a, b, steps = first.estimate, second.estimate, PATH[:, np.newaxis]
    direction = np.sign(operation.gradient(a, b)[0])
    on_logarithms = direction * a / b * np.expm1(direction * steps * np.minimum(reach / (a / b), 50.0))
    return np.where(operation.is_ratio & (a > 0) & (b > 0), on_logarithms, reach * steps).T


def _with_paths(figures: Figures, first: Figures, second: Figures, operation: Operation, level: float) -> Figures:
    """The figures, with a path where both their parts have one, or where either is a proportion.

    A ratio of totals may be precise where neither total is, and the ellipse would then carry their uncertainty into
    it. So a ratio without a quantile or a proportion in it gets Student's interval.
    """
    of_proportions, critical = first.has_arms | second.has_arms, students(figures.interval_df, level)
    has_path = of_proportions | (first.has_path & second.has_path)
    path = _students_paths(first, second, operation, critical * figures.widening * figures.standard_error)
    on_ellipse = has_path & (of_proportions | figures.of_quantiles | (not operation.is_ratio))
    if len(rows := (on_ellipse & ~figures.reason.astype(bool)).nonzero()[0]):
        ranges = _over_ellipses(first.take(rows), second.take(rows), operation, level)
        path[rows] = np.where(np.isfinite(ranges).all(axis=1, keepdims=True), ranges, path[rows])
    return figures.changed(
        path=np.where(has_path, path.T, np.nan).T,
        has_path=has_path,
        interval=np.where(of_proportions, "t", figures.interval),
        arms=np.where(of_proportions, [-path[:, 0] / critical, path[:, -1] / critical], np.nan).T,
    )


@np.errstate(all="ignore")
def combined(first: Figures, second: Figures, operation: Operation, level: float) -> Figures:
    """The operation's figure for each row of two tables, which are of one sample."""
    estimate = operation.value(first.estimate, second.estimate)
    undefined = "the denominator is 0" if operation.is_ratio else "the figure does not exist for these values"
    reason = first_text(first.reason, second.reason, text_where(~np.isfinite(estimate), undefined))
    exists = ~reason.astype(bool)
    errors = _errors(first, second, operation, exists)
    warning = first_text(
        joined(
            _ratio_cautions(first, second) if operation.is_ratio else None, first_text(first.warning, second.warning)
        ),
        text_where(exists & (errors.share_lost > 0), "it does not exist in some resamples"),
        text_where(exists & (first.standard_error != 0) & (errors.sizes == 0), UNMOVED),
    )
    figures = Figures.of(
        len(first),
        estimate=np.where(np.isfinite(estimate), estimate, np.nan),
        errors=errors,
        method=methods_of(first.method, second.method),
        bandwidth=first.bandwidth / 2 + second.bandwidth / 2,
        reason=reason,
        warning=warning,
        df=np.where(second.df < first.df, second.df, first.df),
        of_quantiles=first.of_quantiles | second.of_quantiles,
        interval=np.where(first.interval == second.interval, first.interval, "normal"),
        interval_df=np.minimum(first.interval_df, second.interval_df),
        widening=(first.widening + second.widening) / 2,
        least=np.where(operation.keeps_sign & (first.least >= 0) & (second.least >= 0), 0.0, -math.inf),
    )
    figures = _with_paths(figures, first, second, operation, level)
    return figures.without_errors(reason, keeping=("estimate", "method", "bandwidth", "warning"))
