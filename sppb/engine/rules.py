"""The definitions of a weighted quantile that `rule=` names. docs/from-r.md has their formulas."""

import numpy as np

from sppb.engine.summaries import weighted_quantiles
from sppb.support.arrays import EPSILON, Floats, run_starts

DEFAULT_RULE = "hf2"
SYNONYMS = {"math": "hf1", "school": "hf2"}
RULES = (*(f"hf{k}" for k in range(1, 10)), *SYNONYMS, "shahvaish", "sas")

# Row k stands at (C_k − a·w_k) / (W + b·w_n), for these a and b. C is the cumulative weight, and W its total.
PLOTTING_POSITIONS = {
    "hf4": (0, 0),
    "hf5": (1 / 2, 0),
    "hf6": (0, 1),
    "hf7": (1, -1),
    "hf8": (1 / 3, 1 / 3),
    "hf9": (3 / 8, 1 / 4),
}
PLOTTING_POSITIONS["sas"] = PLOTTING_POSITIONS["hf4"]
MERGING_TIES = ("hf1", "hf2", "hf3", "sas")
ACROSS_TIES = ("sas",)  # These merge ties and then interpolate, so on tied values they estimate another figure.


def _without_order_in_ties(ascending: Floats, weights: Floats, merge: bool) -> tuple[Floats, Floats]:
    """Tied rows as one, or else with the heaviest first."""
    start = run_starts(ascending)[:-1]
    if len(start) == len(ascending):
        return ascending, weights
    if merge:
        return ascending[start], np.add.reduceat(weights, start)
    return ascending, weights[np.lexsort((-weights, ascending))]


def _rising(positions: Floats) -> Floats:
    """Negative weights let the distribution function pass a level several times. As in R, the last time counts."""
    return np.minimum.accumulate(positions[::-1])[::-1]


def quantiles_by_rule(ascending: Floats, weights: Floats, levels: Floats | list[float], rule: str) -> Floats:
    """Quantiles of ascending values, whose weights are not 0 and have a positive sum."""
    rule, levels = SYNONYMS.get(rule, rule), np.asarray(levels)
    if rule == DEFAULT_RULE and weights.min() > 0:
        return weighted_quantiles(ascending, weights, levels)
    tolerance = (len(weights) + 64) * EPSILON
    values, weights = _without_order_in_ties(ascending, weights, rule in MERGING_TIES)
    if len(values) == 1:
        return np.full(len(levels), values[0])
    cumulative = weights.cumsum()
    if rule in PLOTTING_POSITIONS:
        own, last = PLOTTING_POSITIONS[rule]
        return np.interp(levels, _rising((cumulative - own * weights) / (cumulative[-1] + last * weights[-1])), values)
    if rule == "shahvaish":
        positions = (len(values) * (cumulative - weights / 2) / cumulative[-1] + 1 / 2) / (len(values) + 1)
        return values[np.maximum(_rising(positions).searchsorted(levels + tolerance, side="right") - 1, 0)]
    shares = _rising(cumulative / cumulative[-1])[:-1]
    reaches, passes = shares.searchsorted(levels - tolerance), shares.searchsorted(levels + tolerance, side="right")
    if rule == "hf2":
        return np.where(reaches == passes, values[reaches], values[reaches] / 2 + values[passes] / 2)
    return values[np.where(reaches % 2 == 0, passes, reaches) if rule == "hf3" else reaches]
