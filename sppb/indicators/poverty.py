"""The indicators of poverty. A line that is a share of a median is drawn anew in each replicate."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.rules import DEFAULT_RULE
from sppb.estimands.estimand import Estimand, Heading, Reading
from sppb.indicators import given_line
from sppb.indicators.built_in import BuiltIn, IndicatorCall
from sppb.indicators.poor import POWERS, PovertyLine, poverty_statistic
from sppb.samples.domain import Domain
from sppb.samples.domains import Domains
from sppb.samples.grouping import is_whole
from sppb.support.arguments import ArgumentError
from sppb.support.arrays import Floats
from sppb.support.errors import InputError

MEDIANS = {"sample": "the whole sample's median", "domain": "each domain's own median"}
USUAL_MEDIAN = dict.fromkeys([*POWERS, "poverty-gap", "median-of-poor"], "sample") | {"poverty-threshold": "domain"}
NEGATIVE = "the median is negative, so the poverty line lies above it and does not mark the poor"
SEVERAL_LINES = "the domain spans several poverty lines; divide it by the columns that they go by"


def is_given(line: Any) -> bool:
    """Whether `poverty_line` is a number or a column, and not the choice of a median."""
    return line is not None and line not in MEDIANS


def check_line(names: Sequence[str], share: Any, line: Any, classes: Sequence[str]) -> None:
    if not isinstance(share, numbers.Real) or not 0 < float(share) < math.inf:
        raise InputError(f"`median_share=` must be a positive number such as 0.6, not {share!r}.")
    is_amount = isinstance(line, numbers.Real) and not isinstance(line, bool) and 0 < float(line) < math.inf
    if not (line is None or isinstance(line, str) or is_amount):
        raise ArgumentError(
            f"`poverty_line=` takes a positive number, a column of lines, 'sample' or 'domain', not {line!r}."
        )
    if (line is not None or classes) and not any(name in USUAL_MEDIAN for name in names):
        option = "poverty_line" if line is not None else "poverty_line_by"
        raise InputError(f"The indicator {names[0]!r} has no poverty line. Leave out `{option}=`.")
    if is_given(line) and (classes or share != 0.6 or "poverty-threshold" in names):
        raise InputError(
            "`poverty_line=` gives the line, so none is drawn from a median. Leave out `poverty_line_by=`, "
            "`median_share=` and 'poverty-threshold'."
        )


def notes(names: Sequence[str], share: float, line: Any, classes: Sequence[str]) -> tuple[str, ...]:
    """What the lines are, in words."""
    if is_given(line):
        return (f"Poverty line: the column {line}" if isinstance(line, str) else f"Poverty line: {line:,.15g}",)
    users: dict[str, list[str]] = {}
    for name in filter(USUAL_MEDIAN.__contains__, names):
        users.setdefault(line or USUAL_MEDIAN[name], []).append(name)

    def median(whose: str) -> str:
        each = " and ".join(map(str, classes))
        return MEDIANS[whose] if not classes else f"the median of each {each}" + " in the domain" * (whose == "domain")

    titles = {whose: "Poverty line" + f" of {', '.join(own)}" * (len(users) > 1) for whose, own in users.items()}
    return tuple(f"{title}: {100 * share:g}% of {median(whose)}" for whose, title in titles.items())


def with_details(estimand: Estimand) -> Estimand:
    """An estimand with the columns that those of poverty have, empty if it is not one of them."""
    if estimand.heading.details:
        return estimand
    return replace(estimand, heading=replace(estimand.heading, details={"poverty_line": None, "threshold": math.nan}))


def _estimand(domain: Domain, name: str, line: PovertyLine, threshold: float, reading: Reading) -> Estimand:
    bounds = (0.0, 1.0) if POWERS.get(name) == 0 else (-math.inf, math.inf)
    if name != "poverty-threshold" and not threshold <= 0 and (domain.values >= 0).all():
        bounds = (0.0, math.inf if name == "median-of-poor" else 1.0)
    spans_lines = math.isnan(threshold) and not reading.domain.reason and name not in POWERS
    return Estimand(
        Heading.of(domain, name, poverty_line=line.whose, threshold=threshold),
        (Reading(reading.domain, 0.5) if name == "poverty-threshold" or spans_lines else reading,),
        factor=line.share if name == "poverty-threshold" else 1.0,
        bounds=bounds,
        reason=domain.reason or (SEVERAL_LINES if spans_lines else None),
        caution=NEGATIVE if threshold < 0 else None,
    )


def _bases(domains: Domains, column: list[Domain], whose: str) -> dict[tuple[Domain, bool, bool], list[Domain]]:
    """The domains under the rows whose medians set their lines, whether those are several, and whether they overlap."""
    classes, bases = domains.classes, dict[tuple[Domain, bool, bool], list[Domain]]()
    of_class = cache(lambda base, k: domains.part(base, classes == k))
    for domain in column:
        base = domain if whose == "domain" or domains.undivided else domains.whole_sample(domain.variable)
        own = [] if classes is None else np.unique(classes[domain.rows]).tolist()
        base = of_class(base, own[0]) if len(own) == 1 and base is not domain else base
        bases.setdefault((base, len(own) > 1, is_whole(domain.labels)), []).append(domain)
    return bases


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    domains, name, found = call.domains, indicator.name, {}
    if is_given(call.poverty_line):
        return given_line.estimands(name, call.poverty_line, domains)
    line = PovertyLine(call.median_share, call.poverty_line or USUAL_MEDIAN[name], call.rule)
    for column in domains.by_column:
        for (base, is_divided, _), members in _bases(domains, column, line.whose).items():
            parts = [] if members == [base] else members
            statistic = poverty_statistic(name, line, parts, domains.n_rows, domains.classes if is_divided else None)
            threshold = math.nan if base.reason or is_divided else line.of(base.values, base.weights)
            for g, domain in enumerate(members, 1 if parts else 0):
                found[domain] = _estimand(domain, name, line, threshold, Reading(base, None, statistic, g))
    return [found[domain] for domain in domains.all]


def _at_the_usual_line(name: str, values: Floats, weights: Floats) -> float:
    line = PovertyLine(0.6, "domain", DEFAULT_RULE)
    if name == "poverty-threshold":
        return line.of(values, weights)
    return float(poverty_statistic(name, line, [], len(values)).function(values, weights, np.arange(len(values)))[0])


POVERTY = [
    BuiltIn(name, partial(_at_the_usual_line, name), description=description, estimands=_estimands)
    for name, description in [
        ("poverty-threshold", "The poverty line: 60% of the median, unless another share is given"),
        ("poverty-rate", "The share below the poverty line"),
        ("poverty-gap", "How far the median of the poor lies below the line, as a share of it"),
        ("median-of-poor", "The median of those below the poverty line"),
        ("fgt0", "Foster, Greer and Thorbecke's headcount, which is the poverty rate"),
        ("fgt1", "The mean shortfall from the poverty line, as a share of it"),
        ("fgt2", "The mean of that shortfall's square"),
    ]
]
