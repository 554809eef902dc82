"""The indicators of poverty. The line is drawn anew in each replicate."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.rules import DEFAULT_RULE
from sppb.estimands.estimand import Estimand, Heading, Reading
from sppb.indicators.built_in import BuiltIn, IndicatorCall
from sppb.indicators.poor import PovertyLine, poverty_statistic
from sppb.samples.domains import Domain
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, unknown_name

MEDIANS = {"sample": "the whole sample's median", "domain": "each domain's own median"}
USUAL_MEDIAN = {
    "poverty-threshold": "domain",
    "poverty-rate": "sample",
    "poverty-gap": "sample",
    "median-of-poor": "sample",
}
NAMES = tuple(USUAL_MEDIAN)
NEGATIVE = "the median is negative, so the poverty line lies above it and does not mark the poor"


def check_lines(names: Sequence[str], share: Any, whose: str | None, rule: str) -> dict[str, PovertyLine]:
    """The line of each indicator that has one."""
    if not isinstance(share, numbers.Real) or not 0 < float(share) < math.inf:
        raise InputError(f"`median_share=` must be a positive number such as 0.6, not {share!r}.")
    if whose is not None and whose not in MEDIANS:
        raise InputError(unknown_name("choice for `poverty_line=`", whose, MEDIANS))
    lines = {name: PovertyLine(float(share), whose or USUAL_MEDIAN[name], rule) for name in names if name in NAMES}
    if whose is not None and not lines:
        raise InputError(f"The indicator {names[0]!r} has no poverty line. Leave out `poverty_line=`.")
    return lines


def notes(lines: dict[str, PovertyLine]) -> tuple[str, ...]:
    """What the lines are, in words."""
    distinct = dict.fromkeys(lines.values())

    def title(line: PovertyLine) -> str:
        users = ", ".join(name for name in lines if lines[name] == line)
        return "Poverty line" if len(distinct) == 1 else f"Poverty line of {users}"

    return tuple(f"{title(line)}: {100 * line.share:g}% of {MEDIANS[line.whose]}" for line in distinct)


def with_details(estimand: Estimand) -> Estimand:
    """An estimand with the columns that those of poverty have, empty if it is not one of them."""
    if estimand.heading.details:
        return estimand
    return replace(estimand, heading=replace(estimand.heading, details={"poverty_line": None, "threshold": math.nan}))


def _estimand(domain: Domain, name: str, line: PovertyLine, threshold: float, reading: Reading) -> Estimand:
    bounds = (0.0, 1.0) if name == "poverty-rate" else (-math.inf, math.inf)
    if name in ("poverty-gap", "median-of-poor") and threshold > 0 and (domain.values >= 0).all():
        bounds = (0.0, 1.0 if name == "poverty-gap" else math.inf)
    return Estimand(
        Heading.of(domain, name, poverty_line=line.whose, threshold=threshold),
        (reading if name != "poverty-threshold" else Reading(reading.domain, 0.5),),
        factor=line.share if name == "poverty-threshold" else 1.0,
        bounds=bounds,
        reason=domain.reason,
        caution=NEGATIVE if threshold < 0 else None,
    )


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    domains, name = call.domains, indicator.name
    line = PovertyLine(call.median_share, call.poverty_line or USUAL_MEDIAN[name], call.rule)
    estimands, own = [], poverty_statistic(name, line, [], domains.n_rows)
    for column in domains.by_column:
        if line.whose == "sample" and not domains.undivided:
            everyone = domains.whole_sample(column[0].variable)
            statistic = poverty_statistic(name, line, column, domains.n_rows)
            readings = [Reading(everyone, None, statistic, 1 + g) for g in range(len(column))]
        else:
            readings = [Reading(domain, None, own) for domain in column]
        bases = dict.fromkeys(reading.domain for reading in readings)
        thresholds = {base: math.nan if base.reason else line.of(base.values, base.weights) for base in bases}
        for domain, reading in zip(column, readings, strict=True):
            estimands.append(_estimand(domain, name, line, thresholds[reading.domain], reading))
    return estimands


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
    ]
]
