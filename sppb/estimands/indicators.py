"""The indicators that agencies publish: their names, and the estimand of each."""

import math
import re
from collections.abc import Sequence
from typing import Any

from sppb.estimands import basic, inequality, poverty
from sppb.estimands.estimand import DIFFERENCE, RATIO, SHORTFALL, Estimand, Heading, Reading
from sppb.samples.design.variables import as_list
from sppb.samples.domains import Domain, Domains
from sppb.support.errors import InputError, unknown_name

BETWEEN_GROUPS = ("median-ratio", "median-gap")
NAMES = (
    *("iqr", "p90/p10", *poverty.NAMES, "quintile-share-ratio", "palma", "gini", "share-p90-p100"),
    *(*BETWEEN_GROUPS, "mean", "total"),
)
PERCENTILE_RATIO = re.compile(r"p(\d\d?(?:\.\d+)?)/p(\d\d?(?:\.\d+)?)")
SHARE = re.compile(r"share-p(\d+(?:\.\d+)?)-p(\d+(?:\.\d+)?)")
SHARE_RATIOS = {"quintile-share-ratio": (0.2, 0.8), "palma": (0.4, 0.9)}

# What negative values do to each statistic of inequality.
NEGATIVE_GINI = (
    "some values are negative, so the Gini coefficient can exceed 1, does not exist unless the mean is positive, "
    "and cannot be compared with one of values that are all positive"
)
NEGATIVE_RATIO = (
    "some values are negative and cancel others in the bottom {}'s total, so the ratio can be huge, and does "
    "not exist unless that total is positive"
)
NEGATIVE_SHARE = (
    "some values are negative, so a share can lie below 0 or above 1, and does not exist unless the total is positive"
)


def _check_name(name: object) -> str:
    name = str(name).lower()
    if match := PERCENTILE_RATIO.fullmatch(name):
        if float(match[1]) == float(match[2]) or 0 in (float(match[1]), float(match[2])):
            raise InputError(f"The ratio {name!r} needs two different percentiles above 0, as in 'p90/p10'.")
    elif match := SHARE.fullmatch(name):
        low, high = map(float, match.groups())
        if not low < high <= 100 or high - low == 100:
            raise InputError(
                f"The share {name!r} needs rising percentiles that bound a part of 0 to 100, as in 'share-p90-p100'."
            )
    elif name not in NAMES:
        raise InputError(unknown_name("indicator", name, NAMES))
    return name


def check_names(given: Any, between: Any) -> list[str]:
    """One name or several, each once."""
    names = list(dict.fromkeys(map(_check_name, as_list(given))))
    if not names:
        raise InputError("Name at least one indicator, such as 'gini'.")
    comparing = [name for name in names if name in BETWEEN_GROUPS]
    if comparing and between is None:
        raise InputError(
            f"The indicator {comparing[0]!r} compares two groups. Give `between=` a condition for the first, such as "
            "'age >= 65', or one for each."
        )
    if between is not None and not comparing:
        raise InputError("Only 'median-ratio' and 'median-gap' compare two groups. Leave out `between=`.")
    return names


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


def _of_inequality(domain: Domain, name: str, rule: str) -> Estimand:
    bounds = (0.0, 1.0)
    if name == "gini":
        statistic, caution = inequality.GINI, NEGATIVE_GINI
    elif match := SHARE.fullmatch(name):
        statistic, caution = inequality.income_share(float(match[1]) / 100, float(match[2]) / 100), NEGATIVE_SHARE
    else:
        statistic, bounds = inequality.share_ratio(*SHARE_RATIOS[name], rule), (0.0, math.inf)
        caution = NEGATIVE_RATIO.format("two fifths" if name == "palma" else "fifth").replace("s's", "s'")
    heading, readings = Heading.of(domain, name), (Reading(domain, statistic=statistic),)
    if (domain.values < 0).any():
        return Estimand(heading, readings, caution=caution)
    return Estimand(heading, readings, bounds=bounds)


def _estimand(domains: Domains, domain: Domain, name: str, rule: str) -> Estimand:
    """Any indicator that is not one of poverty."""
    if name in ("mean", "total"):
        return basic.mean_or_total(domain, name)
    if name in BETWEEN_GROUPS:
        return _of_two_groups(domains, domain, name)
    if name == "iqr":
        quartiles = Reading(domain, 0.75), Reading(domain, 0.25)
        return Estimand(Heading.of(domain, name), quartiles, DIFFERENCE, bounds=(0.0, math.inf))
    if match := PERCENTILE_RATIO.fullmatch(name):
        readings = tuple(Reading(domain, float(level) / 100) for level in match.groups())
        return Estimand(Heading.of(domain, name), readings, RATIO)
    return _of_inequality(domain, name, rule)


def estimands(
    domains: Domains, names: Sequence[str], lines: dict[str, poverty.PovertyLine], rule: str
) -> list[Estimand]:
    """Each indicator of each domain, domain by domain. All of them have the same details."""
    by_name = [
        poverty.poverty(domains, name, lines[name])
        if name in lines
        else [_estimand(domains, domain, name, rule) for domain in domains.all]
        for name in names
    ]
    found = [estimand for of_domain in zip(*by_name, strict=True) for estimand in of_domain]
    return list(map(poverty.with_details, found)) if lines else found
