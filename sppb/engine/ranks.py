"""θ̂* and θ* drawn from their joint law, without drawing a resample.

θ̂* is some copy of the pseudo-population, or midway between two. Its rank among the copies is set by the error in the
resample's distribution function, whose variance and skewness the design fixes. The value that a rank has is set by the
smoothed sample, up to a normal error in the count of copies. So a replicate is a few numbers and a few look-ups.

Ranks are measured from p·N*, where N* is the pseudo-population's size. docs/engine.md says where this law is used.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.bundles import Noise, Taps, Targets
from sppb.engine.census import POWERS, bin_totals, expected_totals, totals_between
from sppb.engine.cumulants import Plan, count_variance, cumulants, is_whole, make_plan, normal_score, systematic_saving
from sppb.engine.lookup import Table, fill_guide, locate, look_up, value_at
from sppb.engine.summaries import interpolate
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

# The rows of `Room.steps`. DEVIATION and GROWTH each have one for θ*'s own rank, and one for the other, θ̂*'s.
OWN, OTHER, HALF, OTHER_HALF, UNLIKE, DEVIATION, _, GROWTH, _, STEPS = range(10)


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
        steps: What is known so far of each replicate.
    """

    smoothed: Floats
    knots: Floats
    guides: Ints
    steps: Floats


@lean_helper
def _smooth(plan: Plan, p: float, running: Floats, taps: Taps, smoothed: Floats) -> tuple[int, int, float, float]:
    """Fill `smoothed` with the expected totals, outwards from the quantile, as far as θ̂* can lie.

    Returns the first and last point filled, and the places between which θ̂* lies, or NaN if the grid is too short.
    """
    start, end, margin = 0, running.shape[1] - 1, len(taps.below) // 2
    while start < end:
        middle = (start + end) // 2
        start, end = (middle + 1, end) if running[1, middle] < p * plan.totals[1] else (start, middle)
    # The count of copies varies too, by at most about this much beside the resample's.
    reach = REACH * math.sqrt(1 + 0.5 * plan.totals[1] / (plan.totals[2] - plan.totals[1]))
    first = last = start
    low = high = np.nan
    for side in (-1, 1):
        point, before, edge = start, np.nan, np.nan
        while margin <= point < running.shape[1] - margin:
            below, squared = expected_totals(running, point, taps)
            for power in range(POWERS):
                smoothed[point, power] = below[power]
            smoothed[point, POWERS] = count_variance(plan, p, below, squared)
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
def _draw_ranks(plan: Plan, p: float, to_rank: Table, by_score: float, variates: Floats, steps: Floats) -> None:
    """The ranks of θ* and θ̂*, and half the distance between the two ranks that each is the midpoint of."""
    units, population = plan.totals[:2]
    size_range = 1.0 if plan.fixed else max(math.sqrt(12 * plan.completion * units), 1.0)
    mean_gap = -1 / math.log1p(-plan.fraction)
    midpoint = 0.5 * (plan.lattice and is_whole(p * units))
    for r in range(variates.shape[1]):
        steps[OTHER, r] = look_up(to_rank, by_score, variates[RESAMPLE, r])
    for r in range(variates.shape[1]):
        goal = p * np.rint(population + size_range * (variates[SIZE, r] - 0.5))
        tie = is_whole(goal)
        over = 0.0 if tie else goal - np.floor(goal)
        steps[OWN, r], steps[HALF, r] = 0.0 if tie else 0.5 - over, 0.5 * tie
        half = (1 + np.floor(variates[GAP, r] * mean_gap)) * midpoint
        steps[OTHER, r], steps[OTHER_HALF, r] = np.ceil(over + steps[OTHER, r] - half) - 0.5 - over + half, half


