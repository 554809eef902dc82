"""The medians of the two groups of `between=`, as a ratio or as a gap."""

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.operations import RATIO, SHORTFALL
from sppb.estimands.quantiles import Quantiles
from sppb.indicators.built_in import (
    BuiltIn,
    IndicatorCall,
    of_one_domain,
)
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats
from sppb.support.columns import first_text, for_distinct, text_where


def _median(ranked: Ranked) -> Floats:
    return ranked.quantiles_at([0.5])[:, 0]


def _estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
    partition, name = call.partition, domains.variable
    first, second, both = (
        partition.domains(name, among=np.isin(partition.side, sides)) for sides in ([1], [2], [1, 2])
    )
    reasons = (
        text_where(
            group.facts.reason.astype(bool), for_distinct(f"in the {place} group, {{}}".format, group.facts.reason)
        )
        for place, group in [("first", first), ("second", second)]
    )
    medians, operation = (
        (Quantiles.of(group, 0.5) for group in (first, second)),
        RATIO if indicator.name == "median-ratio" else SHORTFALL,
    )
    return [
        estimands_of(
            indicator.name, *medians, operation=operation, about=(both, both.ranked.each), reason=first_text(*reasons)
        )
    ]


MEDIAN_RATIO, MEDIAN_GAP = (
    BuiltIn(
        name,
        of_one_domain(_median),
        description=description,
        estimands=_estimands,
        compares_groups=True,
        takes_brackets=True,
    )
    for name, description in [
        ("median-ratio", "The first group's median over the second's"),
        ("median-gap", "1 less the first group's median over the second's"),
    ]
)
