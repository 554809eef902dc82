"""Indicators of inequality that rest on all the values, each with its influence function."""

import math
from functools import partial

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.estimands.anchors import anchor_at
from sppb.estimands.estimand import Statistic
from sppb.estimands.scores import NO_INFLUENCE, Aids, Influence, Ranked, influence_of_values
from sppb.support.arrays import Floats, Ints, sorted_shares


def _gini_of_shares(values: Floats, shares: Floats) -> float:
    mean = (shares * values).sum()
    below_less_above = 2 * shares.cumsum() - shares - 1
    spread = (shares * (values - values[0]) * below_less_above).sum()
    return float(spread / mean) if mean > 0 else np.nan


def _gini(values: Floats, weights: Floats, rows: Ints) -> float:
    """Half the mean absolute difference, over the mean."""
    return _gini_of_shares(*sorted_shares(values, weights))


def _gini_influence(ranked: Ranked, aids: Aids) -> list[Influence]:
    values, shares = ranked.values, ranked.weights / ranked.total_weight
    if values[0] == values[-1]:
        return [NO_INFLUENCE]
    totals = (shares * values).cumsum()
    mean = totals[-1]
    mean_distances = values * (2 * shares.cumsum() - 1) + mean - 2 * totals
    return [influence_of_values(ranked, (mean_distances - _gini_of_shares(values, shares) * (mean + values)) / mean)]


GINI = Statistic(_gini, influence=_gini_influence)


def _top_over_bottom(levels: list[float], rule: str, values: Floats, weights: Floats, rows: Ints) -> float:
    values, shares = sorted_shares(values, weights)
    lower, upper = values.searchsorted(quantiles_by_rule(values, shares, levels, rule), side="right")
    bottom, top = (shares * values)[:lower].sum(), (shares * values)[upper:].sum()
    return float(top / bottom) if bottom > 0 and upper < len(values) else np.nan


def _top_over_bottom_influence(levels: list[float], ranked: Ranked, aids: Aids) -> list[Influence]:
    values, shares, rank = ranked.values, ranked.weights / ranked.total_weight, np.arange(len(ranked.values))
    totals = np.append(0.0, (shares * values).cumsum())
    anchors = [anchor_at(ranked, p, aids) for p in levels]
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


def share_ratio(bottom: float, top: float, rule: str) -> Statistic:
    """The total above the quantile at level `top`, over the total at or below the one at `bottom`."""
    levels = [bottom, top]
    return Statistic(partial(_top_over_bottom, levels, rule), influence=partial(_top_over_bottom_influence, levels))


def _share_of_shares(low: float, high: float, values: Floats, shares: Floats) -> float:
    through = shares.cumsum()
    within = np.clip(through, low, high) - np.clip(through - shares, low, high)
    mean = (shares * values).sum()
    return float((within * values).sum() / mean) if mean > 0 else np.nan


def _share(low: float, high: float, values: Floats, weights: Floats, rows: Ints) -> float:
    return _share_of_shares(low, high, *sorted_shares(values, weights))


def _share_influence(low: float, high: float, ranked: Ranked, aids: Aids) -> list[Influence]:
    values, shares = ranked.values, ranked.weights / ranked.total_weight
    if values[0] == values[-1]:
        return [NO_INFLUENCE]
    bounds = values[np.minimum(shares.cumsum().searchsorted([low - 1e-12, high - 1e-12]), len(values) - 1)]
    influences = np.clip(values, *bounds) - _share_of_shares(low, high, values, shares) * values
    return [influence_of_values(ranked, (influences - shares @ influences) / (shares @ values))]


def income_share(low: float, high: float) -> Statistic:
    """The share of the total that lies between two levels. A value that straddles one is split."""
    return Statistic(partial(_share, low, high), influence=partial(_share_influence, low, high))
