"""Figures from their influence functions: the standard error of the scores' total, and Student's interval."""

import math
from dataclasses import replace

import numpy as np

from sppb.contracts import PATH
from sppb.engine.tuning import TUNING
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Influence, Scores, Tally, in_range
from sppb.inference.figures import Figure, Interval
from sppb.inference.readings import plain_interval
from sppb.methods.allowances import clusters_of, degrees_of_freedom, factor_of, warning_for_a_statistic, widening
from sppb.methods.scoring import Plan
from sppb.support.critical_values import student, widening_for
from sppb.variance.linearised.first_order import Assessed, FirstOrder, Scored
from sppb.variance.linearised.imputed_quantiles import DistortedQuantiles
from sppb.variance.linearised.score_moments import (
    UnitTotals,
    by_row,
    independent_variance,
    simple_variance,
    unit_totals,
)
from sppb.variance.loadings import Loading, sum_of
from sppb.variance.sampling_error import SamplingError
from sppb.variance.settings import LINEARISED
from sppb.variance.source import Source


def influences_of(distribution: Distribution, first_order: FirstOrder) -> list[Influence]:
    """The influence of each figure of a statistic, or of each quantile that imputed predictions distort."""
    if distribution.statistic:
        assert distribution.statistic.influence is not None
        with np.errstate(all="ignore"):
            return list(map(in_range, distribution.statistic.influence(distribution.ranked, first_order)))
    fit, slopes = first_order.imputation_fit(distribution.domain.nonresponse), first_order.slopes(distribution.ranked)
    return DistortedQuantiles(distribution, fit, slopes, first_order.sampling).influences(distribution.levels)


def _with_bias(error: SamplingError, influence: Influence, first_order: FirstOrder) -> tuple[SamplingError, float]:
    """The error with an estimated bias in it, and the factor by which the interval's variance is larger.

    The square of an estimated bias is too large by its variance. The standard error takes that off, and the interval
    keeps it.
    """
    whole = error.size**2 + influence.bias**2
    mse = max(whole - influence.bias_variance, TUNING.least_kept * whole)
    shift = math.copysign(math.sqrt(max(mse - error.size**2, 0.0)), influence.bias)
    variance, bias = first_order.variance, Loading({(first_order.biases, 0): 1.0})

    def draw() -> np.ndarray:
        shifted = error.draw() + shift * variance.scaled(variance.unit_shift(error.count))
        return SamplingError.of(shifted).resized(math.sqrt(mse)).draw()

    loading = sum_of([(error.size, error.loading), (shift, bias)], math.hypot(error.size, shift))
    return replace(error, size=math.sqrt(mse), draw=draw, loading=loading), whole / mse if mse > 0 else 1.0


def _student_interval(figure: Figure, influence: Influence, skewness: float, level: float) -> Interval:
    """Student's interval, corrected for skewness (Johnson, 1978).

    A sample that lacks the far values of a long tail has both its estimate and its standard error too small.
    """
    critical, skewness = student(figure.interval.df, level), min(max(skewness, -TUNING.most_skew), TUNING.most_skew)
    lean, reach = (
        skewness * (2 * critical**2 + 1) / (6 * critical),
        figure.standard_error * figure.interval.widening * critical,
    )
    if influence.is_ratio and figure.estimate > 0:  # This is the interval of the ratio's logarithm, to second order.
        lean += min(reach / figure.estimate, 1.0) / 2
    path = reach * PATH * np.maximum(1 + lean * PATH, TUNING.shortest) + influence.slack * PATH
    if influence.jumps:  # The true figure may lie exactly on a jump, so rounding must not leave the end short of it.
        path = np.sign(PATH) * np.maximum(np.abs(path), np.abs(influence.jumps(critical * PATH)) * (1 + 1e-9))
    return figure.interval._replace(path=path)


def bare_figure(source: Source, distribution: Distribution, k: int, error: SamplingError, method: str) -> Figure:
    """The `k`-th figure of a distribution that is not smoothed, with the plain interval."""
    domain = distribution.domain
    return Figure(
        float(distribution.estimates[k]),
        error,
        method,
        plain_interval(source, distribution, distribution.described_by(k)),
        bandwidth=0.0,
        diagnostics={"scale": "original", "effective_size": domain.effective_size},
        of_quantiles=distribution.statistic is None,
    )


class Shaping:
    """The last step for the figures of one distribution: the interval, the design effect and any warning."""

    def __init__(self, source: Source, first_order: FirstOrder, distribution: Distribution) -> None:
        self._source, self._first_order, self._distribution = source, first_order, distribution

    def figure(self, k: int, figure: Figure, influence: Influence, main_variance: float, more: float = 1.0) -> Figure:
        """The `k`-th figure. Its main scores have some variance, and its interval allows for `more` times its own."""
        source, weights, domain = self._source, self._first_order.weights, self._distribution.described_by(k)
        if domain.reason:
            return figure
        sampling, units, independent, effect = source.sampling, UnitTotals(), 0.0, math.nan
        if influence.main:
            scores = by_row(influence.main, weights)
            units, simple = unit_totals(scores, sampling), simple_variance(scores, sampling, weights)
            effect = main_variance / simple if simple > 0 else math.nan
            if alone := independent_variance(scores, sampling):
                independent = alone / main_variance if main_variance > 0 else math.inf

        clusters, design_df, level = clusters_of(source, domain), figure.interval.df, source.settings.confidence_level
        factor = factor_of(widening(source, design_df, clusters), independent) * math.sqrt(more)
        factor *= widening_for(influence.slope_variance, level)
        plain = figure.interval._replace(df=degrees_of_freedom(design_df, clusters, units.df), widening=factor)
        return replace(
            figure,
            interval=_student_interval(
                replace(figure, interval=plain), influence, units.skewness * influence.skewed, level
            ),
            warning=warning_for_a_statistic(source, self._distribution, clusters),
            design_effect=effect,
            of_quantiles=figure.of_quantiles or influence.jumps is not None,
        )


def plan_of_influences(source: Source, first_order: FirstOrder, distribution: Distribution) -> Plan:
    influences, shaping = influences_of(distribution, first_order), Shaping(source, first_order, distribution)

    def figure(k: int, assessed: Assessed) -> Figure:
        influence, (error,), more = influences[k], assessed.errors, 1.0
        if influence.remainder and error.size > 0:
            error = error.resized(math.hypot(error.size, influence.remainder))
        if influence.bias:
            error, more = _with_bias(error, influence, first_order)
        bare = bare_figure(source, distribution, k, error.times(influence.unit), LINEARISED)
        return shaping.figure(k, bare, influence, float(assessed.variances[0]), more)

    sizes: dict[int, Tally] = {}

    def with_size(scores: Scores) -> Scores:
        """Replicate weights may be on another scale than the main ones, which only a tally of weights can show."""
        if source.sampling.design is not None or not scores or any(tally.values is None for tally in scores):
            return scores
        rows = next(iter(scores)).rows
        return {**scores, sizes.setdefault(id(rows), Tally(rows, np.array([0, len(rows)]))): np.zeros((1, 1))}

    scored = [Scored(distribution, with_size(one.scores), with_size(one.main)) for one in influences]
    return Plan(scored, lambda assessed: [figure(k, one) for k, one in enumerate(assessed)])
