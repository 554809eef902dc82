"""A band that holds for a whole quantile curve at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates, Figures
from sppb.inference.unknown_values import without_unknown_ends
from sppb.results.comparing.joint import LargestError
from sppb.results.result import CURVE, Result
from sppb.support.arrays import Floats
from sppb.support.columns import grouped, keys_of, places_in
from sppb.support.critical_values import students


def _stretched(figures: Figures, level: float, higher: Floats) -> tuple[Floats, Floats]:
    """Intervals at `higher` levels. Those are too far out for the percentiles of a thousand replicates to show."""
    factor, estimate = students(figures.interval_df, higher) / students(figures.interval_df, level), figures.estimate
    low, high = estimate - factor * (estimate - figures.low), estimate + factor * (figures.high - estimate)
    return np.maximum(low, figures.least), np.minimum(high, figures.most)


def _keys(headings: Headings) -> list[tuple[Any, ...]]:
    return keys_of(headings.variable, *headings.labels.values(), headings.p)


@np.errstate(over="ignore", invalid="ignore")
def with_band(result: Result, again: Callable[[Headings, Floats], Estimates]) -> Result:
    """The result with intervals that hold together along each curve, whose levels ascend.

    The band is made of each point's own interval, at the higher level that makes them all hold. Some methods read an
    interval's ends off the distribution. For those, `again` is given one row of each curve and its confidence level,
    and returns the rows of all those curves, in any order.
    """
    (headings, figures, imputations), level = result._rows, result.confidence_level
    curves = grouped(figures.has_error.nonzero()[0], headings.variable, *headings.labels.values())
    own = imputations[0].figures if imputations else figures
    higher, is_read_off = np.full(len(figures), level), np.zeros(len(figures), bool)
    for curve in curves:
        higher[curve] = LargestError(figures.errors.take(curve).correlations()).level_of_each(level)
        is_read_off[curve] = (own.has_ends[curve] | own.has_path[curve]).any()
    low, high = _stretched(figures, level, higher)
    if len(firsts := np.array([curve[0] for curve in curves if is_read_off[curve[0]]])):
        wider = again(headings.take(firsts), higher[firsts])
        places = places_in(_keys(wider.headings), _keys(headings))[is_read_off]
        low[is_read_off], high[is_read_off] = wider.figures.low[places], wider.figures.high[places]
    # The true curve never falls. So a lower end holds for every level above its own, and an upper end for every level
    # below, which narrows the band at no cost.
    for curve in curves:
        low[curve] = np.minimum(np.fmax.accumulate(low[curve]), figures.estimate[curve])
        high[curve] = np.maximum(np.fmin.accumulate(high[curve][::-1])[::-1], figures.estimate[curve])
    rows = without_unknown_ends(result._rows._replace(figures=figures.changed(low=low, high=high)))
    return replace(result, _rows=rows, _simultaneous=CURVE)
