"""What a built-in indicator may have beyond the public contract."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sppb.contracts import Indicator
from sppb.engine.rules import DEFAULT_RULE, quantiles_by_rule
from sppb.estimands.estimand import Estimand, Heading, Reading, Statistic
from sppb.samples.domains import Domain, Domains
from sppb.support.arrays import Floats, sorted_shares


class IndicatorCall(NamedTuple):
    """The domains of a call to `sppb.indicator`, and those of its options that define a figure."""

    domains: Domains
    rule: str
    median_share: float
    poverty_line: str | None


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
    """The estimand of an index whose bounds and meaning hold only if no value is negative."""
    heading, readings = Heading.of(domain, indicator.name), (Reading(domain, statistic=statistic),)
    if (domain.values < 0).any():
        return Estimand(heading, readings, caution=if_negative)
    return Estimand(heading, readings, bounds=indicator.bounds)


def quantiles(values: Floats, weights: Floats, *levels: float) -> Floats:
    """Quantiles by the default definition, for the `function` of an indicator that is made of them."""
    return quantiles_by_rule(*sorted_shares(values, weights), list(levels), DEFAULT_RULE)
