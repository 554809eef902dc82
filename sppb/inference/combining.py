"""A function of some figures, such as a difference or a ratio.

Figures that were computed again in each replicate are combined replicate by replicate, and any others to first order.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppb.contracts import PATH
from sppb.estimands.estimand import Estimand, Operation
from sppb.inference.cautions import ALL_EQUAL, UNMOVED, joined, ratio_caution, without
from sppb.inference.figures import Figure, Interval, Recomputed, methods_of, without_error
from sppb.inference.intervals import joint_path, steepest_path
from sppb.support.arrays import Floats, root_mean_squares, row_means
from sppb.support.critical_values import student
from sppb.variance.loadings import correlations_of, sum_of
from sppb.variance.sampling_error import SamplingError

ROUNDING = 1e-6  # An error below this share of its terms is 0.

Parts = Sequence[Figure]


def _correlations_of_replicates(parts: Parts) -> Floats:
    errors = np.array([part.errors for part in parts])
    standardised = errors / root_mean_squares(errors)[:, np.newaxis]
    correlations = np.nan_to_num(np.array([row_means(standardised * row) for row in standardised]))
    np.fill_diagonal(correlations, 1.0)
    return correlations


def _correlations(groups: Sequence[Parts]) -> list[Floats]:
    """The matrix of each group: by the design's formula if all its figures have one, and else from their replicates."""
    loadings = [[part.error.loading for part in parts if part.error.loading is not None] for parts in groups]
    exact = {k: own for k, own in enumerate(loadings) if len(own) == len(groups[k])}
    by_formula = dict(zip(exact, correlations_of(list(exact.values())), strict=True))
    return [by_formula[k] if k in exact else _correlations_of_replicates(parts) for k, parts in enumerate(groups)]


def _terms(parts: Parts, operation: Operation) -> Floats:
    """What each part adds to the figure when it rises by its standard error."""
    estimates, sizes = np.array([[part.estimate, part.standard_error] for part in parts]).T
    return operation.slopes(estimates, sizes) * sizes


def _to_first_order(parts: Parts, operation: Operation, correlations: Floats) -> SamplingError:
    """The figure's error is its gradient times its parts' errors."""
    terms = _terms(parts, operation)
    slopes = [term / (part.standard_error or 1.0) for term, part in zip(terms.tolist(), parts, strict=True)]

    def draw() -> Floats:
        return np.sum([slope * part.errors for slope, part in zip(slopes, parts, strict=True)], axis=0)

    if any(part.error.loading is None for part in parts):
        error = SamplingError.of(draw())
        return error.resized(0.0) if error.size < ROUNDING * math.hypot(*terms) else error
    apart = math.hypot(*terms)
    share = float((terms / apart) @ correlations @ (terms / apart)) if apart else 0.0
    size = 0.0 if share < ROUNDING**2 else apart * math.sqrt(share)
    loading = sum_of(zip(terms.tolist(), (part.error.loading for part in parts), strict=True), size)
    return SamplingError(
        size, parts[0].error.count, lambda: SamplingError.of(draw()).resized(size).draw(), 0.0, loading
    )


def _by_replicate(parts: Parts, operation: Operation) -> Recomputed | None:
    """The figure in each replicate, if all its parts were computed again there."""
    each = [part.recomputed for part in parts if part.recomputed]
    if len(each) < len(parts):
        return None
    estimates, parameters, variances = zip(*each, strict=True)
    return Recomputed(operation.value(*estimates), operation.value(*parameters), variances[0])


def _along_path(part: Figure, level: float) -> Floats:
    """A figure's values along its interval, or halfway to Student's if its own is ragged."""
    interval = part.interval
    reach = student(interval.df, level) * interval.widening * part.standard_error
    path = reach * PATH if interval.path is None else interval.path
    return np.clip(part.estimate + ((path + reach * PATH) / 2 if interval.is_ragged else path), *interval.bounds)


def _path_of_parts(parts: Parts, operation: Operation, correlations: Floats, level: float) -> Floats | None:
    """The range of the figure over the ellipsoid that its parts' intervals span, unless a denominator's reaches 0."""
    along = [_along_path(part, level) for part in parts]
    if operation.is_ratio and not np.sign(along[1][0]) * np.sign(along[1][-1]) > 0:
        return None
    if len(parts) == 2:
        values = joint_path(along[0], along[1], correlations[0, 1], operation.value)
    else:
        terms = _terms(parts, operation)
        direction = np.nan_to_num(correlations @ terms / np.sqrt(terms @ correlations @ terms))
        values = steepest_path(along, direction, operation.value)
    path = values - operation.value(*(part.estimate for part in parts))
    return path if np.isfinite(path).all() else None


