"""The interquartile range."""

import math

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.operations import DIFFERENCE
from sppb.estimands.quantiles import Quantiles
from sppb.indicators.built_in import (
    BuiltIn,
    IndicatorCall,
    of_one_domain,
)
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats


def _iqr(ranked: Ranked) -> Floats:
    return np.subtract(*ranked.quantiles_at([0.75, 0.25]).T)


def _estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
    return [
        estimands_of("iqr", Quantiles.of(domains, 0.75), Quantiles.of(domains, 0.25), operation=DIFFERENCE, least=0.0)
    ]


IQR = BuiltIn(
    "iqr",
    of_one_domain(_iqr),
    bounds=(0.0, math.inf),
    description="The interquartile range",
    estimands=_estimands,
    takes_brackets=True,
)
