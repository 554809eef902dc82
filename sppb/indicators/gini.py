"""The Gini coefficient: half the mean absolute difference, over the mean."""

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands.estimand import Estimand, Statistic
from sppb.indicators.built_in import BuiltIn, IndicatorCall, of_inequality
from sppb.support.arrays import Floats, sorted_shares

IF_NEGATIVE = (
    "some values are negative, so the Gini coefficient can exceed 1, does not exist unless the mean is positive, "
    "and cannot be compared with one of values that are all positive"
)


def _gini_of_shares(values: Floats, shares: Floats) -> float:
    mean = (shares * values).sum()
    below_less_above = 2 * shares.cumsum() - shares - 1
    spread = (shares * (values - values[0]) * below_less_above).sum()
    return float(spread / mean) if mean > 0 else np.nan


def _gini(values: Floats, weights: Floats) -> float:
    return _gini_of_shares(*sorted_shares(values, weights))


def _influence(values: Floats, weights: Floats) -> Floats:
    if values[0] == values[-1]:
        return np.zeros(len(values))
    shares = weights / weights.sum()
    totals = (shares * values).cumsum()
    mean = totals[-1]
    mean_distances = values * (2 * shares.cumsum() - 1) + mean - 2 * totals
    return (mean_distances - _gini_of_shares(values, shares) * (mean + values)) / mean / weights.sum()


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    statistic = Statistic.of(_gini, _influence)
    return [of_inequality(indicator, domain, statistic, IF_NEGATIVE) for domain in call.domains.all]


GINI = BuiltIn(
    "gini", _gini, influence=_influence, bounds=(0.0, 1.0), description="The Gini coefficient", estimands=_estimands
)
