"""Readings with their replicates, and how an estimand combines them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import repeat
from typing import Any

import numpy as np

from sppb.contracts import Problem, Replicates, Sampling
from sppb.estimands.distributions import Distribution
from sppb.estimands.estimand import Reading
from sppb.inference.cautions import joined, reading_caution
from sppb.inference.imputation_cautions import imputation_caution
from sppb.samples.domains import Domain
from sppb.support.arrays import Floats, root_mean_squares
from sppb.variance.bootstrap.layout import bandwidths
from sppb.variance.linearised.loadings import Loading
from sppb.variance.source import Draws, Shape, Source, Trial, Variance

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
        interval: The kind of that interval.
        of_quantiles: It is a quantile, or is made of one.
        is_linearised: Its errors are to first order, and are not those of computing it again.
        loading: How it varies with other figures, if a formula says so.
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
    interval: str = "t"
    of_quantiles: bool = False
    is_linearised: bool = False
    loading: Loading | None = None

    @property
    def design_effect(self) -> float:
        return self.replicates.design_effect

    @cached_property
    def errors(self) -> Floats:
        """Replicates of its error, whose mean square is its variance."""
        return self.variance.scaled(self.replicates.errors)

    @cached_property
    def standard_error(self) -> float:
        stated = self.replicates.standard_error
        return float(root_mean_squares(self.errors[np.newaxis])[0] if stated is None else stated)


def without_replicates(reason: str, n_replicates: int, estimate: float = math.nan) -> Figure:
    nothing = np.broadcast_to(np.nan, n_replicates)
    return Figure(estimate, Replicates(nothing, nothing), reason=reason)


class Figures:
    """The figure of every reading of one call."""

    def __init__(self, sampling: Sampling, source: Source, interval: str) -> None:
        self.sampling, self.source, self.n_replicates, self.interval = sampling, source, source.n_replicates, interval
        self.resampled: dict[Reading, Figure] = {}
        self._reasons: Mapping[Domain, str] = {}
        self._of_imputation = cache(imputation_caution)

    def with_variance(self, distributions: list[Distribution]) -> list[Distribution]:
        """Those for which the source has a variance. The others' readings get their estimates, and the reason."""
        parts = (part for one in distributions if one.statistic for part in one.statistic.parts if not part.reason)
        domains = dict.fromkeys([*(one.domain for one in distributions), *parts])
        self._reasons = self.source.reasons(list(domains))
        for one in distributions:
            if reason := self._reasons.get(one.domain):
                for reading, estimate in zip(one.readings, one.estimates.tolist(), strict=True):
                    self.resampled[reading] = without_replicates(reason, self.n_replicates, estimate)
        return [one for one in distributions if one.domain not in self._reasons]

    def _figure(self, problem: Problem, trial: Trial, k: int, drawn: Replicates, shape: Shape) -> Figure:
        """The `k`-th figure of a trial's distribution."""
        distribution, selection, variance = trial.distribution, trial.selection, self.source.variance
        estimate, domain = float(distribution.estimates[k]), distribution.described_by(k)
        spreads = bandwidths(trial, self.sampling.stratum)
        bandwidth = float(np.mean(spreads) if selection.by_stratum_size else spreads) * problem.slope
        diagnostics = {"scale": distribution.scale.name, **selection.diagnostics, **drawn.diagnostics}
        if reason := domain.reason or self._reasons.get(domain) or (None if math.isfinite(estimate) else UNDEFINED):
            blank = without_replicates(reason, self.n_replicates, estimate if math.isfinite(estimate) else math.nan)
            return replace(blank, bandwidth=bandwidth, diagnostics=diagnostics)
        df = self.source.degrees_of_freedom(domain) if drawn.df is None else drawn.df
        warning = reading_caution(trial, problem, drawn, variance.scaled(drawn.errors), df)
        warning = joined(domain.caution or distribution.domain.caution, warning)
        if distribution.statistic and not shape.is_linearised:
            warning = joined(self.source.caution_of_statistic(domain, drawn.errors), warning)
        return Figure(
            estimate,
            drawn,
            bandwidth,
            warning=joined(self._of_imputation(distribution, selection.linearised), warning),
            diagnostics=diagnostics,
            variance=variance,
            df=df,
            interval_df=drawn.interval_df or drawn.df or self.source.interval_df(domain),
            # A percentile interval would double the bias that imputed predictions give.
            interval="normal" if distribution.is_distorted and self.interval == "percentile" else self.interval,
            of_quantiles=trial.p is not None or shape.jumps is not None,
            is_linearised=shape.is_linearised,
            loading=shape.loading,
        )

    def record(self, problems: list[Problem], trials: list[Trial], replicates: list[Replicates], draws: Draws) -> None:
        """Keep the replicates, which come figure by figure in the order of the trials, as do the draws."""
        remaining, caution = zip(replicates, draws.shapes or repeat(Shape()), strict=False), self.source.caution(draws)
        for problem, trial in zip(problems, trials, strict=True):
            first = 0 if trial.p is None else trial.distribution.levels.index(trial.p)
            for k in range(first, first + trial.width):
                figure = self._figure(problem, trial, k, *next(remaining))
                if caution and not figure.reason:
                    figure = replace(figure, warning=joined(caution, figure.warning))
                self.resampled[trial.distribution.readings[k]] = figure

    def of(self, reading: Reading) -> Figure:
        domain = reading.domain
        if domain.reason:
            return without_replicates(domain.reason, self.n_replicates)
        if reading.p in (0, 1):
            end = domain.values.max() if reading.p else domain.values.min()
            return replace(without_replicates(AT_AN_END, self.n_replicates, end), warning=domain.caution)
        return self.resampled[reading]
