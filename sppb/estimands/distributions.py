"""The figures of a call as the bootstrap sees them: domain by domain, each with its own scale and its own noise."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sppb.contracts import Scale
from sppb.engine.ranked import Ranked
from sppb.estimands.estimator import Estimator
from sppb.estimands.quantiles import Quantiles
from sppb.samples.domains import Domains
from sppb.samples.single_imputation import Nonresponse
from sppb.support.arrays import Floats, Ints, read_only, run_starts, units_of
from sppb.support.blocks import once

ORIGINAL = Scale()


class Resampled(NamedTuple):
    """Figures of one domain that are computed from all the values of each resample.

    Attributes:
        estimators: Whose they are.
        has_criterion: Another figure comes first, by which a selector judges a bandwidth.
    """

    estimators: tuple[Estimator, ...]
    has_criterion: bool = False

    @property
    def width(self) -> int:
        return self.has_criterion + sum(map(len, self.estimators))

    def function(self, values: Floats, weights: Floats, rows: Ints) -> Floats:
        """`rows` says which row of the sample each value copies."""
        first = self.estimators[0]
        ranked = Ranked.of(values, weights, rows, first.domains.ranked.rule)
        figures = [one.values_in(ranked) for one in self.estimators]
        return np.concatenate([[first.criterion(ranked)], *figures] if self.has_criterion else figures)


@dataclass(eq=False)
class Distribution:
    """The values of one domain in ascending order, and what is wanted of them.

    Attributes:
        domains, domain: Whose they are.
        levels: The levels of the quantiles wanted, ascending, between 0 and 1.
        statistic: What is wanted instead, if anything.
        estimates: The sample's own value of each figure.
        scale: The scale on which the values are smoothed.
    """

    domains: Domains
    domain: int
    levels: list[float]
    statistic: Resampled | None
    estimates: Floats
    scale: Scale = ORIGINAL

    @once
    def _entries(self) -> slice:
        return slice(*self.domains.ranked.start[self.domain : self.domain + 2].tolist())

    @property
    def wanted(self) -> list[float | None]:
        """Each level, or None for the statistic."""
        return [*self.levels] or [None]

    @property
    def rows(self) -> Ints:
        return self.domains.ranked.rows[self._entries]

    @once
    def values(self) -> Floats:
        return read_only(self.domains.ranked.values[self._entries])

    @once
    def weights(self) -> Floats:
        return read_only(self.domains.ranked.weights[self._entries])

    @property
    def effective_size(self) -> float:
        return float(self.domains.ranked.effective_size[self.domain])

    @property
    def nonresponse(self) -> Nonresponse | None:
        """How its column was imputed, if any of its own values were."""
        return self.domains.nonresponse if self.domains.facts.is_imputed[self.domain] else None

    @once
    def unit(self) -> float:
        return float(units_of(self.values[0], self.values[-1]))

    @once
    def in_units(self) -> Floats:
        return self.values if self.unit == 1 else read_only(self.values / self.unit)

    @once
    def scaled(self) -> Floats:
        """The values on the working scale."""
        return read_only(self.scale.forward(self.in_units, self.weights))

    @np.errstate(over="ignore")
    def restored(self, scaled: Floats) -> Floats:
        """From the working scale back to the column's units."""
        return self.scale.back(scaled) * self.unit


Member = tuple[int, Ints]  # The number of an estimator, and some of its figures.


def _distribution(domains: Domains, d: int, members: list[tuple[Estimator, Ints]]) -> tuple[Distribution, Ints]:
    """It comes with the place of each of the members' figures among its own."""
    estimates = np.concatenate([one.estimates[figures] for one, figures in members])
    if isinstance(members[0][0], Quantiles):
        wanted = np.concatenate([one.item[figures] for one, figures in members])
        levels, first, places = np.unique(wanted, return_index=True, return_inverse=True)
        return Distribution(domains, d, levels.tolist(), None, estimates[first]), places
    estimators = tuple(one.take(figures) for one, figures in members)
    criterion = estimators[0].criterion(estimators[0].domains.ranked)
    statistic, leading = Resampled(estimators, criterion is not None), [] if criterion is None else [criterion]
    places = len(leading) + np.arange(len(estimates))
    return Distribution(domains, d, [], statistic, np.append(leading, estimates)), places


def distributions_of(estimators: Sequence[Estimator]) -> tuple[list[Distribution], list[Ints]]:
    """The distributions that some estimators read, and where each one's figures are among all of theirs."""
    readers: dict[tuple[Domains, int, Hashable], list[Member]] = {}
    for k, one in enumerate(estimators):
        order = one.domain.argsort(kind="stable")
        for first, last in pairwise(run_starts(one.domain[order]).tolist()):
            key = one.domains, int(one.domain[order[first]]), one.shares_noise_with
            readers.setdefault(key, []).append((k, order[first:last]))
    distributions, places, count = [], [np.empty(len(one), np.int64) for one in estimators], 0
    for (domains, d, _), members in readers.items():
        distribution, own = _distribution(domains, d, [(estimators[k], figures) for k, figures in members])
        for k, figures in members:
            places[k][figures], own = count + own[: len(figures)], own[len(figures) :]
        distributions.append(distribution)
        count += len(distribution.estimates)
    return distributions, places
