"""The exact fit of a quantile regression, by the simplex method of Barrodale and Roberts (1973).

A vertex is a plane through as many rows as there are terms, its basis. Each step frees one of those rows, and slides
the plane past other rows for as long as the loss falls.
"""

import numpy as np

from sppb.engine.sums import dot
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, helper

FLAT = 1e-11  # A slope of the loss below this share of the whole weight is none.
PARALLEL = 1e-10  # A row that moves by less than this, as the freed one moves by 1, does not move.


@helper
def _turning_point(steps: Floats, gains: Floats, rows: Ints, count: int, needed: float) -> int:
    """Equals sorting the first `count` rows by their steps, and finding where their gains add up to `needed`.

    The rows before that place are those that the plane passes. It returns −1 if all the gains are too small.
    """
    low, high = 0, count - 1
    while low <= high:
        middle, place, passed = (low + high) // 2, low, 0.0
        rows[middle], rows[high] = rows[high], rows[middle]
        pivot = rows[high]
        for k in range(low, high):
            if steps[rows[k]] < steps[pivot] or (steps[rows[k]] == steps[pivot] and rows[k] < pivot):
                passed += gains[rows[k]]
                rows[k], rows[place] = rows[place], rows[k]
                place += 1
        rows[place], rows[high] = rows[high], rows[place]
        if passed >= needed and place > low:
            high = place - 1
        elif passed + gains[pivot] >= needed or place == high < count - 1:
            return place
        else:
            low, needed = place + 1, needed - passed - gains[pivot]
    return -1


@helper
def _steepest_edge(edges: Floats, pull: Floats, basis: Ints, weights: Floats, p: float) -> tuple[int, float, float]:
    """The row of the basis to free, the direction, and the slope of the loss there. Empty places come first."""
    best, direction, steepest, least = -1, 0.0, 0.0, np.inf
    for j in range(len(basis)):
        along = dot(edges[j], pull)
        sign = 1.0 if along > 0 else -1.0
        if basis[j] < 0:
            return j, sign, -abs(along)
        slope = weights[basis[j]] * (1 - p if along > 0 else p) - abs(along)
        rate = slope / np.sqrt(dot(edges[j], edges[j]))
        if rate < least:
            best, direction, steepest, least = j, sign, slope, rate
    return best, direction, steepest


@compiled
def descend(
    x: Floats, residuals: Floats, weights: Floats, p: float, pull: Floats, basis: Ints, edges: Floats, most_steps: int
) -> int:
    """Move the plane towards the least loss, changing `residuals`, `pull`, `basis` and `edges` in place.

    Args:
        x, residuals, weights: The rows that the plane may pass. Only the basis should have residuals of 0. The weights
            are shares of the whole.
        p: The level.
        pull: The sum of weight × (p − 1{residual < 0}) × x over all the rows outside the basis, those not given too.
        basis: The rows that the plane passes through, or −1 for a place that is still empty.
        edges: For each place, the change of the coefficients that lifts the plane by 1 there, and by 0 at the others.
        most_steps: The number of steps after which to return.

    Returns:
        1 at the least loss, 0 if the steps ran out, and −1 if the plane would pass all the rows given.
    """
    n, k = x.shape
    moves, steps, gains, rows = np.empty(n), np.empty(n), np.empty(n), np.empty(n, np.int64)
    side = np.empty(n)
    for i in range(n):
        side[i] = 1.0 if residuals[i] >= 0 else -1.0
    for row in basis:
        if row >= 0:
            side[row] = 0.0
    for _ in range(most_steps):
        j, sign, slope = _steepest_edge(edges, pull, basis, weights, p)
        if basis[j] >= 0 and slope > -FLAT:
            return 1
        count = 0
        for i in range(n):
            moves[i] = move = sign * dot(x[i], edges[j])
            if move * side[i] > PARALLEL:
                steps[i], gains[i], rows[count] = max(residuals[i] / move, 0.0), weights[i] * abs(move), i
                count += 1
        place = _turning_point(steps, gains, rows, count, -slope - FLAT / 2)
        if place < 0:
            return -1
        entering, leaving = rows[place], basis[j]
        for i in range(n):
            residuals[i] -= steps[entering] * moves[i]
        for i in rows[:place]:
            for c in range(k):
                pull[c] -= side[i] * weights[i] * x[i, c]
            side[i] = -side[i]
        for c in range(k):
            pull[c] -= weights[entering] * (p - (side[entering] < 0)) * x[entering, c]
            if leaving >= 0:
                pull[c] += weights[leaving] * (p - (sign > 0)) * x[leaving, c]
        if leaving >= 0:
            side[leaving] = -sign
        side[entering], basis[j], lift = 0.0, entering, sign * moves[entering]
        for c in range(k):
            edges[j, c] /= lift
        for other in range(k):
            if other != j:
                lift = dot(x[entering], edges[other])
                for c in range(k):
                    edges[other, c] -= lift * edges[j, c]
    return 0


@compiled
def fingerprints(bits: Ints, start: Ints) -> Ints:
    """Mix the bits of each row of a table into its `start`, so that only equal rows get equal numbers (SplitMix64)."""
    found = start.copy()
    for i in range(len(bits)):
        state = found[i]
        for word in bits[i]:
            state = (state ^ word ^ (word >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9) + np.uint64(1)
            state = (state ^ (state >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
        found[i] = state ^ (state >> np.uint64(31))
    return found
