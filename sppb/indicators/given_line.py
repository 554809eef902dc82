"""The indicators of poverty at a line that is given: a number, or a column with a line for each row."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sppb.estimands import statistics
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.proportions import proportions
from sppb.estimands.quantiles import Quantiles
from sppb.indicators.poor import shortfalls, with_lines
from sppb.indicators.poverty_lines import POWERS
from sppb.samples.domains import Domains
from sppb.samples.partition import Partition
from sppb.samples.table import name_rows
from sppb.support.columns import first_text, for_distinct, text_where
from sppb.support.errors import InputError


def estimands(name: str, line: float | str, domains: Domains, partition: Partition) -> Estimands:
    lines, made_with = (partition.columns[line], line) if isinstance(line, str) else (line, None)
    values, rows = domains.column, domains.ranked.rows
    if made_with and len(wrong := rows[partition.columns[made_with][rows] <= 0]):
        where = name_rows(np.unique(domains.table_rows[wrong]))
        raise InputError(f"The poverty line {line!r} is not positive in {where}. Correct it.")
    terms = values if name == "median-of-poor" else shortfalls(POWERS.get(name, 1), values, lines)
    if partition.meets is not None:
        terms = np.maximum(terms, partition.meets)
    of_terms = partial(
        partition.domains,
        domains.variable,
        values=np.where(np.isnan(values + lines), np.nan, terms),
        made_with=made_with or (None if partition.meets is None else "poor_if"),
    )
    own, most = of_terms(), np.where(domains.ranked.smallest < 0, math.inf, 1.0)
    if POWERS.get(name) == 0:
        table = proportions(name, own)
    elif name in POWERS:
        table = estimands_of(name, statistics.means(own), least=0.0, most=most)
    else:
        poor = of_terms(among=values < lines)
        of_the_poor = text_where(
            poor.facts.reason.astype(bool), for_distinct("among the poor, {}".format, poor.facts.reason)
        )
        table = estimands_of(
            name,
            replace(Quantiles.of(poor, 0.5), may_be_smoothed=False),
            about=(own, own.ranked.each),
            reason=first_text(own.facts.reason, of_the_poor),
        )
        table = table.changed(least=0.0, most=most) if name == "poverty-gap" else table
    return with_lines(table, made_with or "fixed", math.nan if made_with else line)
