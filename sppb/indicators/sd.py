"""The population's standard deviation. Its divisor is the sum of the weights."""

import math

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands import statistics
from sppb.indicators.built_in import (
    smooth,
)
from sppb.support.arrays import Floats


def _squares(ranked: Ranked) -> Floats:
    return (ranked.values - ranked.spread(statistics.mean(ranked))) ** 2


def _sd(ranked: Ranked) -> Floats:
    return np.sqrt(ranked.means(_squares(ranked)))


def _derivatives(ranked: Ranked) -> Floats:
    sd = _sd(ranked)
    return (_squares(ranked) - ranked.spread(sd**2)) / ranked.spread(np.where(sd != 0, 2 * sd, 1.0) * ranked.size)


SD = smooth("sd", _sd, _derivatives, bounds=(0.0, math.inf), description="The standard deviation")
