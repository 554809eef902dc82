"""The geometric mean: the exponential of the mean logarithm."""

import math

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands.estimand import Estimand
from sppb.indicators.built_in import BuiltIn, IndicatorCall, of_positive_values
from sppb.support.arrays import Floats


@np.errstate(all="ignore")
def _geometric_mean(values: Floats, weights: Floats) -> float:
    return float(np.exp(np.average(np.log(values), weights=weights)))


@np.errstate(all="ignore")
def _influence(values: Floats, weights: Floats) -> Floats:
    mean = _geometric_mean(values, weights)
    return mean * np.log(values / mean) / weights.sum() * (values[0] < values[-1])


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    estimands = of_positive_values(indicator, call)
    for estimand in estimands:
        estimand.heading.is_logarithmic = True
    return estimands


GEOMETRIC_MEAN = BuiltIn(
    "geometric-mean",
    _geometric_mean,
    influence=_influence,
    bounds=(0.0, math.inf),
    description="The geometric mean",
    estimands=_estimands,
)
