"""What a built-in indicator may have beyond the public contract."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.rules import DEFAULT_RULE, quantiles_by_rule
from sppb.estimands.estimand import Estimand, Heading, Reading, Statistic
from sppb.samples.domain import Domain
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats, sorted_shares

NEGLIGIBLE = 0.01  # Negative values get a warning if taking them as 0 would move an index by more than this share.
LONG_TAIL = "the largest values have a long tail, so the index and its standard error are both too low in most samples"


class IndicatorCall(NamedTuple):
    """The domains of a call to `sppb.indicator`, and those of its options that define a figure."""

    domains: Domains
    rule: str
    median_share: float
    poverty_line: Any


@dataclass(frozen=True, kw_only=True)
class BuiltIn(Indicator):
    """An indicator that makes its own estimands, because it is made of quantiles or has options.

    Attributes:
        estimands: `estimands(indicator, call)`: one for each domain.
        variant: `variant(name)`: the like indicator that a name such as "p80/p20" spells, or None.
        compares_groups: It needs `between=`, and `function` is then the figure of one group.
    """

    estimands: Callable[[Indicator, IndicatorCall], list[Estimand]]
    variant: Callable[[str], Indicator | None] = lambda name: None
    compares_groups: bool = False


def of_inequality(indicator: Indicator, domain: Domain, statistic: Statistic, if_negative: str) -> Estimand:
    """The estimand of an index whose bounds and meaning hold only if negative values hardly count in it."""
    heading, readings = Heading.of(domain, indicator.name), (Reading(domain, statistic=statistic),)
    if (domain.values < 0).any():
        rows, values, weights = domain.ascending
        own, floored = (statistic.function(one, weights.copy(), rows) for one in (values.copy(), values.clip(0)))
        if not abs(own - floored) <= NEGLIGIBLE * abs(floored):
            return Estimand(heading, readings, caution=if_negative)
    return Estimand(heading, readings, bounds=indicator.bounds)


def quantiles(values: Floats, weights: Floats, *levels: float) -> Floats:
    """Quantiles by the default definition, for the `function` of an indicator that is made of them."""
    return quantiles_by_rule(*sorted_shares(values, weights), list(levels), DEFAULT_RULE)


def of_positive_values(indicator: Indicator, call: IndicatorCall, zero_counts: bool = False) -> list[Estimand]:
    """The estimands of a figure that takes logarithms or powers of the values."""
    statistic, found = Statistic.of(indicator.function, indicator.influence), []
    for domain in call.domains.all:
        count = np.count_nonzero(domain.values < 0 if zero_counts else domain.values <= 0)
        reason = (
            f"it does not exist, since {count:,} of the values {'are' if count > 1 else 'is'} "
            f"{'negative' if zero_counts else '0 or negative'}; leave those out with `where=`"
        )
        readings = (Reading(domain, statistic=statistic),)
        found.append(
            Estimand(
                Heading.of(domain, indicator.name), readings, bounds=indicator.bounds, reason=reason if count else None
            )
        )
    return found


def warning_of_long_tails(estimands: list[Estimand]) -> list[Estimand]:
    """An index that the largest values rule warns where their Pareto exponent, by Hill's estimate, is below 4.

    The variance of a mean then has no variance of its own, and most samples understate it.
    """
    for estimand in (one for one in estimands if not (one.reason or one.readings[0].domain.reason)):
        _, values, weights = estimand.readings[0].domain.ascending
        top = slice(-math.isqrt(len(values)), None)
        if (least := values[top.start - 1]) > 0 and np.average(
            np.log(values[top] / least), weights=weights[top]
        ) > 1 / 4:
            estimand.caution = LONG_TAIL
    return estimands
