"""The medians of the two groups of `between=`, as a ratio or as a gap."""

from sppb.contracts import Indicator
from sppb.estimands.estimand import RATIO, SHORTFALL, Estimand, Heading, Reading
from sppb.indicators.built_in import BuiltIn, IndicatorCall, quantiles
from sppb.samples.domain import Domain
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats


def _of_two_groups(domains: Domains, domain: Domain, name: str) -> Estimand:
    groups = domains.two_groups(domain)
    heading = Heading.of(domains.joined(domain, *groups), name)
    reasons = (
        f"in the {place} group, {one.reason}"
        for place, one in zip(("first", "second"), groups, strict=True)
        if one.reason
    )
    readings = tuple(Reading(group, 0.5) for group in groups)
    return Estimand(heading, readings, RATIO if name == "median-ratio" else SHORTFALL, reason=next(reasons, None))


def _median(values: Floats, weights: Floats) -> float:
    return float(quantiles(values, weights, 0.5)[0])


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    return [_of_two_groups(call.domains, domain, indicator.name) for domain in call.domains.all]


MEDIAN_RATIO, MEDIAN_GAP = (
    BuiltIn(name, _median, description=description, estimands=_estimands, compares_groups=True)
    for name, description in [
        ("median-ratio", "The first group's median over the second's"),
        ("median-gap", "1 less the first group's median over the second's"),
    ]
)
