"""Atkinson's index: 1 less the power mean of order 1 − ε over the mean. The name may give the aversion ε."""

import re
from functools import partial

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands.estimand import Estimand
from sppb.indicators.built_in import BuiltIn, IndicatorCall, of_positive_values, warning_of_long_tails
from sppb.support.arrays import Floats

NAME = re.compile(r"atkinson-(\d+(?:\.\d+)?)")


@np.errstate(all="ignore")
def _equivalent(aversion: float, values: Floats, weights: Floats) -> tuple[float, Floats]:
    """The power mean over the mean, and each row's influence on its logarithm, times the sum of the weights."""
    relative, order = values / np.average(values, weights=weights), 1 - aversion
    terms = relative**order if order else np.log(relative)
    mean = np.average(terms, weights=weights)
    if order:
        return mean ** (1 / order), (terms / mean - 1) / order - (relative - 1)
    return np.exp(mean), terms - mean - (relative - 1)


def _atkinson(aversion: float, values: Floats, weights: Floats) -> float:
    return 1 - float(_equivalent(aversion, values, weights)[0])


def _influence(aversion: float, values: Floats, weights: Floats) -> Floats:
    share, influences = _equivalent(aversion, values, weights)
    return -share * influences / weights.sum()


def _estimands(aversion: float, indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    return warning_of_long_tails(of_positive_values(indicator, call, zero_counts=aversion < 1))


def _with_aversion(name: str, aversion: float) -> Indicator:
    return BuiltIn(
        name,
        partial(_atkinson, aversion),
        influence=partial(_influence, aversion),
        bounds=(0.0, 1.0),
        description="Atkinson's index with an aversion of 1, or with another as in atkinson-0.5",
        estimands=partial(_estimands, aversion),
        variant=_variant,
    )


def _variant(name: str) -> Indicator | None:
    return _with_aversion(name, float(match[1])) if (match := NAME.fullmatch(name)) else None


ATKINSON = _with_aversion("atkinson", 1.0)
