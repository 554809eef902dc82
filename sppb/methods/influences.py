"""Figures from their influence functions: the standard error of the scores' total, and Student's interval."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppb.contracts import PATH
from sppb.engine.tuning import TUNING
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences
from sppb.estimands.quantiles import Quantiles
from sppb.estimands.scores import Scores
from sppb.imputation.quantiles import influences_of_distorted
from sppb.inference.figures import Figures
from sppb.methods.allowances import clusters_of, degrees_of_freedom, warnings_of_clusters, widening
from sppb.support.arrays import Floats
from sppb.support.columns import objects
from sppb.support.critical_values import student, students
from sppb.variance.errors import Errors, Loadings, Unrelated
from sppb.variance.from_replicate_weights import SuppliedWeights
from sppb.variance.settings import DIRECT, LINEARISED
from sppb.variance.source import Source
from sppb.variance.totals import unrelated_sum

BIASES = Unrelated()  # The one term for the bias of imputed predictions, which is unrelated to any sampling error.


def plain_figures(source: Source, estimator: Estimator, errors: Errors, method: str) -> Figures:
    """The figures with the user's kind of interval, on the design's degrees of freedom in their own domains."""
    (domains, domain), sizes = estimator.about, estimator.domains.ranked.effective_size[estimator.domain]
    # A percentile interval would double the bias that imputed predictions give.
    kinds = objects([source.interval, "normal" if source.interval == "percentile" else source.interval])
    return Figures.of(
        len(estimator),
        estimate=estimator.estimates,
        errors=errors,
        method=method,
        bandwidth=0.0,
        diagnostics=objects([{"scale": "original", "effective_size": size} for size in sizes.tolist()]),
        of_quantiles=isinstance(estimator, Quantiles),
        interval=kinds[1 * estimator.is_distorted],
        interval_df=source.interval_df(domains)[domain],
    )


def _paths(figures: Figures, influences: Influences, level: float) -> Figures:
    """Student's interval, corrected for skewness (Johnson, 1978).

    A sample that lacks the far values of a long tail has both its estimate and its standard error too small.
    """
    critical = students(figures.interval_df, level)
    skewness = np.clip(influences.moments.skewness * influences.is_skewed, -TUNING.most_skew, TUNING.most_skew)
    lean, reach = (
        skewness * (2 * critical**2 + 1) / (6 * critical),
        figures.standard_error * figures.widening * critical,
    )
    lean += np.where(reach > 0, influences.unseen * critical / reach, 0.0)
    # A ratio's is the interval of its logarithm, to second order.
    lean += np.where(influences.is_ratio & (figures.estimate > 0), np.minimum(reach / figures.estimate, 1.0) / 2, 0.0)
    path = np.outer(reach, PATH) * np.maximum(1 + np.outer(lean, PATH), TUNING.shortest) + np.outer(
        influences.slack, PATH
    )
    if influences.jumps is None:
        return figures.changed(path=path, has_path=True)
    # The true figure may lie exactly on a jump, so rounding must not leave the end short of it.
    jumps = np.abs(influences.jumps(np.outer(critical, PATH))) * (1 + 1e-9)
    has_jumps = ~np.isnan(jumps[:, 0])
    path = np.where(has_jumps[:, np.newaxis], np.sign(PATH) * np.maximum(np.abs(path), jumps), path)
    return figures.changed(path=path, has_path=True, of_quantiles=figures.of_quantiles | has_jumps)


@np.errstate(all="ignore")
def _shaped(source: Source, estimator: Estimator, figures: Figures, influences: Influences, of_main: Floats) -> Figures:
    """The figures with their intervals, design effects and warnings, given the standard errors of their main terms."""
    (domains, domain), moments, level = estimator.about, influences.moments, source.settings.confidence_level
    clusters, design_df = clusters_of(source, domains).take(domain), figures.interval_df
    independent = np.where(moments.independent > 0, moments.independent / of_main, 0.0)
    # Student's t would widen an interval so much for a standard error whose logarithm has the slope's variance.
    for_the_slope = np.exp((1 + student(math.inf, level) ** 2) / 2 * influences.slope_variance)
    figures = figures.changed(
        interval_df=degrees_of_freedom(design_df, clusters, moments.df),
        widening=figures.widening * widening(source, design_df, clusters, independent) * for_the_slope,
        warning=warnings_of_clusters(source, estimator, clusters),
        design_effect=np.where(moments.simple > 0, (of_main / moments.simple) ** 2, np.nan),
    )
    return _paths(figures, influences, level)


def _with_bias(errors: Errors, influences: Influences, source: Source) -> tuple[Errors, Floats]:
    """The errors with an estimated bias in them, and the factor by which an interval is wider than they are.

    The square of an estimated bias is too large by its variance. The standard error takes that off, and the interval
    keeps it.
    """
    whole, count, variance = np.hypot(errors.sizes, influences.bias), errors.count, source.variance
    kept = np.where(influences.bias != 0, np.maximum(1 - (influences.bias_error / whole) ** 2, TUNING.least_kept), 1.0)
    shifts = whole * np.sqrt(np.fmax(kept - (errors.sizes / whole) ** 2, 0.0))
    signs = np.sign(influences.bias)[:, np.newaxis]

    def loadings() -> Loadings:
        from scipy.sparse import csr_array

        return {BIASES: csr_array(signs)}

    biases = Errors.by_formula(shifts, count, lambda: signs * variance.scaled(variance.unit_shift(count)), loadings)
    return unrelated_sum(errors, biases).resized(whole * np.sqrt(kept)), kept**-0.5


@np.errstate(all="ignore")
def _influences_of(estimator: Estimator, source: Source) -> Influences:
    """A figure whose scores overflow has none."""
    own = (
        influences_of_distorted(estimator)
        if isinstance(estimator, Quantiles)
        else estimator.influences(source.standard_errors)
    )
    if (is_usable := np.isfinite(own.scores.largest() + own.remainder)).all():
        return own
    return replace(
        own, scores=own.scores.only(is_usable[own.scores.figure]), remainder=np.where(is_usable, own.remainder, 0.0)
    )


class InfluenceFunctions:
    """A `Linearisation`, of a statistic or of quantiles that imputed predictions distort."""

    first_measured = 0

    def __init__(self, estimator: Estimator, source: Source) -> None:
        self._estimator, self._source, self.count = estimator, source, len(estimator)
        self._influences = own = _influences_of(estimator, source)
        needed = dict.fromkeys([own.scores, own.main])
        self.scores = Scores.stack([source.on_scale_of(*estimator.about, scores) for scores in needed])

    @np.errstate(all="ignore")
    def figures(self, errors: Errors, standard_errors: Floats) -> Figures:
        influences, sizes, wider = self._influences, standard_errors[: self.count], np.ones(self.count)
        sizes = np.where(sizes > 0, np.hypot(sizes, influences.remainder), 0.0)
        errors = errors.resized(np.where(np.isnan(errors.sizes), np.nan, sizes))
        if np.any(influences.bias):
            errors, wider = _with_bias(errors, influences, self._source)
        figures = plain_figures(self._source, self._estimator, errors, LINEARISED).changed(widening=wider)
        return _shaped(self._source, self._estimator, figures, influences, standard_errors[-self.count :])


def recomputed(estimators: Sequence[Estimator], source: SuppliedWeights) -> list[Figures]:
    """The default for a smooth statistic on replicate weights: the usual formula, with the interval of its scores."""
    found = []
    for estimator, again in zip(estimators, source.recomputed(estimators), strict=True):
        influences = _influences_of(estimator, source)
        errors = again._replace(estimates=again.estimates + source.of_redoing(estimator, influences.scores)).errors()
        found.append(
            _shaped(source, estimator, plain_figures(source, estimator, errors, DIRECT), influences, errors.sizes)
        )
    return found