@lean_helper
def _scatter(
    plan: Plan,
    profile: Profile,
    to_place: Table,
    by_rank: float,
    step: float,
    taps: Taps,
    variates: Floats,
    steps: Floats,
) -> None:
    """Add to both ranks the errors of the counts of copies there. They are alike, as only the copies between differ."""
    steady = plan.completion * plan.totals[0] / plan.totals[1]  # What a rank adds if its copies stay together.
    for r in range(variates.shape[1]):
        distance, half, other_half = steps[OTHER, r] - steps[OWN, r], steps[HALF, r], steps[OTHER_HALF, r]
        between = (
            max(abs(distance - half), other_half) + max(abs(distance + half), other_half) - half - other_half
        ) / 2
        width = between * step
        cell = np.uint64(min(int(width), len(taps.scatter) - 2))
        noisy = value_at(taps.scatter, (cell, min(width - cell, 1.0))) * min((cell + 1) / (width + 1e-9), 1.0)
        steps[UNLIKE, r] = between * (steady + (1 - steady) * noisy)
    for row in (OWN, OTHER):
        for r in range(variates.shape[1]):
            where = locate(to_place, by_rank, steps[row, r])
            steps[DEVIATION + row, r] = value_at(profile.deviations, where)
            steps[GROWTH + row, r] = value_at(profile.growths, where)
    for r in range(variates.shape[1]):
        own, others = steps[DEVIATION + OWN, r], steps[DEVIATION + OTHER, r]
        likeness = min(max(1 - (steps[UNLIKE, r] - (own - others) ** 2) / (2 * own * others), 0.0), 1.0)
        z = variates[SCATTER, r]
        steps[OWN, r] += own * z + steps[GROWTH + OWN, r] * (2 * z * z + 1) * (1 / 6)
        z = likeness * z + math.sqrt(1 - likeness**2) * variates[STRETCH, r]
        steps[OTHER, r] += others * z + steps[GROWTH + OTHER, r] * (2 * z * z + 1) * (1 / 6)


@lean_helper
def _places(to_place: Table, by_rank: float, ranks: Floats, halves: Floats, places: Floats) -> None:
    any_half = False
    for r in range(len(places)):
        places[r] = look_up(to_place, by_rank, ranks[r] - halves[r])
        any_half |= halves[r] > 0
    for r in range(len(places) if any_half else 0):
        places[r] = (places[r] + look_up(to_place, by_rank, ranks[r] + halves[r])) / 2


@lean_helper
def _draw(
    plan: Plan,
    p: float,
    profile: Profile,
    room: Room,
    taps: Taps,
    variates: Floats,
    estimates: Floats,
    parameters: Floats,
) -> None:
    """θ̂* and θ* on the grid for each column of `variates`. Short loops let the processor overlap the replicates."""
    places, ranks, scores, _, _ = profile
    to_rank = Table(scores, ranks, room.guides[0, : 2 * len(ranks)])
    to_place = Table(ranks, places, room.guides[1, : 2 * len(ranks)])
    by_score, by_rank = fill_guide(to_rank), fill_guide(to_place)
    lower, upper = look_up(to_rank, by_score, -1.0), look_up(to_rank, by_score, 1.0)
    step = (look_up(to_place, by_rank, upper) - look_up(to_place, by_rank, lower)) / (upper - lower)
    _draw_ranks(plan, p, to_rank, by_score, variates, room.steps)
    _scatter(plan, profile, to_place, by_rank, step, taps, variates, room.steps)
    _places(to_place, by_rank, room.steps[OWN], room.steps[HALF], parameters)
    _places(to_place, by_rank, room.steps[OTHER], room.steps[OTHER_HALF], estimates)


@lean_helper
def _tabulate(plan: Plan, p: float, smoothed: Floats, first: int, last: int, profile: Profile) -> None:
    """Fill in the rest of a profile from its places."""
    places, ranks, scores, deviations, growths = profile
    units, weight, squares, cubes = growths, ranks, scores, deviations  # The totals borrow their room.
    for k in range(len(places)):
        units[k], weight[k], squares[k], cubes[k] = totals_between(smoothed, places[k], first, last)
    for k in range(len(places)):
        below = units[k], weight[k], squares[k], cubes[k]
        ranks[k], scores[k] = below[1] - p * plan.totals[1], normal_score(plan, p, below)
    for k in range(len(places)):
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
    smoothed, knots, _, _ = room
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
    _draw(plan, p, profile, room, taps, variates, estimates, parameters)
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
    store, guides = np.empty(POWERS * MOST_POINTS), np.empty((2, 2 * MOST_POINTS), np.int64)
    room = Room(np.empty((MOST_POINTS, POWERS + 1)), np.empty((5, MOST_POINTS)), guides, np.empty((STEPS, shape[2])))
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
            running = store[: POWERS * points].reshape(POWERS, points)
            bin_totals(places, weight, running)
            found, true = estimates[s, t], parameters[s, t]
            allowed[s, t] = _replicate(plan, targets.p[t], running, taps, variates[s], room, found, true)
            step = 1 / density if allowed[s, t] else np.nan
            for r in range(len(found)):
                found[r], true[r] = low + step * found[r], low + step * true[r]
    return estimates, parameters, allowed
