"""The ratio of two percentiles, such as P90 over P10."""

import re

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands.estimand import RATIO, Estimand, Heading, Reading
from sppb.indicators.built_in import BuiltIn, IndicatorCall, quantiles
from sppb.support.arrays import Floats
from sppb.support.errors import InputError

NAME = re.compile(r"p(\d\d?(?:\.\d+)?)/p(\d\d?(?:\.\d+)?)")


def _ratio(name: str, first: float, second: float) -> Indicator:
    def function(values: Floats, weights: Floats) -> float:
        return float(np.divide(*quantiles(values, weights, first, second)))

    def estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
        return [
            Estimand(Heading.of(domain, name), (Reading(domain, first), Reading(domain, second)), RATIO)
            for domain in call.domains.all
        ]

    description = "The ratio of two percentiles, which may be any"
    return BuiltIn(name, function, description=description, estimands=estimands, variant=_variant)


def _variant(name: str) -> Indicator | None:
    if not (match := NAME.fullmatch(name)):
        return None
    first, second = map(float, match.groups())
    if first == second or 0 in (first, second):
        raise InputError(f"The ratio {name!r} needs two different percentiles above 0, as in 'p90/p10'.")
    return _ratio(name, first / 100, second / 100)


DECILE_RATIO = _ratio("p90/p10", 0.9, 0.1)
