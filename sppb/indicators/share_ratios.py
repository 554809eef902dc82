"""The total of the rich over that of the poor: the quintile share ratio, and the Palma ratio."""

import math
from functools import partial

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.rules import DEFAULT_RULE, quantiles_by_rule
from sppb.estimands.anchors import anchor_at
from sppb.estimands.estimand import Estimand, Statistic
from sppb.estimands.scores import Influence, NuisanceEstimator, Ranked, influence_of_values
from sppb.indicators.built_in import BuiltIn, IndicatorCall, of_inequality
from sppb.support.arrays import Floats, sorted_shares

IF_NEGATIVE = (
    "some values are negative and cancel others in the bottom {} total, so the ratio can be huge, and does "
    "not exist unless that total is positive"
)


def _top_over_bottom(levels: list[float], rule: str, values: Floats, weights: Floats, rows: object = None) -> float:
    """The total above the quantile at the second level, over the total at or below the one at the first."""
    values, shares = sorted_shares(values, weights)
    lower, upper = values.searchsorted(quantiles_by_rule(values, shares, levels, rule), side="right")
    bottom, top = (shares * values)[:lower].sum(), (shares * values)[upper:].sum()
    return float(top / bottom) if bottom > 0 and upper < len(values) else np.nan


def _top_over_bottom_influence(levels: list[float], ranked: Ranked, nuisance: NuisanceEstimator) -> list[Influence]:
    values, shares, rank = ranked.values, ranked.weights / ranked.total_weight, np.arange(len(ranked.values))
    totals = np.append(0.0, (shares * values).cumsum())
    anchors = [anchor_at(ranked, p, nuisance) for p in levels]
    lower, upper = values.searchsorted([anchor.value for anchor in anchors], side="right")
    bottom, top = totals[lower], totals[-1] - totals[upper]
    # First with the two quantiles held where they are. Then each moves, and takes values out of its total.
    influences, remainder = values * ((rank >= upper) - top / bottom * (rank < lower)) / bottom, 0.0
    for anchor, count, per_total in zip(anchors, (lower, upper), (top / bottom / bottom, 1 / bottom), strict=True):
        slope = anchor.value * per_total
        if anchor.moved is not None:
            lost = totals[count] - totals[values.searchsorted(anchor.moved, side="right")]
            slope, left = anchor.response(lost * per_total)
            remainder = math.hypot(remainder, left)
        influences += slope * (rank < anchor.cut)
    influence = influence_of_values(ranked, influences - shares @ influences)
    return [influence._replace(remainder=remainder / influence.unit, is_ratio=top > 0)]


def _share_ratio(name: str, levels: list[float], bottom: str, description: str) -> Indicator:
    def estimands(indicator: Indicator, call: IndicatorCall) -> list[Estimand]:
        function, influence = partial(_top_over_bottom, levels, call.rule), partial(_top_over_bottom_influence, levels)
        statistic, caution = Statistic(function, influence=influence), IF_NEGATIVE.format(bottom)
        return [of_inequality(indicator, domain, statistic, caution) for domain in call.domains.all]

    function = partial(_top_over_bottom, levels, DEFAULT_RULE)
    return BuiltIn(name, function, bounds=(0.0, math.inf), description=description, estimands=estimands)


QUINTILE_SHARE_RATIO = _share_ratio(
    "quintile-share-ratio", [0.2, 0.8], "fifth's", "The top fifth's total over the bottom fifth's"
)
PALMA = _share_ratio("palma", [0.4, 0.9], "two fifths'", "The top tenth's total over that of the bottom two fifths")
