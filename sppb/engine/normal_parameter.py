"""The pseudo-population's quantile θ* by a normal approximation, and the rule that says where it may be used.

θ* depends on the unsampled copies only through how many lie below a point. That number is a sum of binomials, so where
it is large it is normal, and θ* is a linear step away from a fixed anchor. docs/engine.md states the rule.
"""

import math

import numpy as np

from sppb.engine.bundles import Anchors, KernelTable, Outline, Resamples, Smoothings
from sppb.engine.windows import BLOCK, window
from sppb.support.arrays import Counts, Floats, Ints
from sppb.support.jit import compiled, helper, summing_helper

# The rule. Its unit is one rank of the pseudo-population.
SMALLEST_ERROR = 55.0  # The standard deviation of θ̂* − θ*. Below it, the chance that they are equal shows.
LARGEST_NEGLECT = 0.003  # The variance of the copies between the anchor and θ*, as a share of the error's.
LARGEST_BEND = 0.04  # How far the expected count may leave a line, as a share of the error's standard deviation.

BRACKET = 2.7  # Standard errors on each side of the anchor.


@summing_helper
def _expected_below(
    point: float, centre: Floats, inverse: Floats, weights: Floats, table: KernelTable, below: Floats
) -> tuple[float, float]:
    """Equals `below = cdf((point − centre) / spread)`. Returns `weights @ below` and its derivative in `point`."""
    values = table.values
    cells = len(values) - 2
    per_unit = cells / (2 * table.reach)
    count = 0.0
    slope = 0.0
    for i in range(len(weights)):
        place = (point - centre[i]) * inverse[i] * per_unit + cells / 2
        inside = min(max(place, 0.0), float(cells))
        cell = np.uint32(inside)
        rise = values[cell + np.uint32(1)] - values[cell]
        below[i] = values[cell] + rise * (inside - cell)
        count += weights[i] * below[i]
        slope += weights[i] * rise * inverse[i] * (place > 0)
    return count, slope * per_unit


@summing_helper
def _noise_variances(weights: Floats, below: Floats, previous: Floats) -> tuple[float, float, float]:
    """From noise: the variance of the unsampled count below the anchor, its covariance with the last, and `jitter`."""
    noise = covariance = jitter = 0.0
    for i in range(len(weights)):
        unsampled = max(weights[i] - 1, 0.0)
        noise += unsampled * below[i] * (1 - below[i])
        covariance += unsampled * (min(below[i], previous[i]) - below[i] * previous[i])
        jitter += weights[i] * weights[i] * below[i] * (1 - below[i])
    return noise, covariance, jitter


@helper
def _design_variances(weights: Floats, below: Floats, strata: Ints, sums: Floats) -> tuple[float, float]:
    """The variances that the completion and resampling give that count: Poisson's formula, centred within strata.

    `sums` has a row of four zeros for each stratum, and is left so.
    """
    completion = resampling = 0.0
    for i in range(len(weights)):
        s, extra = np.uint64(strata[i]), weights[i] - np.floor(weights[i])
        coin, variance = extra * (1 - extra), weights[i] * max(weights[i] - 1, 0.0)
        sums[s, 0] += coin
        sums[s, 1] += coin * below[i]
        sums[s, 2] += variance
        sums[s, 3] += variance * below[i]
        completion += coin * below[i] * below[i]
        resampling += variance * below[i]
    for i in range(len(weights)):
        s = np.uint64(strata[i])
        if sums[s, 0] > 0 or sums[s, 2] > 0:
            completion -= sums[s, 1] * sums[s, 1] / max(sums[s, 0], 1e-300)
            resampling -= sums[s, 3] * sums[s, 3] / max(sums[s, 2], 1e-300)
            sums[s, 0] = sums[s, 1] = sums[s, 2] = sums[s, 3] = 0.0
    return max(completion, 0.0), max(resampling, 0.0)


@helper
def _solve(
    goal: float, point: float, centre: Floats, inverse: Floats, weights: Floats, table: KernelTable, below: Floats
) -> tuple[float, float, float]:
    """The point where the expected count is `goal`, by Newton's method in a bracket, with the miss and the slope."""
    low, high = -np.inf, np.inf
    count = slope = 0.0
    for attempt in range(12):
        count, slope = _expected_below(point, centre, inverse, weights, table, below)
        if attempt == 11 or not 0 < slope < np.inf or abs(count - goal) < 0.5 + 1e-7 * goal:
            break
        if count < goal:
            low = point
        else:
            high = point
        point -= (count - goal) / slope
        if not low < point < high and high - low < np.inf:
            point = (low + high) / 2
    return point, count - goal, slope


