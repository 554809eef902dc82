"""A statistic of each domain's weighted values, such as the mean, the total or the ratio of two totals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, StandardErrors, influences_of_derivatives
from sppb.estimands.operations import RATIO
from sppb.estimands.scores import Bins, Scores
from sppb.samples.domains import Domains
from sppb.samples.partition import Partition
from sppb.support.arrays import Floats, Ints

OfDomains = Callable[[Ranked], Floats]
NEGLIGIBLE = 1e-12  # Rows that are added with this multiple of their weights change no figure.


@dataclass(frozen=True, eq=False, kw_only=True)
class Statistic(Estimator):
    """One figure for each domain.

    Attributes:
        function: Returns the figures.
        derivatives: Returns the derivative of its domain's figure with respect to each entry's weight, if known.
    """

    function: OfDomains
    derivatives: OfDomains | None

    @classmethod
    def of(cls, domains: Domains, function: OfDomains, derivatives: OfDomains | None, **traits: Any) -> Self:
        each, traits = domains.ranked.each, {"has_influence": derivatives is not None} | traits
        return cls(domains=domains, domain=each, item=0 * each, function=function, derivatives=derivatives, **traits)

    def values(self, ranked: Ranked) -> Floats:
        return self.function(ranked)

    def influences(self, standard_errors: StandardErrors) -> Influences:
        assert self.derivatives is not None
        return influences_of_derivatives(self.domains, self.derivatives(self.domains.ranked))

    def gains(self, figure: Ints, added: Ranked) -> Floats:
        assert self.derivatives is not None
        own = self.domains.ranked
        grown = Ranked.in_groups(
            np.append(own.values, added.values),
            np.append(own.weights, NEGLIGIBLE * added.weights),
            np.append(own.domain, added.spread(figure)),
            len(own),
            own.rule,
        )
        derivatives = np.empty(len(grown.rows))
        derivatives[grown.rows] = self.derivatives(grown)
        return added.sums(added.weights * derivatives[len(own.rows) :])


def mean(ranked: Ranked) -> Floats:
    return ranked.smallest + ranked.means(ranked.values - ranked.spread(ranked.smallest))


def mean_derivatives(ranked: Ranked) -> Floats:
    return (ranked.values - ranked.spread(mean(ranked))) / ranked.spread(ranked.size)


def total(ranked: Ranked) -> Floats:
    return ranked.sums(ranked.weights * ranked.values)


def total_derivatives(ranked: Ranked) -> Floats:
    return ranked.values


class _Mean(Statistic):
    def as_ratios(self) -> tuple[Floats, Scores, Scores | None]:
        ranked, ones = self.domains.ranked, np.ones(len(self))
        deviations = Bins.of(ranked, ranked.values - ranked.spread(self.estimates))
        return self.estimates, deviations.scores(ones), Bins.of(ranked).scores(ones)


class _Total(Statistic):
    def as_ratios(self) -> tuple[Floats, Scores, Scores | None]:
        ranked = self.domains.ranked
        return np.zeros(len(self)), Bins.of(ranked, ranked.values).scores(np.ones(len(self))), None


def means(domains: Domains) -> Statistic:
    return _Mean.of(domains, mean, mean_derivatives, is_linear=True, is_scale_free=True)


def totals(domains: Domains) -> Statistic:
    return _Total.of(domains, total, total_derivatives, is_linear=True, of_nothing=0.0)


@np.errstate(all="ignore")
def _simple_errors(numerators: Domains, denominators: Domains) -> Floats:
    """Those of each domain's ratio R = Y/X under simple random sampling, from its influence function (y − Rx)/X."""
    ranked, found = numerators.ranked, np.full(len(numerators), np.nan)
    if len(filled := (ranked.n > 1).nonzero()[0]):
        own, bottoms = numerators.take(filled), total(denominators.ranked)[filled]
        terms = (
            own.ranked.values - own.ranked.spread(total(own.ranked) / bottoms) * denominators.column[own.ranked.rows]
        )
        found[filled] = influences_of_derivatives(own, terms / own.ranked.spread(bottoms)).moments.simple
    return found


def ratios(partition: Partition, numerators: Domains, denominator: str) -> Estimands:
    """The ratio of two columns' totals, over the rows that have both."""
    denominators = partition.domains(denominator, lacking=~numerators.is_known)
    has_negative = (numerators.ranked.smallest < 0) | (denominators.ranked.smallest < 0)
    least = np.where(has_negative, -np.inf, 0.0)
    table = estimands_of(
        "ratio",
        totals(numerators),
        totals(denominators),
        operation=RATIO,
        least=least,
        simple_error=_simple_errors(numerators, denominators),
    )
    return table.with_headings(variable=f"{numerators.variable} / {denominator}")
