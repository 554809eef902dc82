"""The mean and the total."""

import math

from sppb.contracts import Indicator
from sppb.engine.summaries import effective_size
from sppb.estimands import basic
from sppb.estimands.estimand import Estimand, Heading, Reading
from sppb.indicators.built_in import BuiltIn, IndicatorCall
from sppb.samples.domain import Domain

EMPTY_PERIODS = (
    "the domain has no row in {} of its {} periods, where its total counts as 0 in the average; if it was not surveyed "
    "then, leave those periods out with `where=`"
)


def _estimand(domain: Domain, name: str) -> Estimand:
    """The interval does not cross 0 unless the values do. That of a share, the mean of 0s and 1s, stops at 1 too."""
    values = domain.values
    least, most = 0.0 if (values >= 0).all() else -math.inf, math.inf if (values > 0).any() else 0.0
    is_count = ((values == 0) | (values == 1)).all()
    if name == "mean" and is_count:
        most = 1.0
    heading = Heading.of(domain, name)
    if name == "mean":
        return Estimand(heading, (Reading(domain, statistic=basic.MEAN),), bounds=(least, most))
    if is_count:
        counted = domain.weights[values == 1]
        heading.behind = len(counted), effective_size(counted) if len(counted) else 0.0
    caution = (
        EMPTY_PERIODS.format(domain.empty_periods, domain.periods) if domain.empty_periods and len(values) else None
    )
    readings = (Reading(domain, statistic=basic.TOTAL),)
    return Estimand(heading, readings, factor=1 / domain.periods, bounds=(least, most), caution=caution)


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    return [_estimand(domain, indicator.name) for domain in call.domains.all]


MEAN = BuiltIn("mean", basic.mean, influence=basic.mean_influence, description="The mean", estimands=_estimands)
TOTAL = BuiltIn("total", basic.total, influence=basic.total_influence, description="The total", estimands=_estimands)
