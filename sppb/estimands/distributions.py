"""The weighted distributions that some estimands read, each sorted once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sppb.contracts import Scale
from sppb.engine.rules import DEFAULT_RULE
from sppb.estimands.estimand import Estimand, Reading, Statistic
from sppb.estimands.scores import Ranked
from sppb.samples.domains import Domain
from sppb.samples.single_imputation import HOT_DECK
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.blocks import map_blocks


@dataclass(frozen=True, eq=False)
class Distribution:
    """The values of one domain in ascending order, and what is wanted of them.

    Attributes:
        domain: Whose they are.
        rows: The row of the sample that each value comes from.
        values: The values.
        weights: Their final weights.
        levels: The levels of the quantiles wanted, ascending, between 0 and 1.
        statistic: The statistic wanted instead, if any.
        rule: The definition of a quantile.
        scale: The scale on which they are smoothed.
    """

    domain: Domain
    rows: Ints
    values: Floats
    weights: Floats
    levels: list[float]
    statistic: Statistic | None
    rule: str
    scale: Scale

    @property
    def is_distorted(self) -> bool:
        """Whether what is wanted is biased, because predictions were imputed and so vary less than true values."""
        nonresponse = self.domain.nonresponse
        is_linear = self.statistic is not None and self.statistic.is_linear
        return nonresponse is not None and nonresponse.method != HOT_DECK and not is_linear

    def table_rows(self) -> Ints:
        """Where each value is in the table."""
        return self.domain.table_rows[self.rows]

    def described_by(self, figure: int) -> Domain:
        """The domain that one of its figures is about, which may be only a part of the one that is read."""
        parts = self.statistic.parts if self.statistic else ()
        return parts[figure - 1] if parts and figure else self.domain

    @cached_property
    def unit(self) -> float:
        """A power of two that the values are divided by. It is 1 unless their squares would overflow or vanish."""
        size = max(-self.values[0], self.values[-1])
        return 1.0 if size == 0 or 1e-50 < size < 1e50 else 2.0 ** (math.frexp(size)[1] - 1)

    @cached_property
    def in_units(self) -> Floats:
        return self.values if self.unit == 1 else read_only(self.values / self.unit)

    @cached_property
    def ranked(self) -> Ranked:
        return Ranked(self.rows, self.values, self.weights, self.rule)

    @cached_property
    def effective_size(self) -> float:
        return self.domain.effective_size

    @cached_property
    def scaled(self) -> Floats:
        """The values on the working scale."""
        return read_only(self.scale.forward(self.in_units, self.weights))

    def on_scale(self, scale: Scale) -> "Distribution":
        """The same on another scale, without finding again what no scale changes."""
        moved = replace(self, scale=scale)
        vars(moved).update(
            {name: getattr(self, name) for name in ("estimates", "effective_size", "in_units", "ranked")}
        )
        return moved

    @np.errstate(over="ignore")
    def restored(self, scaled: Floats) -> Floats:
        """From the working scale back to the column's units."""
        return self.scale.back(scaled) * self.unit

    @cached_property
    def readings(self) -> list[Reading]:
        if self.statistic is None:
            return [Reading(self.domain, p) for p in self.levels]
        return [Reading(self.domain, None, self.statistic, figure) for figure in range(self.statistic.width)]

    @cached_property
    def estimates(self) -> Floats:
        """The sample's own value of each reading."""
        if self.statistic is None:
            return self.ranked.quantiles(self.levels)
        figures = self.statistic.function(self.values.copy(), self.weights.copy(), self.rows)
        return np.array(figures, np.float64, ndmin=1)


def distributions_read(estimands: Iterable[Estimand], rule: str = DEFAULT_RULE, workers: int = 1) -> list[Distribution]:
    """What has to be resampled. A domain that cannot be estimated is left out, and so are its minimum and maximum."""
    wanted: dict[tuple[Domain, Statistic | None], set[float]] = {}
    for estimand in estimands:
        for domain, p, statistic, _ in estimand.readings:
            if not domain.reason and p not in (0, 1):
                wanted.setdefault((domain, statistic), set()).update([] if p is None else [p])
    domains = list(dict.fromkeys(domain for domain, _ in wanted))
    orders = map_blocks(lambda domain: domain.ascending, domains, workers, sum(len(domain.rows) for domain in domains))
    ascending = dict(zip(domains, orders, strict=True))
    return [
        Distribution(domain, *ascending[domain], sorted(levels), statistic, rule, Scale())
        for (domain, statistic), levels in wanted.items()
    ]
