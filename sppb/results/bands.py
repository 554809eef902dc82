"""A band that holds for a whole quantile curve at once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sppb.estimands.estimand import Heading
from sppb.inference.estimates import Estimate
from sppb.results.comparing.joint import LargestError, correlations, has_error
from sppb.results.result import CURVE, Result
from sppb.support.critical_values import student


def _curves(rows: Sequence[Estimate]) -> list[list[int]]:
    """The rows of each curve that have an interval. Their levels ascend."""
    found: dict[tuple[Any, ...], list[int]] = {}
    for k, row in enumerate(rows):
        if has_error(row):
            found.setdefault((row.heading.variable, *row.heading.labels.values()), []).append(k)
    return list(found.values())


def _has_its_own_interval(row: Estimate) -> bool:
    """Whether the method reads the interval off the distribution, and not off the replicates."""
    interval = (row.imputations[0] if row.imputations else row).figure.interval
    return interval.ends is not None or interval.path is not None


def _stretched(row: Estimate, level: float, higher: float) -> tuple[float, float]:
    """An interval at a `higher` level. That is too far out for the percentiles of a thousand replicates to show."""
    factor = student(row.figure.interval.df, higher) / student(row.figure.interval.df, level)
    estimate, (least, most) = row.figure.estimate, row.figure.interval.bounds
    return max(estimate - factor * (estimate - row.low), least), min(estimate + factor * (row.high - estimate), most)


def with_band(result: Result, again: Callable[[Heading, float], Sequence[Estimate]]) -> Result:
    """The result with intervals that hold together along each curve.

    The band is made of each point's own interval, at the higher level that makes them all hold. `again` gives the rows
    of one row's curve at such a level, for methods that read an interval's ends off the distribution.
    """
    rows, level, curves = list(result._rows), result.confidence_level, _curves(result._rows)
    levels = [LargestError(correlations([rows[k] for k in curve])).level_of_each(level) for curve in curves]
    for curve, higher in zip(curves, levels, strict=True):
        if any(_has_its_own_interval(rows[k]) for k in curve):
            wider = {row.heading.p: row for row in again(rows[curve[0]].heading, higher)}
            ends = [(wider[rows[k].heading.p].low, wider[rows[k].heading.p].high) for k in curve]
        else:
            ends = [_stretched(rows[k], level, higher) for k in curve]
        low, high = np.array(ends).T
        # The true curve never falls. So a lower end holds for every level above its own, and an upper end for every
        # level below, which narrows the band at no cost.
        low, high = np.fmax.accumulate(low), np.fmin.accumulate(high[::-1])[::-1]
        for k, below, above in zip(curve, low.tolist(), high.tolist(), strict=True):
            estimate = rows[k].figure.estimate
            rows[k] = rows[k]._replace(low=min(below, estimate), high=max(above, estimate))
    return replace(result, _rows=tuple(rows), _simultaneous=CURVE)
