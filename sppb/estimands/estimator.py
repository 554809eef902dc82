"""What every kind of figure has: a quantile, an indicator, a coefficient or a statistic of the user's own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.influences import Influences, StandardErrors
from sppb.estimands.scores import Scores
from sppb.samples.domains import Domains
from sppb.samples.single_imputation import HOT_DECK
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.blocks import once
from sppb.support.sorting import renumber


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(ABC):
    """Some figures of one kind, each of which reads the weighted values of one domain.

    Attributes:
        domains: Those that are read.
        domain: Which of them each figure reads.
        item: What tells apart the figures of one domain, such as a quantile's level.
        parts, part: The domains that the figures are about, and which each is about, if not those that they read.
        has_influence: The figures can be linearised.
        rests_on_quantiles: They are known to gain from smoothing, as a quantile does.
        is_ragged: They jump as the weights change, so computing them again with each replicate weight would be noisy.
        is_linear: They are means or totals, which imputing a prediction leaves unbiased.
        is_scale_free: They are known not to change with the scale of the weights.
        of_nothing: Their value in a replicate that leaves the domain empty.
    """

    domains: Domains
    domain: Ints
    item: np.ndarray
    parts: Domains | None = None
    part: Ints | None = None
    has_influence: bool = True
    rests_on_quantiles: bool = False
    is_ragged: bool = False
    is_linear: bool = False
    is_scale_free: bool = False
    of_nothing: float = math.nan

    @abstractmethod
    def values(self, ranked: Ranked) -> Floats:
        """The figures of the sample's own domains or of a replicate's, all of which have some weight."""

    def influences(self, standard_errors: StandardErrors) -> Influences:
        """The figures to first order, if they have an influence function."""
        raise NotImplementedError

    def gains(self, figure: Ints, added: Ranked) -> Floats:
        """How fast some figures grow as the weights of further rows are added, which `added` has for each."""
        raise NotImplementedError

    def as_ratios(self) -> tuple[Floats, Scores, Scores | None] | None:
        """If each figure is an origin plus a total, or plus a ratio of totals: the origins and those totals."""
        return None

    def criterion(self, ranked: Ranked) -> float | None:
        """The figure of one domain by which a selector judges a bandwidth, if that is not the first."""
        return None

    @property
    def shares_noise_with(self) -> Hashable:
        """Estimators for which this is the same are smoothed together, where they read the same domain."""
        return self

    @property
    def levels(self) -> Floats:
        """That of each figure which is a quantile, and NaN for any other."""
        return np.full(len(self), np.nan)

    def __len__(self) -> int:
        return len(self.domain)

    @once
    def estimates(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.values(self.domains.ranked)

    @property
    def about(self) -> tuple[Domains, Ints]:
        """The domains that the figures are about, and which of them each is about."""
        return (self.domains, self.domain) if self.parts is None or self.part is None else (self.parts, self.part)

    @property
    def is_constant(self) -> Bools:
        """Which figures read values that are all equal."""
        return (self.domains.ranked.smallest == self.domains.ranked.largest)[self.domain]

    @property
    def is_distorted(self) -> Bools:
        """Which figures are biased, because predictions were imputed and so vary less than true values."""
        nonresponse = self.domains.nonresponse
        has_predictions = nonresponse is not None and nonresponse.method != HOT_DECK and not self.is_linear
        return self.domains.facts.is_imputed[self.domain] & has_predictions

    def take(self, figures: Ints) -> Self:
        """Some of the figures, with only the domains that those need."""
        domain, needed = renumber(self.domain[figures], len(self.domains))
        if len(figures) == len(self) and len(needed) == len(self.domains) and self.parts is None:
            return self
        taken = replace(self, domains=self.domains.take(needed), domain=domain, item=self.item[figures])
        if self.parts is None or self.part is None:
            return taken
        part, needed = renumber(self.part[figures], len(self.parts))
        return replace(taken, parts=self.parts.take(needed), part=part)

    @np.errstate(all="ignore")
    def values_in(self, ranked: Ranked) -> Floats:
        """The figures of a replicate, in which some domains may have no weight."""
        if (has_weight := ranked.size > 0).all():
            return self.values(ranked)
        found, figures = np.full(len(self), self.of_nothing), has_weight[self.domain].nonzero()[0]
        if len(figures):
            part = None if self.part is None else self.part[figures]
            left = replace(
                self, domain=(has_weight.cumsum() - 1)[self.domain[figures]], item=self.item[figures], part=part
            )
            found[figures] = left.values(ranked.take(has_weight.nonzero()[0]))
        return found
