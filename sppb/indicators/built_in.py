"""What a built-in indicator may have beyond the public contract."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.statistics import OfDomains, Statistic
from sppb.indicators.poverty_lines import PovertyLines
from sppb.samples.domains import Domains
from sppb.samples.partition import Partition
from sppb.support.arrays import Floats
from sppb.support.columns import for_distinct, text_where

NEGLIGIBLE = 0.01  # Negative values get a warning if taking them as 0 would move an index by more than this share.


class IndicatorCall(NamedTuple):
    """How a call to `sppb.indicator` divides its sample, and how it draws its poverty lines."""

    partition: Partition
    lines: PovertyLines


@dataclass(frozen=True, kw_only=True)
class BuiltIn(Indicator):
    """An indicator that makes its own estimands, for all the domains at once.

    Attributes:
        estimands: `estimands(indicator, domains, call)`: tables that together have a row for each domain.
        variant: `variant(name)`: the like indicator that a name such as "p80/p20" spells, or None.
        compares_groups: It needs `between=`, and `function` is then the figure of one group.
        takes_brackets: It is made of quantiles alone, and so exists for a column in brackets.
    """

    estimands: Callable[[Indicator, Domains, IndicatorCall], list[Estimands]]
    variant: Callable[[str], Indicator | None] = lambda name: None
    compares_groups: bool = False
    takes_brackets: bool = False


def of_one_domain(function: OfDomains) -> Callable[[Floats, Floats], float]:
    """A function of many domains, in the form of the public contract."""
    return np.errstate(all="ignore")(lambda values, weights: float(function(Ranked.of(values, weights))[0]))


def smooth(
    name: str,
    function: OfDomains,
    derivatives: OfDomains,
    finish: Callable[[Estimands, Statistic], Estimands] = lambda table, statistic: table,
    kind: type[Statistic] = Statistic,
    **traits: Any,
) -> BuiltIn:
    """An indicator that has an influence function. `finish` adds what it knows of each domain to the table."""

    def estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
        statistic, (least, most) = kind.of(domains, function, derivatives), indicator.bounds
        return [finish(estimands_of(name, statistic, least=least, most=most), statistic)]

    influence = np.errstate(all="ignore")(lambda values, weights: derivatives(Ranked.of(values, weights)))
    return BuiltIn(name, of_one_domain(function), influence=influence, estimands=estimands, **traits)


def of_inequality(if_negative: str, table: Estimands, statistic: Statistic) -> Estimands:
    """An index has its bounds and its meaning only if negative values hardly count in it."""
    ranked = statistic.domains.ranked
    if not (ranked.smallest < 0).any():
        return table
    own, floored = statistic.values_in(ranked), statistic.values_in(replace(ranked, values=ranked.values.clip(0)))
    counts = (ranked.smallest < 0) & ~(np.abs(own - floored) <= NEGLIGIBLE * np.abs(floored))
    least, most = np.where(counts, -math.inf, table.least), np.where(counts, math.inf, table.most)
    return table.changed(least=least, most=most, caution=text_where(counts, if_negative))


def of_positive_values(table: Estimands, statistic: Statistic, zero_counts: bool = False) -> Estimands:
    """A figure that takes logarithms or powers of the values does not exist for others."""

    def reason(count: int) -> str:
        return (
            f"it does not exist, since {count:,} of the values {'are' if count > 1 else 'is'} "
            f"{'negative' if zero_counts else '0 or negative'}; leave those out with `where=`"
        )

    ranked = statistic.domains.ranked
    counts = (ranked.count_below if zero_counts else ranked.count_through)(ranked.each, np.zeros(len(ranked)))
    return table.changed(reason=text_where(counts > 0, for_distinct(reason, counts)))
