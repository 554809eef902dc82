"""The estimands of an indicator that is given by the public contract, with the checks on what its functions return."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.statistics import Statistic
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats
from sppb.support.errors import PluginError, SppbError, first_reason


def _call(indicator: Indicator, function: Callable[..., Any], values: Floats, weights: Floats, shape: Any) -> Floats:
    try:
        with np.errstate(all="ignore"):
            answer = np.asarray(function(values, weights))
    except (SppbError, MemoryError):
        raise
    except Exception as error:
        raise PluginError(
            f"The indicator {indicator.name!r} raised {type(error).__name__}: {first_reason(error)} Where its figure "
            "does not exist, it should return NaN."
        ) from error
    if answer.shape != shape or answer.dtype.kind not in "biuf":
        wanted = "one number for each row from `influence`" if shape else "one number from its function"
        raise PluginError(f"The indicator {indicator.name!r} must return {wanted}.")
    return answer.astype(np.float64, copy=False)


def figure(indicator: Indicator, values: Floats, weights: Floats) -> float:
    return float(_call(indicator, indicator.function, values, weights, ()))


def derivatives(indicator: Indicator, values: Floats, weights: Floats) -> Floats:
    assert indicator.influence is not None
    found = _call(indicator, indicator.influence, values.copy(), weights.copy(), values.shape)
    if not np.isfinite(found).all() and math.isfinite(figure(indicator, values.copy(), weights.copy())):
        value = values[~np.isfinite(found)][0]
        raise PluginError(f"The indicator {indicator.name!r} has a figure, but no finite `influence` at {value:g}.")
    return found


def _in_each(function: Callable[[Floats, Floats], Any], ranked: Ranked) -> Floats:
    spans = starmap(slice, pairwise(ranked.start.tolist()))
    return np.hstack([function(ranked.values[span].copy(), ranked.weights[span].copy()) for span in spans])


def estimands(indicator: Indicator, domains: Domains) -> Estimands:
    of_entries = indicator.influence and partial(_in_each, partial(derivatives, indicator))
    statistic = Statistic.of(domains, partial(_in_each, partial(figure, indicator)), of_entries)
    return estimands_of(indicator.name, statistic, least=indicator.bounds[0], most=indicator.bounds[1])
