"""The indicators of poverty. A line that is a share of a median is drawn anew in each replicate."""

import math
import numbers
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.estimator import Estimator
from sppb.estimands.quantiles import Quantiles
from sppb.indicators import given_line
from sppb.indicators.built_in import (
    BuiltIn,
    IndicatorCall,
    of_one_domain,
)
from sppb.indicators.poor import POWERS, Lines, Poverty, poverty_of, with_lines
from sppb.samples.domains import Domains
from sppb.samples.grouping import is_whole
from sppb.samples.partition import Partition
from sppb.support.arguments import ArgumentError
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import first_text, text_where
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


def _bases(domains: Domains, whose: str, partition: Partition) -> Iterator[tuple[Ints, Domains, Ints, bool]]:
    """The domains in sets that do not overlap.

    Each set comes with the domains whose medians set its lines, which of those each has, and whether its domains span
    several classes.
    """
    ranked, classes, labels = domains.ranked, partition.classes, domains.facts.labels
    first = last = np.zeros(len(domains), np.int64)
    if classes is not None:
        first, last = (ranked.reduced(extreme, classes[ranked.rows], 0) for extreme in (np.minimum, np.maximum))
    is_overall = (ranked.each == len(domains) - 1) & is_whole({key: own[-1] for key, own in labels.items()})
    kinds = 2 * (first < last) + is_overall
    for kind in np.unique(kinds):
        members, is_divided = (kinds == kind).nonzero()[0], bool(kind > 1)
        if whose == "domain" or partition.is_undivided:
            yield members, domains, members, is_divided
        else:
            bases = partition.whole_sample(domains.variable, by_class=classes is not None and not is_divided)
            yield members, bases, 0 * members if is_divided else first[members], is_divided


def _estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
    name, share, partition, tables = indicator.name, call.median_share, call.partition, []
    if is_given(call.poverty_line):
        return [given_line.estimands(name, call.poverty_line, domains, partition)]
    whose = call.poverty_line or USUAL_MEDIAN[name]
    for members, bases, base, is_divided in _bases(domains, whose, partition):
        has_line = ~bases.facts.reason[base].astype(bool)
        thresholds = np.where(has_line & (not is_divided), share * bases.ranked.quantiles_at([0.5])[base, 0], np.nan)
        if name == "poverty-threshold":
            estimator: Estimator = Quantiles(domains=bases, domain=base, item=np.full(len(base), 0.5))
        else:
            parts: dict[str, Any] = {} if bases is domains else {"parts": domains, "part": members}
            classes = partition.classes if is_divided else None
            estimator = Poverty(
                domains=bases, domain=base, item=members, name=name, share=share, classes=classes, **parts
            )
        is_positive = (name != "poverty-threshold") & ~(thresholds <= 0) & ~(domains.ranked.smallest[members] < 0)
        is_bounded, spans_lines = is_positive | (POWERS.get(name) == 0), has_line & is_divided & (name not in POWERS)
        table = estimands_of(
            name,
            estimator,
            about=(domains, members),
            factor=share if name == "poverty-threshold" else 1.0,
            least=np.where(is_bounded, 0.0, -math.inf),
            most=np.where(is_bounded & (name != "median-of-poor"), 1.0, math.inf),
            reason=first_text(domains.facts.reason[members], text_where(spans_lines, SEVERAL_LINES)),
            caution=text_where(thresholds < 0, NEGATIVE),
        )
        tables.append(with_lines(table.changed(place=members), whose, thresholds))
    return tables


def _at_the_usual_line(name: str, ranked: Ranked) -> Floats:
    if name == "poverty-threshold":
        return 0.6 * ranked.quantiles_at([0.5])[:, 0]
    return poverty_of(name, Lines.of(ranked, 0.6, None), ranked.domain, len(ranked))


POVERTY = [
    BuiltIn(name, of_one_domain(partial(_at_the_usual_line, name)), description=description, estimands=_estimands)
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
