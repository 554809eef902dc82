"""The share of the total that lies between two percentiles. A value that straddles one is split."""

import re
from functools import partial

import numpy as np

from sppb.contracts import Indicator
from sppb.estimands.estimand import Estimand, Statistic
from sppb.indicators.built_in import BuiltIn, IndicatorCall, of_inequality
from sppb.support.arrays import Floats, sorted_shares
from sppb.support.errors import InputError

NAME = re.compile(r"share-p(\d+(?:\.\d+)?)-p(\d+(?:\.\d+)?)")
IF_NEGATIVE = (
    "some values are negative, so a share can lie below 0 or above 1, and does not exist unless the total is positive"
)


def _share_of_shares(low: float, high: float, values: Floats, shares: Floats) -> float:
    through = shares.cumsum()
    within = np.clip(through, low, high) - np.clip(through - shares, low, high)
    mean = (shares * values).sum()
    return float((within * values).sum() / mean) if mean > 0 else np.nan


def _share(low: float, high: float, values: Floats, weights: Floats) -> float:
    return _share_of_shares(low, high, *sorted_shares(values, weights))


def _influence(low: float, high: float, values: Floats, weights: Floats) -> Floats:
    if values[0] == values[-1]:
        return np.zeros(len(values))
    shares = weights / weights.sum()
    bounds = values[np.minimum(shares.cumsum().searchsorted([low - 1e-12, high - 1e-12]), len(values) - 1)]
    influences = np.clip(values, *bounds) - _share_of_shares(low, high, values, shares) * values
    return (influences - shares @ influences) / (shares @ values) / weights.sum()


def _estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
    statistic = Statistic.of(indicator.function, indicator.influence)
    return [of_inequality(indicator, domain, statistic, IF_NEGATIVE) for domain in call.domains.all]


def _between(name: str, low: float, high: float) -> Indicator:
    return BuiltIn(
        name,
        partial(_share, low, high),
        influence=partial(_influence, low, high),
        bounds=(0.0, 1.0),
        description="The share of the total between two percentiles, which may be any",
        estimands=_estimands,
        variant=_variant,
    )


def _variant(name: str) -> Indicator | None:
    if not (match := NAME.fullmatch(name)):
        return None
    low, high = map(float, match.groups())
    if not low < high <= 100 or high - low == 100:
        raise InputError(
            f"The share {name!r} needs rising percentiles that bound a part of 0 to 100, as in 'share-p90-p100'."
        )
    return _between(name, low / 100, high / 100)


TOP_SHARE = _between("share-p90-p100", 0.9, 1.0)
