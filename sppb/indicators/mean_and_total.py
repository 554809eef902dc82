"""The mean and the total."""

import math
from dataclasses import replace

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands import statistics
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.indicators.built_in import (
    IndicatorCall,
    smooth,
)
from sppb.samples.domains import Domains
from sppb.support.columns import for_distinct, text_where

EMPTY_PERIODS = (
    "the domain has no row in {} of its {} periods, where its total counts as 0 in the average; if it was not surveyed "
    "then, leave those periods out with `where=`"
)


def _estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
    """The interval does not cross 0 unless the values do. That of a share, the mean of 0s and 1s, stops at 1 too."""
    ranked, facts = domains.ranked, domains.facts
    least, most = np.where(ranked.smallest < 0, -math.inf, 0.0), np.where(ranked.largest > 0, math.inf, 0.0)
    is_count = ranked.reduced(np.logical_and, (ranked.values == 0) | (ranked.values == 1), True)
    if indicator.name == "mean":
        return [estimands_of("mean", statistics.means(domains), least=least, most=np.where(is_count, 1.0, most))]
    lacks_periods = (facts.empty_periods > 0) & (ranked.n > 0)
    caution = text_where(lacks_periods, for_distinct(EMPTY_PERIODS.format, facts.empty_periods, facts.periods))
    table = estimands_of(
        "total", statistics.totals(domains), factor=1 / facts.periods, least=least, most=most, caution=caution
    )
    counted = ranked.only(ranked.values == 1)
    return [table.with_headings(behind=np.where(is_count, [counted.n, counted.effective_size], np.nan).T)]


MEAN = replace(
    smooth("mean", statistics.mean, statistics.mean_derivatives, description="The mean"), estimands=_estimands
)
TOTAL = replace(
    smooth("total", statistics.total, statistics.total_derivatives, description="The total"), estimands=_estimands
)
