"""θ̂* and θ* drawn from their joint law, without drawing a resample.

θ̂* is some copy of the pseudo-population, or midway between two. Its rank among the copies is set by the error in the
resample's distribution function, whose variance and skewness the design fixes. The value that a rank has is set by the
smoothed sample, up to a normal error in the count of copies. So a replicate is a few numbers and a few look-ups.

Ranks are measured from p·N*, where N* is the pseudo-population's size. docs/method.md says where this law is used.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.census import POWERS, bin_totals, expected_totals, totals_between
from sppb.engine.cumulants import Plan, count_variance, cumulants, is_whole, make_plan, normal_score, systematic_saving
from sppb.engine.records import Noise, Taps, Targets
from sppb.engine.summaries import interpolate
from sppb.engine.tables import Table, fill_guide, locate, look_up, value_at
from sppb.support.arrays import Bools, Counts, Floats, Ints
from sppb.support.jit import compiled, lean_helper

# The rule, besides what `resampling.by_rank` asks of the design. The two counts are on the shorter side of p.
FEWEST_UNITS = 20.0  # That were selected by chance.
FEWEST_EFFECTIVE_UNITS = 3.0  # The same, with each counting by its part in the variance.
SMALLEST_ERROR = 10.0  # The standard deviation of the rank of θ̂*.
SMALLEST_SCATTER = 1.0  # The standard deviation of the number of copies below the quantile.
LARGEST_SKEWNESS = 0.6  # Of the resample's distribution function, at the quantile.
WIDEST_GAP = 1.0  # In standard errors: a stretch that holds only one copy, where θ̂* has a normal score within 2.
LONGEST_TAIL = 6.0  # In standard errors: from the median of θ̂* to where its normal score is 3.
LARGEST_SAVING = 0.03  # `systematic_saving`, as a share of the variance.

MOST_POINTS, FEWEST_KNOTS = 2048, 32
REACH, LEAST_REACH = 4.6, 3.9  # The normal scores that a table should span on each side, and must.

# The rows of `variates`: three standard normals, a standard exponential and a uniform.
VARIATES = 5
RESAMPLE, SCATTER, STRETCH, GAP, SIZE = range(VARIATES)


class Profile(NamedTuple):
    """One smoothing at evenly spaced places, which span all that θ̂* can reach.

    Attributes:
        places: Those places on the grid.
        ranks: The rank that each has on average.
        scores: The normal score of the chance that θ̂* has at most that rank.
        deviations: The standard deviation of the count of copies below each.
        growths: How much its variance grows with one rank. This sets the count's skewness.
    """

    places: Floats
    ranks: Floats
    scores: Floats
    deviations: Floats
    growths: Floats


class Room(NamedTuple):
    """Arrays to work in.

    Attributes:
        smoothed: For each point of the grid, the expected totals below it and then the variance of the count.
        knots: A row for each field of a `Profile`.
        guides: A row for the guide of each of two tables.
    """

    smoothed: Floats
    knots: Floats
    guides: Ints


@lean_helper
def _smooth(plan: Plan, p: float, running: Floats, taps: Taps, smoothed: Floats) -> tuple[int, int, float, float]:
    """Fill `smoothed` with the expected totals, outwards from the quantile, as far as θ̂* can lie.

    Returns the first and last point filled, and the places between which θ̂* lies, or NaN if the grid is too short.
    """
    start, end, margin = 0, len(running) - 1, len(taps.below) // 2
    while start < end:
        middle = (start + end) // 2
        start, end = (middle + 1, end) if running[middle, 1] < p * plan.totals[1] else (start, middle)
    # The count of copies varies too, by at most about this much beside the resample's.
    reach = REACH * math.sqrt(1 + 0.5 * plan.totals[1] / (plan.totals[2] - plan.totals[1]))
    first = last = start
    low = high = np.nan
    for side in (-1, 1):
        point, before, edge = start, np.nan, np.nan
        while margin <= point < len(running) - margin:
            below = expected_totals(running, point, taps.below)
            for power in range(POWERS):
                smoothed[point, power] = below[power]
            smoothed[point, POWERS] = count_variance(plan, p, below, expected_totals(running, point, taps.squared))
            first, last = min(first, point), max(last, point)
            if edge == edge and abs(point - start) >= 2:
                break
            score = side * normal_score(plan, p, below)
            if score >= reach and edge != edge:
                edge = point - side * (score - reach) / (score - before) if before == before else float(point)
            point, before = point + side, score
        else:
            edge = np.nan
        low, high = (edge, high) if side < 0 else (low, edge)
    return first, last, low, high


@lean_helper
def _draw(
    plan: Plan,
    p: float,
    profile: Profile,
    guides: Ints,
    taps: Taps,
    variates: Floats,
    estimates: Floats,
    parameters: Floats,
) -> None:
    """θ̂* and θ* on the grid for each column of `variates`."""
    units, population = plan.totals[:2]
    places, ranks, scores, deviations, growths = profile
    to_rank = Table(scores, ranks, guides[0, : 2 * len(ranks)])
    to_place = Table(ranks, places, guides[1, : 2 * len(ranks)])
    by_score, by_rank = fill_guide(to_rank), fill_guide(to_place)
    lower, upper = look_up(to_rank, by_score, -1.0), look_up(to_rank, by_score, 1.0)
    step = (look_up(to_place, by_rank, upper) - look_up(to_place, by_rank, lower)) / (upper - lower)
    steady = plan.completion * units / population  # What a rank adds to the scatter if its copies stay together.
    size_range = 1.0 if plan.fixed else max(math.sqrt(12 * plan.completion * units), 1.0)
    midpoint = plan.lattice and is_whole(p * units)
    mean_gap = -1 / math.log1p(-plan.fraction)
    for r in range(len(estimates)):
        # 1. The ranks. Each quantile is midway between the ranks `half` below and above its own.
        goal = p * np.rint(population + size_range * (variates[SIZE, r] - 0.5))
        tie = is_whole(goal)
        over = 0.0 if tie else goal - np.floor(goal)
        rank, half = (0.0, 0.5) if tie else (0.5 - over, 0.0)
        other_half = (1 + np.floor(variates[GAP, r] * mean_gap)) / 2 if midpoint else 0.0
        error = look_up(to_rank, by_score, variates[RESAMPLE, r])
        other = np.ceil(over + error - other_half) - 0.5 - over + other_half

        # 2. The errors of the counts of copies there. They are alike, as only the copies between them differ.
        apart = max(abs(other - rank - half), other_half) + max(abs(other - rank + half), other_half)
        between = (apart - half - other_half) / 2
        width = between * step
        cell = min(int(width), len(taps.scatter) - 2)
        noisy = taps.scatter[cell] + (taps.scatter[cell + 1] - taps.scatter[cell]) * min(width - cell, 1.0)
        noisy *= min((cell + 1) / (width + 1e-9), 1.0)
        here, there = locate(to_place, by_rank, rank), locate(to_place, by_rank, other)
        own, others = value_at(deviations, here), value_at(deviations, there)
        unlike = between * (steady + (1 - steady) * noisy)
        likeness = min(max(1 - (unlike - (own - others) ** 2) / (2 * own * others), 0.0), 1.0)
        z = variates[SCATTER, r]
        rank += own * z + value_at(growths, here) * (2 * z * z + 1) / 6
        z = likeness * z + math.sqrt(1 - likeness**2) * variates[STRETCH, r]
        other += others * z + value_at(growths, there) * (2 * z * z + 1) / 6

        # 3. The places of those ranks.
        parameters[r] = look_up(to_place, by_rank, rank - half)
        if tie:
            parameters[r] = (parameters[r] + look_up(to_place, by_rank, rank + half)) / 2
        estimates[r] = look_up(to_place, by_rank, other - other_half)
        if midpoint:
            estimates[r] = (estimates[r] + look_up(to_place, by_rank, other + other_half)) / 2


@lean_helper
def _tabulate(plan: Plan, p: float, smoothed: Floats, first: int, last: int, profile: Profile) -> None:
    """Fill in the rest of a profile from its places."""
    places, ranks, scores, deviations, growths = profile
    for k in range(len(places)):
        below = totals_between(smoothed, places[k], first, last)
        ranks[k], scores[k] = below[1] - p * plan.totals[1], normal_score(plan, p, below)
        point = min(int(places[k]), last - 1)
        lower, upper = smoothed[point, POWERS], smoothed[point + 1, POWERS]
        deviations[k] = math.sqrt(max(lower + (upper - lower) * (places[k] - point), 1e-6))
    for k in range(1, len(places)):  # Look-ups need both to rise strictly.
        ranks[k] = max(ranks[k], ranks[k - 1] + 1e-9 * (1 + abs(ranks[k])))
        scores[k] = max(scores[k], scores[k - 1] + 1e-9)
    for k in range(len(places)):
        before, after = max(k - 1, 0), min(k + 1, len(places) - 1)
        growth = (deviations[after] ** 2 - deviations[before] ** 2) / (ranks[after] - ranks[before])
        growths[k] = min(max(growth, -1.0), 1.0)


@lean_helper
def _is_regular(plan: Plan, p: float, smoothed: Floats, first: int, last: int, profile: Profile) -> bool:
    """The part of the rule that depends on the smoothing."""
    places, ranks, scores, deviations, _ = profile
    if not min(-scores[0], scores[len(scores) - 1]) >= LEAST_REACH:
        return False
    below = totals_between(smoothed, interpolate(0.0, ranks, places), first, last)
    variance, skew, _ = cumulants(plan, p, below)
    error = (interpolate(1.0, scores, places) - interpolate(-1.0, scores, places)) / 2
    middle = interpolate(0.0, scores, places)
    tail = max(interpolate(3.0, scores, places) - middle, middle - interpolate(-3.0, scores, places))
    stride, gap = int(WIDEST_GAP * error / (places[1] - places[0])) + 1, False
    for k in range(len(places) - stride):
        gap |= (ranks[k + stride] - ranks[k] < 1) & (abs(scores[k]) < 2)
    return (
        variance >= SMALLEST_ERROR**2
        and interpolate(0.0, ranks, deviations) >= SMALLEST_SCATTER
        and abs(skew) <= LARGEST_SKEWNESS * variance * math.sqrt(variance)
        and tail <= LONGEST_TAIL * error
        and systematic_saving(plan, below) <= LARGEST_SAVING * variance
        and not gap
    )


@lean_helper
def _replicate(
    plan: Plan,
    p: float,
    running: Floats,
    taps: Taps,
    variates: Floats,
    room: Room,
    estimates: Floats,
    parameters: Floats,
) -> bool:
    """Fill in θ̂* and θ* of one smoothing, as places on its grid, unless it breaks the rule."""
    side = min(p, 1 - p)
    if not (side * plan.uncertain >= FEWEST_UNITS and side * plan.effective >= FEWEST_EFFECTIVE_UNITS):
        return False
    smoothed, knots, guides = room
    first, last, low, high = _smooth(plan, p, running, taps, smoothed)
    if not low < high:
        return False
    size = max(int(high - low) + 2, FEWEST_KNOTS)
    profile = Profile(knots[0, :size], knots[1, :size], knots[2, :size], knots[3, :size], knots[4, :size])
    for k in range(size):
        profile.places[k] = low + (high - low) * k / (size - 1)
    _tabulate(plan, p, smoothed, first, last, profile)
    if not _is_regular(plan, p, smoothed, first, last, profile):
        return False
    _draw(plan, p, profile, guides, taps, variates, estimates, parameters)
    return True


@compiled
def draw_by_rank(
    counts: Counts,
    weights: Floats,
    noise: Noise,
    targets: Targets,
    fixed: bool,
    lattice: bool,
    taps: Taps,
    variates: Floats,
) -> tuple[Floats, Floats, Bools]:
    """Bootstrap some samples under every smoothing.

    Sample `s` holds `counts[s, i]` copies of unit `i`, each with the weight `weights[s, i]` and its own `noise`. Each
    column of `variates[s]` makes one replicate. Returns θ̂* and θ* by sample, smoothing and replicate, and for each
    sample and smoothing whether the rule allowed them. Where it did not, they are NaN.
    """
    shape = (len(counts), len(targets.p), variates.shape[2])
    estimates, parameters, allowed = np.empty(shape), np.empty(shape), np.empty(shape[:2], np.bool_)
    running, guides = np.empty((MOST_POINTS, POWERS)), np.empty((2, 2 * MOST_POINTS), np.int64)
    room = Room(np.empty((MOST_POINTS, POWERS + 1)), np.empty((5, MOST_POINTS)), guides)
    for s in range(len(counts)):
        own_noise = noise.values[noise.start[s] : noise.start[s + 1]]
        size = len(own_noise)
        unit, weight, places, filled = np.empty(size, np.uint32), np.empty(size), np.empty(size), 0
        for i in range(counts.shape[1]):
            for _ in range(counts[s, i]):
                unit[filled], weight[filled] = i, max(weights[s, i], 1.0)
                filled += 1
        plan = make_plan(weight, fixed, lattice)
        for t in range(len(targets.p)):
            low, centre, density = targets.low[t], targets.centre[t], taps.fineness / targets.bandwidth[t]
            points, jitter = min(int((targets.high[t] - low) * density) + 2, MOST_POINTS), targets.jitter[t]
            for j in range(size):
                places[j] = (centre[unit[j]] + jitter * own_noise[j] - low) * density
            bin_totals(places, weight, running[:points])
            found, true = estimates[s, t], parameters[s, t]
            allowed[s, t] = _replicate(plan, targets.p[t], running[:points], taps, variates[s], room, found, true)
            step = 1 / density if allowed[s, t] else np.nan
            for r in range(len(found)):
                found[r], true[r] = low + step * found[r], low + step * true[r]
    return estimates, parameters, allowed
