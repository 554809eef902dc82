"""The mean and the total."""

import math

from sppb.contracts import Indicator
from sppb.estimands import basic
from sppb.estimands.estimand import Estimand, Heading, Reading
from sppb.indicators.built_in import BuiltIn, IndicatorCall
from sppb.samples.domain import Domain


def _estimand(domain: Domain, name: str) -> Estimand:
    """The interval does not cross 0 unless the values do. That of a share, the mean of 0s and 1s, stops at 1 too."""
    values = domain.values
    least, most = 0.0 if (values >= 0).all() else -math.inf, math.inf if (values > 0).any() else 0.0
    if name == "mean" and ((values == 0) | (values == 1)).all():
        most = 1.0
    reading = Reading(domain, statistic=basic.MEAN if name == "mean" else basic.TOTAL)
    return Estimand(
        Heading.of(domain, name), (reading,), factor=1.0 if name == "mean" else 1 / domain.periods, bounds=(least, most)
    )


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    return [_estimand(domain, indicator.name) for domain in call.domains.all]


MEAN = BuiltIn("mean", basic.mean, influence=basic.mean_influence, description="The mean", estimands=_estimands)
TOTAL = BuiltIn("total", basic.total, influence=basic.total_influence, description="The total", estimands=_estimands)
