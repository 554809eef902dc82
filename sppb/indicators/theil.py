"""Theil's T index: the mean of r ln r, where r is a value over the mean. A value of 0 adds nothing."""

import math

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands.estimand import Estimand
from sppb.indicators.built_in import BuiltIn, IndicatorCall, of_positive_values, warning_of_long_tails
from sppb.support.arrays import Floats


@np.errstate(all="ignore")
def _terms(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    relative = values / np.average(values, weights=weights)
    return relative, np.where(relative == 0, 0.0, relative * np.log(relative))


def _theil(values: Floats, weights: Floats) -> float:
    return float(np.average(_terms(values, weights)[1], weights=weights))


def _influence(values: Floats, weights: Floats) -> Floats:
    relative, terms = _terms(values, weights)
    return (terms - relative * (1 + np.average(terms, weights=weights)) + 1) / weights.sum()


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    return warning_of_long_tails(of_positive_values(indicator, call, zero_counts=True))


THEIL = BuiltIn(
    "theil", _theil, influence=_influence, bounds=(0.0, math.inf), description="Theil's T index", estimands=_estimands
)
