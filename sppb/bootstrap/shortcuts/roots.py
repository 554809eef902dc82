"""Where the smoothed weight below a point, less p times the whole weight, changes sign in each replicate."""

import math
from typing import NamedTuple

import numpy as np

from sppb.bootstrap.drawing.binding import KernelTable
from sppb.bootstrap.shortcuts.bins import TIE, Anchors, Bins, share_below
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, helper

STEP_IN_BANDWIDTHS, STEP_IN_WEIGHT = 1 / 2, 1 / 3
MOST_BEND = 1 / 10  # The weight may leave a step's straight line by this share of what the step may pass.
LARGEST_SCORE = 4.0


class Steps(NamedTuple):
    """The longest step between two knots.

    Attributes:
        growth: It is half the bandwidth or, if that is more, this share of the way from the anchor.
        deviations: It passes at most so many standard deviations of the weight, or a third of that since the anchor.
        scale: All those are multiplied by this.
    """

    growth: float
    deviations: float
    scale: float = 1.0


class Weights(NamedTuple):
    """The copies of one domain, in shares of its weight and in single precision, with a column for each replicate.

    Attributes:
        running: For each bin, the weight in it and in those before it.
        squares: The sum of the squared weights in each bin.
        heavy: The weight of each copy that has noise of its own, and is in no bin. It is 0 where that was not drawn.
        values: For each smoothing, the values of those copies.
    """

    running: Floats
    squares: Floats
    heavy: Floats
    values: Floats


@compiled
def accumulate(totals: Floats, start: Ints) -> None:
    """Turn the totals of the bins into running totals, within each partition."""
    for k in range(len(start) - 1):
        for j in range(start[k] + 1, start[k + 1]):
            for r in range(totals.shape[1]):
                totals[j, r] += totals[j - 1, r]


@helper
def _moments(
    point: float, p: float, t: int, bins: Bins, low: int, high: int, chances: Floats, weights: Weights, out: Floats
) -> None:
    """Fill `out` with the sum's mean and variance at a point, which the bins from `low` to `high` may reach."""
    first, last = bins.start[bins.partition[t]], bins.start[bins.partition[t] + 1]
    mean, variance, level = out[0], out[1], np.float32(p)
    for r in range(len(mean)):
        mean[r], variance[r] = -level * weights.running[last - 1, r], 0.0
    # Summing by parts turns the bins' totals into their running totals.
    chances[high], before = 0.0, 1.0
    for j in range(low, high + 1):
        fall, scatter = np.float32((before - chances[j]) * (j > 0)), np.float32(chances[j] * (1 - chances[j]))
        running, squares = weights.running[first + max(j - 1, 0)], weights.squares[min(first + j, last - 1)]
        for r in range(len(mean)):
            mean[r] += fall * running[r]
            variance[r] += scatter * squares[r]
        before = chances[j]
    for k in range(len(weights.heavy)):
        for r in range(len(mean)):
            mean[r] += weights.heavy[k, r] * (np.float32(weights.values[t, k, r] <= point) - level)


@compiled
def find_roots(
    bins: Bins,
    anchors: Anchors,
    kernel: KernelTable,
    p: Floats,
    wanted: Ints,
    weights: Weights,
    z: Floats,
    steps: Steps,
) -> tuple[Floats, Floats]:
    """For each wanted smoothing and replicate, the root of the sum's mean plus z deviations, and that at the anchor.

    It is found at knots, outwards from the anchor until every replicate has changed sign, and is straight between them.
    """
    size, chances = z.shape[1], np.empty(len(bins.sums) + 1)
    roots, at_anchor = np.empty(z.shape), np.empty(z.shape, np.float32)
    moments, before = np.empty((2, size), np.float32), np.empty(size, np.float32)
    for k in range(len(wanted)):
        t, root, scores = wanted[k], roots[k], z[k]
        anchor, deviation = anchors.value[t], math.sqrt(max(anchors.variance[t], anchors.noise[t]))
        for side in (0, 1, -1):  # The anchor itself, then above it, then below.
            distance, step, reached, waiting = 0.0, steps.scale * STEP_IN_BANDWIDTHS * anchors.bandwidth[t], p[t], 1
            while waiting and distance < np.inf:
                point, is_long = anchor + side * (distance + step), step > STEP_IN_BANDWIDTHS * anchors.bandwidth[t]
                halfway = share_below(point - side * step / 2, bins, t, kernel, chances)[0] if is_long else 0.0
                share, low, high = share_below(point, bins, t, kernel, chances)
                most = max(steps.deviations * deviation, STEP_IN_WEIGHT * abs(reached - p[t]))
                room = steps.scale * most / max(abs(share - reached), 1e-300)
                if is_long and abs(halfway - (reached + share) / 2) > MOST_BEND * most:  # As at the end of a gap.
                    room = min(room, 1 / 2)
                if side and room < 1 and step > TIE * (distance + TIE * anchors.bandwidth[t]):
                    step *= max(0.9 * room, 0.25)
                    continue
                _moments(point, p[t], t, bins, low, high, chances, weights, moments)
                waiting, sign, origin, stride = 0, np.float32(side), anchor + side * distance, side * step
                for r in range(0 if side else size):
                    here = at_anchor[k, r] = moments[0, r] + scores[r] * np.sqrt(moments[1, r])
                    before[r], root[r] = here if abs(here) > 2 * TIE * deviation else 0.0, anchor
                for r in range(size if side else 0):
                    here, earlier = moments[0, r] + scores[r] * np.sqrt(moments[1, r]), before[r]
                    is_open, goes_on = sign * earlier < 0, sign * here < 0
                    root[r] = origin + stride * (earlier / (earlier - here)) if is_open & ~goes_on else root[r]
                    before[r] = (here if goes_on else np.float32(0)) if is_open else earlier
                    waiting += is_open & goes_on
                distance, reached = distance + step, share
                longest = max(STEP_IN_BANDWIDTHS * anchors.bandwidth[t], steps.growth * distance)
                step = min(step * min(0.9 * room, 2.0), steps.scale * longest)
    return roots, at_anchor


@compiled
def scores_of(bins: Bins, kernel: KernelTable, p: Floats, wanted: Ints, weights: Weights, roots: Floats) -> Floats:
    """The inverse of `find_roots`: the z that would have given each of some roots, or 0 where none can have."""
    scores, chances = np.empty(roots.shape), np.empty(len(bins.sums))
    for k in range(len(wanted)):
        t = wanted[k]
        first, last = bins.start[bins.partition[t]], bins.start[bins.partition[t] + 1]
        for r in range(roots.shape[1]):
            _, low, high = share_below(roots[k, r], bins, t, kernel, chances)
            before = weights.running[first + low - 1, r] if low else np.float32(0)
            mean, variance = before - p[t] * weights.running[last - 1, r], 0.0
            for j in range(low, high):
                mean += chances[j] * (weights.running[first + j, r] - before)
                variance += chances[j] * (1 - chances[j]) * weights.squares[first + j, r]
                before = weights.running[first + j, r]
            for j in range(len(weights.heavy)):
                mean += weights.heavy[j, r] * ((weights.values[t, j, r] <= roots[k, r]) - p[t])
            scores[k, r] = min(max(-mean / math.sqrt(variance), -LARGEST_SCORE), LARGEST_SCORE) if variance > 0 else 0.0
    return scores
