"""Theil's T index: the mean of r ln r, where r is a value over the mean. A value of 0 adds nothing."""

import math
from functools import partial

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands import statistics
from sppb.indicators.built_in import smooth
from sppb.indicators.long_tails import OfInequality, warning_of_long_tails
from sppb.support.arrays import Floats


def _terms(ranked: Ranked) -> tuple[Floats, Floats]:
    relative = ranked.values / ranked.spread(statistics.mean(ranked))
    return relative, np.where(relative == 0, 0.0, relative * np.log(relative))


def _theil(ranked: Ranked) -> Floats:
    return ranked.means(_terms(ranked)[1])


def _derivatives(ranked: Ranked) -> Floats:
    relative, terms = _terms(ranked)
    return (terms - relative * ranked.spread(1 + ranked.means(terms)) + 1) / ranked.spread(ranked.size)


THEIL = smooth(
    "theil",
    _theil,
    _derivatives,
    partial(warning_of_long_tails, zero_counts=True),
    OfInequality,
    bounds=(0.0, math.inf),
    description="Theil's T index",
)
