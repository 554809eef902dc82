"""The ratio of two percentiles, such as P90 over P10."""

import re

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.operations import RATIO
from sppb.estimands.quantiles import Quantiles
from sppb.indicators.built_in import (
    BuiltIn,
    IndicatorCall,
    of_one_domain,
)
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats
from sppb.support.errors import InputError

NAME = re.compile(r"p(\d\d?(?:\.\d+)?)/p(\d\d?(?:\.\d+)?)")


def _ratio(name: str, first: float, second: float) -> Indicator:
    def function(ranked: Ranked) -> Floats:
        return np.divide(*ranked.quantiles_at([first, second]).T)

    def estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
        return [estimands_of(name, Quantiles.of(domains, first), Quantiles.of(domains, second), operation=RATIO)]

    description = "The ratio of two percentiles, which may be any"
    return BuiltIn(
        name,
        of_one_domain(function),
        description=description,
        estimands=estimands,
        variant=_variant,
        takes_brackets=True,
    )


def _variant(name: str) -> Indicator | None:
    if not (match := NAME.fullmatch(name)):
        return None
    first, second = map(float, match.groups())
    if first == second or 0 in (first, second):
        raise InputError(f"The ratio {name!r} needs two different percentiles above 0, as in 'p90/p10'.")
    return _ratio(name, first / 100, second / 100)


DECILE_RATIO = _ratio("p90/p10", 0.9, 0.1)
