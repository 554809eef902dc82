"""The weighted distributions that some estimands read, each sorted once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sppb.contracts import Scale
from sppb.engine.rules import DEFAULT_RULE
from sppb.estimands.estimand import Estimand, Reading, Statistic
from sppb.estimands.scores import Ranked
from sppb.samples.domain import Domain
from sppb.samples.single_imputation import HOT_DECK
from sppb.support.arrays import Bools, Floats, Ints, read_only, unit_of
from sppb.support.blocks import map_blocks, once

ORIGINAL = Scale()


@dataclass(eq=False)
class Distribution:
    """The values of one domain in ascending order, and what is wanted of them.

    Attributes:
        domain: Whose they are.
        ranked: Its rows, their values and their final weights, and the definition of a quantile.
        levels: The levels of the quantiles wanted, ascending, between 0 and 1.
        statistic: The statistic wanted instead, if any.
        estimates: The sample's own value of each reading.
        scale: The scale on which the values are smoothed.
    """

    domain: Domain
    ranked: Ranked
    levels: list[float]
    statistic: Statistic | None
    estimates: Floats
    scale: Scale = ORIGINAL

    @property
    def rows(self) -> Ints:
        return self.ranked.rows

    @property
    def values(self) -> Floats:
        return self.ranked.values

    @property
    def weights(self) -> Floats:
        return self.ranked.weights

    @property
    def is_distorted(self) -> bool:
        """Whether imputed predictions bias what is wanted."""
        return is_distorted(self.domain, self.statistic)

    def ties_at_levels(self) -> tuple[Floats, Floats]:
        """The shares of the weight below and through the tie that holds each level. Both are the level if none does."""
        cumulative, p = self.ranked.cumulative, self.level_array
        value = self.values[cumulative[:-1].searchsorted(p * cumulative[-1])]
        first, last = self.values.searchsorted(value), self.values.searchsorted(value, side="right")
        below, through = (np.where(last - first > 1, self.ranked.shares(counts), p) for counts in (first, last))
        return below, through

    def table_rows(self) -> Ints:
        """Where each value is in the table."""
        return self.domain.table_rows[self.rows]

    def of_part(self, places: Ints | Bools, weights: Floats) -> Floats:
        """Each reading of some of its values, which must ascend, with other weights."""
        if not weights.sum() > 0:
            return np.full(len(self.estimates), self.statistic.of_nothing if self.statistic else np.nan)
        ranked = Ranked(self.rows[places], self.values[places], weights, self.ranked.rule)
        return _estimates(ranked, self.levels, self.statistic)

    def described_by(self, figure: int) -> Domain:
        """The domain that one of its figures is about, which may be only a part of the one that is read."""
        parts = self.statistic.parts if self.statistic else ()
        return parts[figure - 1] if parts and figure else self.domain

    @once
    def level_array(self) -> Floats:
        return np.array(self.levels)

    @once
    def unit(self) -> float:
        return unit_of(self.values)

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

    @once
    def readings(self) -> list[Reading]:
        if self.statistic is None:
            return [Reading(self.domain, p) for p in self.levels]
        return [Reading(self.domain, None, self.statistic, figure) for figure in range(self.statistic.width)]


def is_distorted(domain: Domain, statistic: Statistic | None) -> bool:
    """Whether a figure is biased, because predictions were imputed and so vary less than true values."""
    is_linear = statistic is not None and statistic.is_linear
    return domain.nonresponse is not None and domain.nonresponse.method != HOT_DECK and not is_linear


def _estimates(ranked: Ranked, levels: list[float], statistic: Statistic | None) -> Floats:
    if statistic is None:
        return ranked.quantiles(levels)
    return np.array(statistic.function(ranked.values.copy(), ranked.weights.copy(), ranked.rows), np.float64, ndmin=1)


def distributions_read(estimands: Iterable[Estimand], rule: str = DEFAULT_RULE, workers: int = 1) -> list[Distribution]:
    """What needs a standard error. A domain that cannot be estimated is left out, as are a minimum and a maximum."""
    wanted: dict[tuple[Domain, Statistic | None], set[float]] = {}
    for estimand in estimands:
        for domain, p, statistic, _ in estimand.readings:
            if not domain.reason and p not in (0, 1):
                wanted.setdefault((domain, statistic), set()).update([] if p is None else [p])
    domains = list(dict.fromkeys(domain for domain, _ in wanted))
    orders = map_blocks(lambda domain: domain.ascending, domains, workers, sum(len(domain.rows) for domain in domains))
    ranked = {domain: Ranked(*ascending, rule) for domain, ascending in zip(domains, orders, strict=True)}
    return [
        Distribution(
            domain, ranked[domain], own := sorted(levels), statistic, _estimates(ranked[domain], own, statistic)
        )
        for (domain, statistic), levels in wanted.items()
    ]