def _path(parts: Parts, operation: Operation, correlations: Floats, reach: float, level: float) -> Floats | None:
    """The interval of a figure whose parts have a path. `reach` is half the length of Student's interval for it.

    A ratio of totals may be precise where neither total is, and the ellipse would then carry their uncertainty into
    it. So a ratio without a quantile or a proportion in it gets Student's interval, on the logarithm if it is of
    positive figures.
    """
    of_proportions = any(part.interval.arms for part in parts)
    if not of_proportions and any(part.interval.path is None for part in parts):
        return None
    if not operation.is_ratio or of_proportions or any(part.of_quantiles for part in parts):
        if (path := _path_of_parts(parts, operation, correlations, level)) is not None:
            return path
    if not (operation.is_ratio and all(part.estimate > 0 for part in parts)):
        return reach * PATH
    estimates = np.array([part.estimate for part in parts])
    ratio, direction = estimates[0] / estimates[1], np.sign(operation.slopes(estimates, estimates)[0])
    return direction * ratio * np.expm1(direction * PATH * min(reach / ratio, 50.0))


def _combined(parts: Parts, operation: Operation, correlations: Floats, level: float) -> Figure:
    estimate = float(operation.value(*(np.float64(part.estimate) for part in parts)))
    bandwidth, method = sum(part.bandwidth / len(parts) for part in parts), methods_of(*parts)
    warning = next(filter(None, (part.warning for part in parts)), None)
    warning = joined(ratio_caution(*parts), warning) if operation.is_ratio else warning
    undefined = "the denominator is 0" if operation.is_ratio else "the figure does not exist for these values"
    if reason := next(filter(None, (part.reason for part in parts)), None if math.isfinite(estimate) else undefined):
        blank = without_error(reason, parts[0].error.count, estimate if math.isfinite(estimate) else math.nan)
        return replace(blank, method=method, bandwidth=bandwidth, warning=warning)

    recomputed = _by_replicate(parts, operation)
    error = recomputed.error() if recomputed else _to_first_order(parts, operation, correlations)
    if error.share_lost:
        warning = warning or "it does not exist in some resamples"
    elif parts[0].standard_error and not error.size:
        warning = warning or UNMOVED

    intervals = [part.interval for part in parts]
    kinds, df = {one.kind for one in intervals}, min(one.df for one in intervals)
    widening = sum(one.widening for one in intervals) / len(parts)
    path = _path(parts, operation, correlations, student(df, level) * widening * error.size, level)
    least = 0.0 if operation.keeps_sign and all(one.bounds[0] >= 0 for one in intervals) else -math.inf
    interval = Interval(kinds.pop() if len(kinds) == 1 else "normal", df, widening, path, bounds=(least, math.inf))
    if path is not None and any(one.arms for one in intervals):
        interval = interval._replace(kind="t", arms=(-path[0] / student(df, level), path[-1] / student(df, level)))
    return Figure(
        estimate,
        error,
        method,
        interval,
        bandwidth,
        warning=warning,
        df=min(part.df for part in parts),
        of_quantiles=any(part.of_quantiles for part in parts),
        recomputed=recomputed,
    )


def _as_described(estimand: Estimand, figure: Figure) -> Figure:
    """A figure with its estimand's factor, bounds and remarks."""
    if estimand.reason:
        figure = without_error(estimand.reason, figure.error.count)
    elif estimand.lacks_error:
        figure = without_error(estimand.lacks_error, figure.error.count, figure.estimate)
    figure = figure.times(estimand.factor)
    if estimand.heading.statistic == "ratio" and figure.standard_error > 0:  # One of its two columns may be constant.
        figure = replace(figure, warning=without(figure.warning, ALL_EQUAL, UNMOVED))
    if estimand.bounds == (-math.inf, math.inf) and not estimand.caution:
        return figure
    least, most = estimand.bounds
    slack = ROUNDING * (figure.standard_error + abs(figure.estimate))
    # A plugin's bounds may hold only for some values, such as those that are not negative.
    if (least, most) != (-math.inf, math.inf) and not (
        figure.estimate < least - slack or figure.estimate > most + slack
    ):
        figure = replace(figure, interval=figure.interval._replace(bounds=estimand.bounds))
    return replace(figure, warning=joined(estimand.caution, figure.warning)) if estimand.caution else figure


@np.errstate(all="ignore")
def combine(estimands: Sequence[Estimand], parts: Sequence[Parts], level: float) -> list[Figure]:
    """The figure of each estimand, from those of its readings or, for a contrast, of two other estimands."""
    pairs = list(zip(estimands, parts, strict=True))
    usable = [own for one, own in pairs if one.operation and not any(part.reason for part in own)]
    correlations = dict(zip(map(id, usable), _correlations(usable), strict=True))
    return [
        _as_described(
            one, _combined(own, one.operation, correlations.get(id(own), np.eye(0)), level) if one.operation else own[0]
        )
        for one, own in pairs
    ]