@compiled
def find_anchors(
    smoothings: Smoothings,
    weights: Floats,
    strata: Ints,
    sums: Floats,
    size_variance: Floats,
    guess: Floats,
    table: KernelTable,
) -> Anchors:
    """Anchor every smoothing, starting from `guess`.

    `weights` are the expected numbers of copies, and `sums` is room for `_design_variances`. `size_variance` is the
    variance that completing whole clusters gives to each domain's size.
    """
    size = len(smoothings.p)
    found = np.empty((9, size))
    chances = np.empty(len(smoothings.centre))
    anchors = Anchors(found[0], found[1], found[2], found[3], found[4], found[5], found[6], found[7], found[8], chances)
    inverse, spare = np.empty(len(weights)), np.empty(len(weights))
    for d in range(len(smoothings.start) - 1):
        a, b = smoothings.start[d], smoothings.start[d + 1]
        w = weights[a:b]
        population = squares = 0.0
        for i in range(b - a):
            population += w[i]
            squares += w[i] * w[i]
        previous = spare
        for t in range(smoothings.first[d], smoothings.first[d + 1]):
            span = slice(smoothings.offset[t], smoothings.offset[t + 1])
            centre, spread, below = smoothings.centre[span], smoothings.spread[span], anchors.below[span]
            for i in range(b - a):
                inverse[i] = 1 / max(spread[i], 1e-150)
            goal = smoothings.p[t] * population
            follows = t > smoothings.first[d]
            same_level = follows and smoothings.p[t] == smoothings.p[t - 1]
            start = anchors.value[t - 1] if same_level else guess[t]
            point, miss, slope = _solve(goal, start, centre, inverse, w, table, below)
            noise, covariance, jitter = _noise_variances(w, below, previous if follows else below)
            completion, resampling = _design_variances(w, below, strata[a:b], sums)
            completion += size_variance[d] * smoothings.p[t] * (1 - smoothings.p[t])
            error = math.sqrt(resampling)
            moves = math.sqrt(noise + completion) + abs(miss)  # How many ranks θ* lies from the anchor.
            normal = 0 < slope < 1e100 and error >= SMALLEST_ERROR and moves + 1 <= LARGEST_NEGLECT * resampling
            if normal:
                # Two standard deviations out on each side, the expected count must still be near the tangent.
                ranks = 2 * moves + 1
                lower, _ = _expected_below(point - ranks / slope, centre, inverse, w, table, spare)
                upper, _ = _expected_below(point + ranks / slope, centre, inverse, w, table, spare)
                bend = max(abs(goal + miss - lower - ranks), abs(upper - goal - miss - ranks))
                normal = bend <= min(LARGEST_BEND * error, ranks / 2)
            smooth = 0 < slope < 1e100 and abs(miss) <= error + 1
            anchors.value[t] = point if smooth or normal else guess[t]
            anchors.step[t] = 1 / slope if smooth or normal else 0.0
            anchors.noise[t] = math.sqrt(noise)
            scale = anchors.noise[t] * anchors.noise[t - 1] if follows else 0.0
            anchors.correlation[t] = min(covariance / scale, 1.0) if scale > 0 else 0.0
            anchors.reach[t] = BRACKET * error / slope if smooth else 0.0
            anchors.jitter[t] = jitter
            anchors.copy_weight[t] = squares / population if smooth and 5 * jitter < resampling else 0.0
            anchors.drift[t] = (BRACKET * moves + 3) / slope if smooth else 0.0
            anchors.normal[t] = normal
            previous = below
    return anchors


@summing_helper
def _unsampled_below(copies: Floats, counts: Counts, below: Floats) -> float:
    """Equals `(copies − counts) @ below`."""
    total = 0.0
    for i in range(len(copies)):
        total += (copies[i] - counts[i]) * below[i]
    return total


@summing_helper
def _totals(copies: Floats, counts: Counts) -> tuple[float, float]:
    everyone = drawn = 0.0
    for i in range(len(copies)):
        everyone += copies[i]
        drawn += counts[i]
    return everyone, drawn


@compiled
def normal_parameters(
    replicates: Resamples,
    smoothings: Smoothings,
    outline: Outline,
    anchors: Anchors,
    reach: float,
    marked: Floats,
    z: Floats,
) -> Floats:
    """θ* for each smoothing and replicate, given the resampled copies at or below the anchor and standard normals `z`.

    Units further than the kernel's `reach` from the anchor are only counted.
    """
    parameters = np.empty(marked.shape)
    spans = np.empty((len(smoothings.p), 2), np.int64)
    for t in range(len(spans)):
        first, last = window(smoothings, outline, t, anchors.value[t] - 1e-140, anchors.value[t] + 1e-140, reach)
        spans[t, 0], spans[t, 1] = first * BLOCK, last * BLOCK
    for d in range(len(smoothings.start) - 1):
        a, b = smoothings.start[d], smoothings.start[d + 1]
        for r in range(len(replicates.copies)):
            copies, counts = replicates.copies[r, a:b], replicates.counts[r, a:b]
            population, chained, counted, unsampled = _totals(copies, counts)[0], 0.0, 0, 0.0
            for t in range(smoothings.first[d], smoothings.first[d + 1]):
                first, last, rho = spans[t, 0], spans[t, 1], anchors.correlation[t]
                between = slice(min(counted, first), max(counted, first))
                everyone, drawn = _totals(copies[between], counts[between])
                unsampled += everyone - drawn if first > counted else drawn - everyone
                counted, chained = first, rho * chained + math.sqrt(1 - rho * rho) * z[t, r]
                near = _unsampled_below(
                    copies[first:last], counts[first:last], anchors.below[smoothings.offset[t] + first :]
                )
                count = marked[t, r] + unsampled + near + anchors.noise[t] * chained
                parameters[t, r] = anchors.value[t] + (smoothings.p[t] * population - count) * anchors.step[t]
    return parameters
