"""The figure of each reading of a call, with the reason why it has no standard error, or why that is in doubt."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from sppb.estimands.distributions import Distribution
from sppb.estimands.estimand import Reading
from sppb.inference.cautions import joined, reading_caution, units_beyond
from sppb.inference.figures import Figure, Interval, without_error
from sppb.inference.imputation_cautions import imputation_caution
from sppb.samples.domain import Domain
from sppb.variance.source import Source

UNDEFINED = "the statistic does not exist for these values"
AT_AN_END = "a sample cannot show how far the population's minimum or maximum lies beyond its own"

Figures = dict[Distribution, list[Figure]]  # For each distribution, a figure for each of its readings.


class Found(NamedTuple):
    """What a method found: the figures, whether they are to first order, and how many resamples missed a total."""

    figures: Figures
    is_linearised: bool = True
    uncalibrated: int = 0


def plain_interval(source: Source, distribution: Distribution, domain: Domain) -> Interval:
    """The user's kind of interval, on the design's degrees of freedom in the domain that a figure is about."""
    # A percentile interval would double the bias that imputed predictions give.
    kind = "normal" if distribution.is_distorted and source.interval == "percentile" else source.interval
    return Interval(kind, math.inf if domain.reason else source.interval_df(domain))


class Readings:
    """The figures of the readings of some distributions, once `record` has been given what a method found."""

    def __init__(self, source: Source, distributions: list[Distribution]) -> None:
        self._source, self._figures = source, dict[Reading, Figure]()
        parts = (part for one in distributions if one.statistic for part in one.statistic.parts if not part.reason)
        self._domains = list(dict.fromkeys([*(one.domain for one in distributions), *parts]))
        self._reasons: Mapping[Domain, str] = {}
        source.expect(self._domains)

    def _checked(
        self, distribution: Distribution, k: int, figure: Figure, beyond: float, caution: str | None
    ) -> Figure:
        """The `k`-th figure of a distribution, with its degrees of freedom and its warnings."""
        source, domain, exists = self._source, distribution.described_by(k), math.isfinite(figure.estimate)
        reason = self._reasons.get(distribution.domain) or domain.reason or self._reasons.get(domain)
        if reason := reason or (None if exists else UNDEFINED):
            blank = without_error(reason, source.n_replicates, figure.estimate if exists else math.nan)
            return replace(blank, method=figure.method, bandwidth=figure.bandwidth, diagnostics=figure.diagnostics)
        df = source.degrees_of_freedom(domain) if math.isnan(figure.df) else figure.df
        warning = reading_caution(distribution, beyond, figure, df, source.sampling.design is None)
        warning = joined(domain.caution or distribution.domain.caution, warning)
        warning = joined(caution, warning)
        return figure if (df, warning) == (figure.df, figure.warning) else replace(figure, df=df, warning=warning)

    def record(self, found: Found) -> None:
        self._reasons = self._source.reasons(self._domains)
        of_design = self._source.caution(found.is_linearised, found.uncalibrated)
        for distribution, figures in found.figures.items():
            caution = joined(of_design, imputation_caution(distribution, found.is_linearised))
            beyond = units_beyond(distribution)
            for k, (reading, figure) in enumerate(zip(distribution.readings, figures, strict=True)):
                self._figures[reading] = self._checked(distribution, k, figure, beyond[k], caution)

    def of(self, reading: Reading) -> Figure:
        domain, count = reading.domain, self._source.n_replicates
        if domain.reason:
            return without_error(domain.reason, count)
        if reading.p in (0, 1):
            end = domain.values.max() if reading.p else domain.values.min()
            return replace(without_error(AT_AN_END, count, end), warning=domain.caution)
        return self._figures[reading]
