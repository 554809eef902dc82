"""The indicators of poverty at a line that is given: a number, or a column with a line for each row."""

import math
from dataclasses import replace

import numpy as np

from sppb.estimands.basic import MEAN
from sppb.estimands.estimand import Estimand, Heading, Reading
from sppb.estimands.proportions import proportion
from sppb.indicators.poor import POWERS, shortfalls
from sppb.samples.domain import Domain
from sppb.samples.domains import Domains
from sppb.samples.table import name_rows
from sppb.support.errors import InputError


def _of_column(name: str, line: float | str, domains: Domains, column: list[Domain]) -> list[Estimand]:
    lines, made_with = (domains.column(line), line) if isinstance(line, str) else (line, None)
    values, estimands = column[0].column, []
    is_poor, unknown = values < lines, np.isnan(values + lines)
    terms = np.where(
        unknown, np.nan, values if name == "median-of-poor" else shortfalls(POWERS.get(name, 1), values, lines)
    )
    for domain in column:
        if made_with and len(wrong := domain.rows[domains.column(made_with)[domain.rows] <= 0]):
            raise InputError(
                f"The poverty line {line!r} is not positive in {name_rows(domain.table_rows[wrong])}. Correct it."
            )
        own = domains.with_values(domain, terms, made_with)
        heading = Heading.of(own, name, poverty_line=made_with or "fixed", threshold=math.nan if made_with else line)
        bounds = 0.0, 1.0 if (domain.values >= 0).all() else math.inf
        if POWERS.get(name) == 0:
            estimands.append(proportion(heading, own))
        elif name in POWERS:
            estimands.append(Estimand(heading, (Reading(own, statistic=MEAN),), bounds=bounds))
        else:
            poor = domains.part(own, is_poor)
            reason = own.reason or (poor.reason and f"among the poor, {poor.reason}")
            median = Estimand(heading, (Reading(poor, 0.5),), reason=reason)
            estimands.append(replace(median, bounds=bounds) if name == "poverty-gap" else median)
    return estimands


def estimands(name: str, line: float | str, domains: Domains) -> list[Estimand]:
    return [one for column in domains.by_column for one in _of_column(name, line, domains, column)]
