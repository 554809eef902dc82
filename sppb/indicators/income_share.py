"""The share of the total that lies between two percentiles. A value that straddles one is split."""

import re
from functools import partial

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands import statistics
from sppb.indicators.built_in import of_inequality, smooth
from sppb.indicators.long_tails import OfInequality
from sppb.support.arrays import Floats
from sppb.support.errors import InputError

NAME = re.compile(r"share-p(\d+(?:\.\d+)?)-p(\d+(?:\.\d+)?)")
IF_NEGATIVE = (
    "some values are negative, so a share can lie below 0 or above 1, and does not exist unless the total is positive"
)


def _share(low: float, high: float, ranked: Ranked) -> Floats:
    through, mean = ranked.running_sums(ranked.shares), ranked.means(ranked.values)
    within = np.clip(through, low, high) - np.clip(through - ranked.shares, low, high)
    return ranked.sums(within * ranked.values) / np.where(mean > 0, mean, np.nan)


def _derivatives(low: float, high: float, ranked: Ranked) -> Floats:
    values = ranked.values
    bounds = (ranked.spread(values[ranked.entry_at(ranked.each, np.full(len(ranked), p - 1e-12))]) for p in (low, high))
    influences = np.clip(values, *bounds) - ranked.spread(_share(low, high, ranked)) * values
    per_total = (ranked.smallest < ranked.largest) / statistics.total(ranked)
    return (influences - ranked.spread(ranked.means(influences))) * ranked.spread(per_total)


def _between(name: str, low: float, high: float) -> Indicator:
    return smooth(
        name,
        partial(_share, low, high),
        partial(_derivatives, low, high),
        partial(of_inequality, IF_NEGATIVE),
        OfInequality,
        bounds=(0.0, 1.0),
        description="The share of the total between two percentiles, which may be any",
        variant=_variant,
    )


def _variant(name: str) -> Indicator | None:
    if not (match := NAME.fullmatch(name)):
        return None
    low, high = map(float, match.groups())
    if not low < high <= 100 or high - low == 100:
        raise InputError(
            f"The share {name!r} needs rising percentiles that bound a part of 0 to 100, as in 'share-p90-p100'."
        )
    return _between(name, low / 100, high / 100)


TOP_SHARE = _between("share-p90-p100", 0.9, 1.0)
