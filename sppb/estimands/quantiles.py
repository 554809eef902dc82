"""Quantiles."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.estimator import Estimator
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantiles(Estimator):
    """Each `item` is a level. Their scores depend on the method. Those of poverty are never smoothed."""

    rests_on_quantiles: bool = True
    is_scale_free: bool = True
    may_be_smoothed: bool = True

    @staticmethod
    def of(domains: Domains, *levels: float) -> "Quantiles":
        """Each level in each domain."""
        each = domains.ranked.each
        return Quantiles(domains=domains, domain=each.repeat(len(levels)), item=np.array(levels * len(each)))

    @property
    def levels(self) -> Floats:
        return self.item

    @property
    def shares_noise_with(self) -> Hashable:
        return Quantiles

    def values(self, ranked: Ranked) -> Floats:
        return ranked.quantiles(self.domain, self.item)

    def gains(self, figure: Ints, added: Ranked) -> Floats:
        """These are of the share of the weight above each quantile, which it follows."""
        ranked, is_below = self.domains.ranked, 1.0 * (added.values <= added.spread(self.estimates[figure]))
        if ranked.interpolates:
            tied = added.spread(ranked.values[ranked.entry_at(self.domain, self.item)][figure])
            is_below = np.where(added.values == tied, added.spread(self.within_ties()[1][figure]), added.values < tied)
        gains = added.sums(added.weights * (added.spread(self.item[figure]) - is_below))
        return gains / ranked.size[self.domain[figure]]

    def within_ties(self) -> tuple[Ints, Floats]:
        """The counts below and through the tie that holds each level, and the part of the tie that is below that."""
        ranked, domain = self.domains.ranked, self.domain
        counts = ranked.tie_at(domain, ranked.entry_at(domain, self.item))
        below, through = ranked.share_of(domain, counts)
        return counts, (self.item - below) / (through - below)

    def ties(self) -> tuple[Floats, Floats]:
        """The shares of the weight below and through the tie that holds each level. Both are the level if none does."""
        ranked, domain = self.domains.ranked, self.domain
        counts = ranked.tie_at(domain, ranked.entry_at(domain, self.item))
        below, through = np.where(counts[1] - counts[0] > 1, ranked.share_of(domain, counts), self.item)
        return below, through


def quantiles(domains: Domains, levels: Floats) -> Estimands:
    estimator = Quantiles.of(domains, *levels.tolist())
    return estimands_of("quantile", estimator).with_headings(p=estimator.item)
