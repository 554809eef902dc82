"""The population's standard deviation. Its divisor is the sum of the weights."""

import math

import numpy as np

from sppb.estimands.basic import mean
from sppb.indicators import plugged
from sppb.indicators.built_in import BuiltIn
from sppb.support.arrays import Floats


def _sd(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.average((values - mean(values, weights)) ** 2, weights=weights)))


def _influence(values: Floats, weights: Floats) -> Floats:
    sd = _sd(values, weights)
    return ((values - mean(values, weights)) ** 2 - sd**2) / (2 * sd or 1.0) / weights.sum()


SD = BuiltIn(
    "sd",
    _sd,
    influence=_influence,
    bounds=(0.0, math.inf),
    description="The standard deviation",
    estimands=lambda sd, call: plugged.estimands(sd, call.domains.all),
)
