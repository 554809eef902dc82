"""The geometric mean: the exponential of the mean logarithm."""

import math

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands
from sppb.estimands.statistics import Statistic
from sppb.indicators.built_in import (
    of_positive_values,
    smooth,
)
from sppb.support.arrays import Floats


def _geometric_mean(ranked: Ranked) -> Floats:
    return np.exp(ranked.means(np.log(ranked.values)))


def _derivatives(ranked: Ranked) -> Floats:
    mean, per_weight = _geometric_mean(ranked), (ranked.smallest < ranked.largest) / ranked.size
    return np.log(ranked.values / ranked.spread(mean)) * ranked.spread(mean * per_weight)


def _on_logarithms(table: Estimands, statistic: Statistic) -> Estimands:
    return of_positive_values(table, statistic).with_headings(is_logarithmic=True)


GEOMETRIC_MEAN = smooth(
    "geometric-mean",
    _geometric_mean,
    _derivatives,
    _on_logarithms,
    bounds=(0.0, math.inf),
    description="The geometric mean",
)
