"""The mean log deviation, or Theil's L index: the mean of -ln r, where r is a value over the mean."""

import math
from functools import partial

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands import statistics
from sppb.indicators.built_in import smooth
from sppb.indicators.long_tails import OfInequality, warning_of_long_tails
from sppb.support.arrays import Floats


def _terms(ranked: Ranked) -> Floats:
    """Adding r - 1, whose mean is 0, makes no term negative, and makes the terms the influence function."""
    relative = ranked.values / ranked.spread(statistics.mean(ranked))
    return relative - 1 - np.log(relative)


def _deviation(ranked: Ranked) -> Floats:
    return ranked.means(_terms(ranked))


def _derivatives(ranked: Ranked) -> Floats:
    terms = _terms(ranked)
    return (terms - ranked.spread(ranked.means(terms))) / ranked.spread(ranked.size)


MEAN_LOG_DEVIATION = smooth(
    "mld",
    _deviation,
    _derivatives,
    partial(warning_of_long_tails, zero_counts=False),
    OfInequality,
    bounds=(0.0, math.inf),
    description="The mean log deviation, or Theil's L index",
)
