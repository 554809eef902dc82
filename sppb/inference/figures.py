"""Readings with their replicates, and how an estimand combines them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from sppb.contracts import Problem, Replicates, Sampling
from sppb.estimands.records import Estimand, Reading
from sppb.inference.cautions import UNMOVED, joined, ratio_caution, reading_caution
from sppb.inference.imputed import imputation_caution
from sppb.inference.intervals import joint_path
from sppb.resampling.layout import bandwidths
from sppb.resampling.source import Source, Trial, Variance
from sppb.support.arrays import Floats, root_mean_squares, row_means

UNDEFINED = "the statistic does not exist for these values"
AT_AN_END = "a sample cannot show how far the population's minimum or maximum lies beyond its own"


@dataclass(frozen=True, eq=False)
class Figure:
    """A number with its replicates.

    Attributes:
        estimate: Its value in the sample, or NaN.
        replicates: Its replicates, in the column's units.
        bandwidth: The noise's standard deviation, in the column's units at the estimate.
        reason: Why it has no standard error, if so.
        warning: Why that should not be trusted, if so.
        diagnostics: What the selector did.
        variance: How the replicates make a variance.
        df: The design's degrees of freedom in its domain.
        interval_df: Those that its interval allows for.
    """

    estimate: float
    replicates: Replicates
    bandwidth: float = math.nan
    reason: str | None = None
    warning: str | None = None
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    variance: Variance = field(default_factory=Variance)
    df: float = math.nan
    interval_df: float = math.inf

    @property
    def design_effect(self) -> float:
        return self.replicates.design_effect

    @cached_property
    def errors(self) -> Floats:
        """Replicates of its error, whose mean square is its variance."""
        return self.variance.scaled(self.replicates.errors)


def without_replicates(reason: str, n_replicates: int, estimate: float = math.nan) -> Figure:
    nothing = np.broadcast_to(np.nan, n_replicates)
    return Figure(estimate, Replicates(nothing, nothing), reason=reason)


class Figures:
    """The figure of every reading of one call."""

    def __init__(self, sampling: Sampling, source: Source) -> None:
        self.sampling, self.source, self.n_replicates = sampling, source, source.n_replicates
        self.resampled: dict[Reading, Figure] = {}

    def record(
        self, problems: list[Problem], trials: list[Trial], replicates: list[Replicates], caution: str | None
    ) -> None:
        """Keep the replicates, which come figure by figure in the order of the trials.

        `caution` holds for all of them.
        """
        remaining, degrees_of_freedom = iter(replicates), cache(self.source.degrees_of_freedom)
        variance, of_imputation = self.source.variance, cache(imputation_caution)
        for problem, trial in zip(problems, trials, strict=True):
            distribution, selection = trial.distribution, trial.selection
            spreads = bandwidths(trial, self.sampling.stratum)
            bandwidth = float(np.mean(spreads) if selection.by_stratum_size else spreads) * problem.slope
            first = 0 if trial.p is None else distribution.levels.index(trial.p)
            for k in range(first, first + trial.width):
                estimate, drawn = float(distribution.estimates[k]), next(remaining)
                diagnostics = {"scale": distribution.scale.name, **selection.diagnostics, **drawn.diagnostics}
                if math.isfinite(estimate):
                    df = degrees_of_freedom(distribution) if drawn.df is None else drawn.df
                    free = drawn.interval_df or drawn.df or self.source.interval_df(distribution)
                    warning = reading_caution(trial, problem, drawn, variance.scaled(drawn.errors), df)
                    warning = joined(of_imputation(distribution, selection.linearised), joined(caution, warning))
                    figure = Figure(estimate, drawn, bandwidth, None, warning, diagnostics, variance, df, free)
                else:
                    figure = without_replicates(UNDEFINED, self.n_replicates)
                    figure = replace(figure, bandwidth=bandwidth, diagnostics=diagnostics)
                self.resampled[distribution.readings[k]] = figure

    def of(self, reading: Reading) -> Figure:
        domain = reading.domain
        if domain.reason:
            return without_replicates(domain.reason, self.n_replicates)
        if reading.p in (0, 1):
            return without_replicates(
                AT_AN_END, self.n_replicates, domain.values.max() if reading.p else domain.values.min()
            )
        return self.resampled[reading]


def _path_of_two(a: Figure, b: Figure, operation: Any, estimate: float) -> Floats | None:
    """The path of a difference or a ratio, if both parts have one and the denominator's stays on one side of 0."""
    if a.replicates.path is None or b.replicates.path is None:
        return None
    first = np.clip(a.estimate + a.replicates.path, *a.replicates.bounds)
    second = np.clip(b.estimate + b.replicates.path, *b.replicates.bounds)
    if operation is not np.subtract and not np.sign(second[0]) * np.sign(second[-1]) > 0:
        return None
    errors = np.array([a.errors, b.errors])
    standardised = errors / root_mean_squares(errors)[:, np.newaxis]
    correlation = np.nan_to_num(row_means(standardised[:1] * standardised[1:])[0])
    path = joint_path(first, second, float(correlation), operation) - estimate
    return path if np.isfinite(path).all() else None


@np.errstate(all="ignore")
def _of_two(a: Figure, b: Figure, operation: Any) -> Figure:
    """A difference or a ratio, replicate by replicate."""
    estimate, first, second = float(operation(a.estimate, b.estimate)), a.replicates, b.replicates
    bandwidth, warning = a.bandwidth / 2 + b.bandwidth / 2, a.warning or b.warning
    if operation is not np.subtract:
        warning = joined(ratio_caution(a.estimate, b.estimate, b.errors, second.bounds[0]), warning)
    if reason := a.reason or b.reason or (None if math.isfinite(estimate) else "the denominator is 0"):
        blank = without_replicates(reason, len(first.estimates), estimate if math.isfinite(estimate) else math.nan)
        return replace(blank, bandwidth=bandwidth, warning=warning)
    replicates = Replicates(
        operation(first.origin + first.estimates, second.origin + second.estimates),
        operation(first.origin + first.parameters, second.origin + second.parameters),
        widening=first.widening / 2 + second.widening / 2,
        path=_path_of_two(a, b, operation, estimate),
    )
    if not np.isfinite(replicates.estimates).all():
        warning = warning or "it does not exist in some resamples"
    elif a.errors.any() and not a.variance.scaled(replicates.errors).any():
        warning = warning or UNMOVED
    df, interval_df = min(a.df, b.df), min(a.interval_df, b.interval_df)
    return Figure(estimate, replicates, bandwidth, warning=warning, variance=a.variance, df=df, interval_df=interval_df)


def combine(estimand: Estimand, parts: Sequence[Figure]) -> Figure:
    """The figure of an estimand, from those of its readings or, for a contrast, of two other estimands."""
    figure = _of_two(parts[0], parts[1], estimand.operation) if estimand.operation else parts[0]
    if estimand.reason:
        figure = without_replicates(estimand.reason, len(figure.replicates.estimates))
    if estimand.factor != 1:
        figure = replace(
            figure, estimate=figure.estimate * estimand.factor, replicates=figure.replicates.times(estimand.factor)
        )
    if estimand.bounds != (-math.inf, math.inf):
        figure = replace(figure, replicates=replace(figure.replicates, bounds=estimand.bounds))
    return replace(figure, warning=joined(estimand.caution, figure.warning)) if estimand.caution else figure
