"""The proportion of rows of a fixed kind. The kinds are numbered from 0, and a domain's values are those numbers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, Moments, StandardErrors, unsampled_by_row, unsampled_shares
from sppb.estimands.scores import Bins, Scores
from sppb.samples.domains import Domains
from sppb.support.arrays import Bools, Floats, Ints, offsets
from sppb.support.columns import objects


@dataclass(frozen=True, eq=False, kw_only=True)
class Proportions(Estimator):
    """Each `item` is one of `n_kinds`."""

    n_kinds: int
    is_linear: bool = True
    is_scale_free: bool = True

    @property
    def _cell(self) -> Ints:
        return self.domain * self.n_kinds + self.item

    @property
    def is_constant(self) -> Bools:
        return self.estimates * (1 - self.estimates) == 0

    def _sums(self, ranked: Ranked, terms: Floats | None) -> Floats:
        """For each domain and kind."""
        cells = ranked.domain * self.n_kinds + ranked.values.astype(np.int64)
        return np.bincount(cells, terms, len(ranked) * self.n_kinds)

    def values(self, ranked: Ranked) -> Floats:
        sums = self._sums(ranked, ranked.weights)
        return sums[self._cell] / sums.reshape(len(ranked), -1).sum(axis=1)[self.domain]

    def _totals(self) -> tuple[Scores, Scores]:
        """The weight of each figure's kind, and that of its domain."""
        ranked, ones, nonresponse = self.domains.ranked, np.ones(len(self)), self.domains.nonresponse
        first, ceilings = np.arange(len(ranked) + 1) * self.n_kinds, np.tile(np.arange(self.n_kinds), len(ranked))
        counted = np.ones(len(ranked.rows))  # As values, these are put on the same scale as a mean's would be.
        wholes = Bins.of(ranked, counted, nonresponse)
        kinds = replace(wholes, start=offsets(self._sums(ranked, None)), domains=first, ceilings=ceilings)
        return kinds.scores(ones, self._cell), wholes.scores(ones, self.domain)

    def as_ratios(self) -> tuple[Floats, Scores, Scores | None]:
        (kinds, wholes), p = self._totals(), self.estimates
        return p, (kinds + wholes.times(-p)).times(1.0 * (p * (1 - p) != 0)), wholes

    def influences(self, standard_errors: StandardErrors) -> Influences:
        """Korn and Graubard's interval needs neither the skewness nor the kurtosis."""
        ranked, sampling, p = self.domains.ranked, self.domains.survey.sampling, self.estimates
        scores = self.as_ratios()[1].times(1 / ranked.size[self.domain])
        per_row = unsampled_shares(ranked, sampling) / np.maximum(ranked.n - 1, 1)
        squares = ranked.shares**2 * unsampled_by_row(ranked, sampling)
        own = self._sums(ranked, squares)[self._cell]
        independent = own * (1 - p) ** 2 + np.maximum(ranked.sums(squares)[self.domain] - own, 0.0) * p**2
        simple = np.sqrt(p * (1 - p) * per_row[self.domain])
        return Influences(scores, scores, Moments(simple, np.sqrt(independent), 0 * p, np.full(len(p), math.inf)))

    def gains(self, figure: Ints, added: Ranked) -> Floats:
        is_of_kind = added.values == added.spread(self.item[figure])
        gains = added.sums(added.weights * (is_of_kind - added.spread(self.estimates[figure])))
        return gains / self.domains.ranked.size[self.domain[figure]]


def proportions(name: str, domains: Domains, labels: list[str] | None = None) -> Estimands:
    """The proportion of each of some labels or, if there are none, of the value 1 among zeros and ones."""
    kinds, each = np.arange(len(labels)) if labels else np.array([1]), domains.ranked.each
    domain, item = each.repeat(len(kinds)), np.tile(kinds, len(each))
    estimator = Proportions(domains=domains, domain=domain, item=item, n_kinds=int(kinds[-1]) + 1)
    table = estimands_of(name, estimator, least=0.0, most=1.0)
    return table.with_headings(is_proportion=True, category=objects(labels)[item] if labels else None)
