"""The definitions of a weighted quantile that `rule=` names. docs/from-r.md has their formulas."""

import numpy as np

from sppb.engine.brackets import Brackets
from sppb.engine.runs import count_below, count_through, least_from_here, pairs_of, running_sums
from sppb.engine.summaries import quantile_at
from sppb.support.arrays import EPSILON, Floats, Ints, over_runs, read_only, run_index, run_sizes, run_starts
from sppb.support.jit import compiled

Rule = str | Brackets

DEFAULT_RULE = "hf2"
SMOOTH = "smooth"  # It begins with the default, which `methods/smoothed.py` then moves.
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


def _without_order_in_ties(ascending: Floats, weights: Floats, start: Ints, merge: bool) -> tuple[Floats, Floats, Ints]:
    """Tied rows as one, or else with the heaviest first."""
    ties = run_starts(run_index(start), ascending)
    if len(ties) > len(ascending):
        return ascending, weights, start
    if merge:
        return ascending[ties[:-1]], np.add.reduceat(weights, ties[:-1]), ties.searchsorted(start)
    return ascending, weights[np.lexsort((-weights, run_index(ties)))], start


def _positions(weights: Floats, start: Ints, rule: str) -> Floats:
    """The level at which each row stands."""
    cumulative, last = running_sums(weights, start), over_runs(start[1:] - 1, start)
    if rule in PLOTTING_POSITIONS:
        own, of_last = PLOTTING_POSITIONS[rule]
        with np.errstate(invalid="ignore"):
            positions = (cumulative - own * weights) / (cumulative[last] + of_last * weights[last])
    elif rule == "shahvaish":
        n = over_runs(run_sizes(start), start)
        positions = (n * (cumulative - weights / 2) / cumulative[last] + 1 / 2) / (n + 1)
    else:
        positions = cumulative / cumulative[last]
    # Negative weights let the distribution function pass a level several times. As in R, the last time counts.
    return positions if weights.min() > 0 else least_from_here(positions, start)


@compiled
def _step_quantiles(ascending: Floats, cumulative: Floats, start: Ints, run: Ints, levels: Floats) -> Floats:
    found = np.empty(len(levels))
    for k in range(len(levels)):
        first, last = start[run[k]], start[run[k] + 1]
        found[k] = quantile_at(ascending[first:last], cumulative[first:last], levels[k]) if first < last else np.nan
    return found


def step_quantiles(ascending: Floats, cumulative: Floats, start: Ints, run: Ints, levels: Floats) -> Floats:
    """The default: the first value where the distribution function passes a level, or a midpoint where it equals it."""
    return _step_quantiles(read_only(ascending), cumulative, start, *pairs_of(run, levels)).reshape(levels.shape)


@np.errstate(divide="ignore", invalid="ignore")
def quantiles_by_rule(ascending: Floats, weights: Floats, start: Ints, run: Ints, levels: Floats, rule: Rule) -> Floats:
    """The quantile at each level, in its own run of ascending values. Their weights are not 0, and sum to over 0."""
    tolerance = (run_sizes(start)[run] + 64) * EPSILON
    if isinstance(rule, Brackets):
        bracket, weights, start = _without_order_in_ties(rule.of_middles(ascending), weights, start, merge=True)
        through, first, last = _positions(weights, start, "hf1"), start[run], start[run + 1] - 1
        own = np.minimum(first + count_below(through, start, run, levels - tolerance), last)
        return rule.interpolated(bracket, through, (first, last), own, levels)
    rule = SYNONYMS.get(rule, rule)
    values, weights, start = _without_order_in_ties(ascending, weights, start, rule in MERGING_TIES)
    positions, first, last = _positions(weights, start, rule), start[run], start[run + 1] - 1
    if rule in PLOTTING_POSITIONS:
        after = first + count_through(positions, start, run, levels)
        low, high = np.maximum(after - 1, first), np.minimum(after, last)
        slopes = (values[high] - values[low]) / (positions[high] - positions[low])
        return np.where(low == high, values[low], slopes * (levels - positions[low]) + values[low])
    passes = first + count_through(positions, start, run, levels + tolerance)
    if rule == "shahvaish":
        return values[np.maximum(passes - 1, first)]
    reaches = np.minimum(first + count_below(positions, start, run, levels - tolerance), last)
    passes = np.minimum(passes, last)
    if rule == "hf2":
        return np.where(reaches == passes, values[reaches], values[reaches] / 2 + values[passes] / 2)
    return values[np.where((reaches - first) % 2 == 0, passes, reaches) if rule == "hf3" else reaches]
