"""The ratio of two columns' totals, over the rows that have both."""

from dataclasses import replace

from sppb.estimands.basic import TOTAL
from sppb.estimands.estimand import RATIO, Estimand, Heading, Reading
from sppb.samples.domain import Domain
from sppb.samples.domains import Domains


def _ratio(numerator: Domain, denominator: Domain) -> Estimand:
    heading = replace(Heading.of(numerator, "ratio"), variable=f"{numerator.variable} / {denominator.variable}")
    readings = Reading(numerator, statistic=TOTAL), Reading(denominator, statistic=TOTAL)
    is_positive = (numerator.values >= 0).all() and (denominator.values >= 0).all()
    return Estimand(heading, readings, RATIO, bounds=(0.0 if is_positive else -float("inf"), float("inf")))


def ratios(domains: Domains, denominator: str) -> list[Estimand]:
    return [_ratio(domain, domains.with_column(domain, denominator)) for domain in domains.all]
