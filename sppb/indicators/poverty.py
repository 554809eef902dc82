"""The indicators of poverty. A line that is a share of a median is drawn anew in each replicate."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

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
from sppb.indicators.poor import Line, Poverty, poverty_of, with_lines
from sppb.indicators.poverty_lines import POWERS, USUAL_SHARE, is_given
from sppb.samples.domains import Domains
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.columns import first_text, text_where

NEGATIVE = "the median is negative, so the poverty line lies above it and does not mark the poor"
SEVERAL_LINES = "the domain spans several poverty lines; divide it by the columns that they go by"
NO_LINE = "no value sets the poverty line of some of the domain's rows"


class _Base(NamedTuple):
    """Some domains that share no row, and what their lines are drawn from.

    Attributes:
        members: The domains.
        setting: The rows whose medians set the lines.
        read: Those, and the rows that are judged by the lines.
        of_members: Which of these each domain has.
        is_divided: Its domains each span several classes, with a line for each.
    """

    members: Ints
    setting: Domains
    read: Domains
    of_members: Ints
    is_divided: bool


def _bases(name: str, domains: Domains, call: IndicatorCall, sets: Bools | None) -> Iterator[_Base]:
    (partition, lines), ranked, classes = call, domains.ranked, call.partition.classes
    first = last = np.zeros(len(domains), np.int64)
    if classes is not None:
        first, last = (ranked.reduced(extreme, classes[ranked.rows], 0) for extreme in (np.minimum, np.maximum))
    kinds, column = 2 * domains.facts.layer + (first < last), lines.column or domains.variable
    for kind in np.unique(kinds):
        members, is_divided = (kinds == kind).nonzero()[0], bool(kind % 2)
        of_members, rows_of = members, partition.domains
        if lines.whose(name) != "domain" and not partition.is_undivided:
            by_class = classes is not None and not is_divided
            of_members, rows_of = first[members] * by_class, partial(partition.whole_sample, by_class=by_class)
        is_own = of_members is members and not lines.is_borrowed and partition.meets is None
        read = setting = domains if is_own else rows_of(column, among=sets)
        if lines.column and sets is not None:  # A row is read if it has either column.
            read = rows_of(domains.variable, values=np.where(sets, setting.column, domains.column), made_with=column)
        elif lines.is_borrowed:
            read = rows_of(column)
        yield _Base(members, setting, read, of_members, is_divided)


def _lacks_a_line(domains: Domains, base: _Base, classes: Ints) -> Bools:
    """For each member, whether no row sets the line of some of its classes."""
    own, setting, width = domains.ranked.take(base.members), base.setting.ranked, int(classes.max()) + 1
    has_line = np.isin(
        own.spread(base.of_members) * width + classes[own.rows], setting.domain * width + classes[setting.rows]
    )
    return ~own.reduced(np.logical_and, has_line, True)


def _estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
    name, (partition, lines), tables, sets = indicator.name, call, [], None
    if is_given(lines.line):
        return [given_line.estimands(name, lines.line, domains, partition)]
    if partition.meets is not None:
        domains = partition.domains(domains.variable, lacking=np.isnan(partition.meets))
    if lines.is_borrowed:
        sets = ~np.isnan(partition.columns[lines.column or domains.variable])
        sets &= True if lines.period is None else partition.rows_of_period(lines.period)
    for base in _bases(name, domains, call, sets):
        members, setting, read, own, is_divided = base
        has_line, classes = ~setting.facts.reason[own].astype(bool), partition.classes if is_divided else None
        thresholds = np.where(
            has_line & (not is_divided), lines.share * setting.ranked.quantiles_at([0.5])[own, 0], np.nan
        )
        if name == "poverty-threshold":
            estimator: Estimator = Quantiles(
                domains=setting, domain=own, item=np.full(len(own), 0.5), may_be_smoothed=False
            )
        else:
            parts: dict[str, Any] = {} if read is domains else {"parts": domains, "part": members}
            poor_anyway = None if partition.meets is None else partition.meets == 1
            line = Line(lines.share, classes, sets, domains.column if lines.column else None, poor_anyway)
            estimator = Poverty(domains=read, domain=own, item=members, name=name, line=line, **parts)
        lacks_a_line = np.zeros(len(own), bool)
        if lines.is_borrowed:
            lacks_a_line = ~has_line if classes is None else ~has_line | _lacks_a_line(domains, base, classes)
        is_positive = (name != "poverty-threshold") & ~(thresholds <= 0) & ~(domains.ranked.smallest[members] < 0)
        is_bounded, spans_lines = is_positive | (POWERS.get(name) == 0), has_line & is_divided & (name not in POWERS)
        reasons = (
            domains.facts.reason[members],
            text_where(lacks_a_line, NO_LINE),
            text_where(spans_lines, SEVERAL_LINES),
        )
        table = estimands_of(
            name,
            estimator,
            about=(domains, members),
            factor=lines.share if name == "poverty-threshold" else 1.0,
            least=np.where(is_bounded, 0.0, -math.inf),
            most=np.where(is_bounded & (name != "median-of-poor"), 1.0, math.inf),
            reason=first_text(*reasons),
            caution=text_where(thresholds < 0, NEGATIVE),
        )
        table = table.changed(place=members).with_headings(category=lines.share if len(lines.shares) > 1 else None)
        tables.append(with_lines(table, lines.whose(name), thresholds))
    return tables


def _at_the_usual_line(name: str, ranked: Ranked) -> Floats:
    if name == "poverty-threshold":
        return USUAL_SHARE * ranked.quantiles_at([0.5])[:, 0]
    return poverty_of(name, Line(USUAL_SHARE).drawn(ranked), ranked.domain, len(ranked))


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
