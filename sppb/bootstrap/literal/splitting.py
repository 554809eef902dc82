"""The pseudo-population's quantile θ*, exactly, at a cost that hardly depends on its size.

The unsampled copies get no noise of their own. A bracket round θ* is split again and again, and a binomial draw says
how many of each unit's copies fall on each side.
"""

import math
from collections.abc import Callable

import numpy as np

from sppb.bootstrap.literal.copies import Resamples, whole_copies
from sppb.support.arrays import EPSILON, Floats
from sppb.support.jit import driver, helper

Cdf = Callable[[float], float]

RESAMPLES = Resamples, "float rows", "count rows", "float rows"

# A lot is a row that describes the copies of one unit inside the bracket: how many there are, what each weighs, and
# the kernel's distribution function at the bracket's ends. A resampled copy is a lot of one with no spread.
CENTRE, SPREAD, NUMBER, WEIGHT, LOW, HIGH, LEFT, AT_SPLIT = range(8)


@helper
def _split(cdf: Cdf, reach: float, lots: Floats, point: float, rng: np.random.Generator) -> float:
    """Draw how many copies of each lot lie at or below `point`, and return their weight."""
    weight = 0.0
    for i in range(len(lots)):
        distance, spread = point - lots[i, CENTRE], lots[i, SPREAD]
        level = cdf(distance / spread) if abs(distance) < reach * spread else 1.0 * (distance >= 0)
        chance = (level - lots[i, LOW]) / (lots[i, HIGH] - lots[i, LOW])
        if not 0 < chance < 1:
            left = lots[i, NUMBER] if chance >= 1 else 0.0
        elif lots[i, NUMBER] == 1:
            left = 1.0 * (rng.random() < chance)
        else:
            left = float(rng.binomial(int(lots[i, NUMBER]), chance))
        lots[i, LEFT], lots[i, AT_SPLIT] = left, level
        weight += left * lots[i, WEIGHT]
    return weight


@helper
def _keep(lots: Floats, left: bool, out: Floats) -> Floats:
    """The lots on one side of the last split, written to the start of `out`."""
    size = 0
    for i in range(len(lots)):
        number = lots[i, LEFT] if left else lots[i, NUMBER] - lots[i, LEFT]
        if number > 0:
            level = lots[i, AT_SPLIT]
            for column in range(LEFT):
                out[size, column] = lots[i, column]
            out[size, NUMBER] = number
            out[size, HIGH if left else LOW] = level
            size += 1
    return out[:size]


@helper
def _extent(lots: Floats, reach: float) -> tuple[float, float, float, float]:
    """The range in which the lots' copies can lie, their weight and their number."""
    low, high, weight, number = np.inf, -np.inf, 0.0, 0.0
    for i in range(len(lots)):
        low = min(low, lots[i, CENTRE] - reach * lots[i, SPREAD])
        high = max(high, lots[i, CENTRE] + reach * lots[i, SPREAD])
        weight += lots[i, NUMBER] * lots[i, WEIGHT]
        number += lots[i, NUMBER]
    return low, high, weight, number


@helper
def _quantile(cdf: Cdf, reach: float, lots: Floats, spare: Floats, p: float, rng: np.random.Generator) -> float:
    """Equals the quantile of all the lots' copies, had each been given its noise."""
    low, high, weight, _ = _extent(lots, reach)
    tolerance = min((len(lots) + 64) * EPSILON * weight, 1e-3 * lots[0, WEIGHT] if len(lots) else 0.0)
    target = min(max(p * weight, 2 * tolerance), weight - 2 * tolerance)
    waiting = spare[:0]  # When the target falls between two copies, the upper one is among these.
    lower = np.nan
    tie = top = 0.0
    while len(lots):
        least, most, weight, number = _extent(lots, reach)
        low, high = max(low, least), min(high, most)
        # Cut a little towards the middle from where the target is expected, so that the larger part is dropped.
        share = min(max(target / weight, 0.0), 1.0)
        margin = 0.05 + 1 / math.sqrt(number)
        share = min(share + margin, 0.5) if share < 0.5 else max(share - margin, 0.5)
        point = low + share * (high - low)
        if not low < point < high:
            if not len(waiting):
                return high if lower != lower else lower / 2 + high / 2
            lots, waiting, lower, low, high, target = waiting, spare[:0], high, tie, top, 2 * tolerance
            continue
        left = _split(cdf, reach, lots, point, rng)
        if abs(left - target) <= tolerance and left < weight - tolerance and lower != lower and not len(waiting):
            waiting, tie, top = _keep(lots, False, spare), point, high
        go_left = left > 0 and (left >= target - tolerance or left >= weight)
        lots = _keep(lots, go_left, lots)
        if go_left:
            high = point
        else:
            low, target = point, target - left
    return np.nan


@helper
def _fill(lot: Floats, centre: float, spread: float, number: float, weight: float) -> None:
    lot[CENTRE], lot[SPREAD], lot[NUMBER], lot[WEIGHT], lot[LOW], lot[HIGH] = centre, spread, number, weight, 0.0, 1.0


@driver("cdf", "float", RESAMPLES, "floats", "floats", "floats", "floats", "float", "generator")
def split_parameters(
    cdf: Cdf,
    reach: float,
    replicates: Resamples,
    noise: Floats,
    centre: Floats,
    spread: Floats,
    multiples: Floats,
    p: float,
    rng: np.random.Generator,
) -> Floats:
    """θ* in each replicate, whose resampled copies have the `noise`. The kernel is 0 beyond `reach`."""
    room = len(noise) + len(centre)
    lots, spare, parameters, cursor = np.empty((room, 8)), np.empty((room, 8)), np.empty(len(replicates.counts)), 0
    for r in range(len(parameters)):
        filled = 0
        for i in range(len(centre)):
            count = replicates.counts[r, i]
            number = whole_copies(replicates.copies[r, i], count)
            weight = multiples[i] * replicates.copies[r, i] / max(number, 1)
            for j in range(count):
                _fill(lots[filled + j], centre[i] + spread[i] * noise[cursor + j], 0.0, 1.0, weight)
            filled, cursor = filled + count, cursor + count
            if number > count:
                _fill(lots[filled], centre[i], spread[i], float(number - count), weight)
                filled += 1
        parameters[r] = _quantile(cdf, reach, lots[:filled], spare, p, rng)
    return parameters
