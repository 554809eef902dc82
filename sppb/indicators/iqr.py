"""The interquartile range."""

import math

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands.estimand import DIFFERENCE, Estimand, Heading, Reading
from sppb.indicators.built_in import BuiltIn, IndicatorCall, quantiles
from sppb.support.arrays import Floats


def _iqr(values: Floats, weights: Floats) -> float:
    return float(np.subtract(*quantiles(values, weights, 0.75, 0.25)))


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    return [
        Estimand(Heading.of(one, "iqr"), (Reading(one, 0.75), Reading(one, 0.25)), DIFFERENCE, bounds=indicator.bounds)
        for one in call.domains.all
    ]


IQR = BuiltIn("iqr", _iqr, bounds=(0.0, math.inf), description="The interquartile range", estimands=_estimands)
