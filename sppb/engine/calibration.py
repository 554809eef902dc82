"""Calibration of weights to totals (Deville and Särndal, 1992), by the linear, raking or logit method."""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.bundles import Margins
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.jit import compiled, helper

# How a calibration ended.
MET, RAKED_INSTEAD, PARTLY_MET, FAILED = 0, 1, 2, 3

TOLERANCE = 1e-9
MOST_STEPS = 100
LEAST_SLOPE = 1e-6  # A factor at its bound still counts as moving this much, so that a step can take it back inside.

LINEAR, RAKING, LOGIT = 0, 1, 2


class Link(NamedTuple):
    """How a row's factor follows from u = x·λ. It lies from `low` to `high`, and is `centre` where u is 0.

    The linear method with bounds is the truncated one.
    """

    kind: int
    low: float
    high: float
    centre: float = 1.0


UNBOUNDED_LINEAR, UNBOUNDED_RAKING = Link(LINEAR, -math.inf, math.inf), Link(RAKING, 0.0, math.inf)


@helper
def _factor(link: Link, u: float) -> tuple[float, float]:
    """The factor, and its derivative in u."""
    kind, low, high, centre = link
    if kind == RAKING:
        factor = math.exp(u)
        return factor, factor
    if kind == LINEAR:
        return min(max(centre + u, low), high), 1.0 if low < centre + u < high else LEAST_SLOPE
    steepness = (high - low) / ((centre - low) * (high - centre))
    factor = low + (high - low) / (1 + (high - centre) / (centre - low) * math.exp(-steepness * u))
    return factor, max(steepness * (factor - low) * (high - factor) / (high - low), LEAST_SLOPE)


@helper
def _solve(matrix: Floats, right: Floats, step: Floats) -> None:
    """Solve `matrix @ step = right` by Cholesky's method in the lower triangle, with 0 for dependent columns.

    Margins that each sum to the population size are dependent, and so is a category with no unit.
    """
    size = len(right)
    for j in range(size):
        original = matrix[j, j]
        for i in range(j, size):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if i == j:
                matrix[j, j] = math.sqrt(total) if total > 1e-11 * original else np.inf
            else:
                matrix[i, j] = total / matrix[j, j]
    for i in range(size):
        total = right[i]
        for k in range(i):
            total -= matrix[i, k] * step[k]
        step[i] = total / matrix[i, i]
    for i in range(size - 1, -1, -1):
        total = step[i]
        for k in range(i + 1, size):
            total -= matrix[k, i] * step[k]
        step[i] = total / matrix[i, i]


@helper
def _advance(
    link: Link, weights: Floats, u: Floats, change: Floats, promised: float, factor: Floats, slope: Floats
) -> float:
    """Add to `u` all of Newton's `change`, or the part that does not overshoot, and return that part.

    `promised` is what the change in λ adds up to with the gaps. The part is right when the factors deliver as much.
    """
    before = 0.0
    for i in range(len(u)):
        before += weights[i] * factor[i] * change[i]
    part, short, long = 1.0, 0.0, 1.0
    for attempt in range(60):
        part, after = (short + long) / 2 if attempt else 1.0, 0.0
        for i in range(len(u)):
            factor[i], slope[i] = _factor(link, u[i] + part * change[i])
            after += weights[i] * factor[i] * change[i]
        delivered = after - before
        if not delivered <= 1.2 * promised + 1e-13 * abs(before):
            long = part
        elif attempt > 0 and delivered < 0.5 * promised:
            short = part
        else:
            break
    for i in range(len(u)):
        u[i] += part * change[i]
    return part


@helper
def _out_of_reach(link: Link, weights: Floats, u: Floats, wanted: float) -> bool:
    """Whether u = x·λ proves that no factors within the bounds meet the totals, whose product with λ is `wanted`."""
    most, size = 0.0, 0.0
    for i in range(len(u)):
        if u[i] != 0:
            term = weights[i] * u[i] * (link.high if u[i] > 0 else link.low)
            most, size = most + term, size + abs(term)
    return wanted > most + 1e-7 * size


@helper
def _newton(margins: Margins, weights: Floats, totals: Floats, link: Link, factor: Floats) -> int:
    """Find the factors by which `weights` meet `totals`, by Newton's method in λ."""
    column, value, size = margins
    matrix, gap, scale, step = np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size)
    u, change, slope = np.empty(len(weights)), np.empty(len(weights)), np.empty(len(weights))
    for i in range(len(weights)):
        u[i], factor[i], slope[i] = 0.0, link.centre, 1.0
    moved, wanted = np.inf, 0.0
    for _ in range(MOST_STEPS):
        matrix[:, :] = 0.0
        for j in range(size):
            gap[j], scale[j] = totals[j], abs(totals[j])
        for i in range(len(weights)):
            for k in range(column.shape[1] if weights[i] > 0 else 0):
                share = weights[i] * factor[i] * value[i, k]
                gap[column[i, k]] -= share
                scale[column[i, k]] += abs(share)
                for m in range(k + 1):
                    matrix[column[i, k], column[i, m]] += weights[i] * slope[i] * value[i, k] * value[i, m]
        met = True
        for j in range(size):
            met &= abs(gap[j]) <= TOLERANCE * scale[j]
        if met or moved < TOLERANCE:
            return MET if met else PARTLY_MET
        _solve(matrix, gap, step)
        moved, promised, towards = 0.0, 0.0, 0.0
        for j in range(size):
            promised, towards = promised + step[j] * gap[j], towards + step[j] * totals[j]
        for i in range(len(weights)):
            change[i] = 0.0
            for k in range(column.shape[1] if weights[i] > 0 else 0):
                change[i] += value[i, k] * step[column[i, k]]
            moved = max(moved, abs(change[i]))
        wanted += towards * _advance(link, weights, u, change, promised, factor, slope)
        if not moved < np.inf or _out_of_reach(link, weights, u, wanted):
            break
    return FAILED


@compiled
def calibrate(margins: Margins, weights: Floats, totals: Floats, link: Link, factor: Floats) -> int:
    """Fill `factor` with positive calibration factors, and say how that ended.

    Where the linear method gives a weight that is not positive, or the bounds cannot be kept, raking takes over.
    Where nothing works, the factors are 1.
    """
    for attempt in range(1 if link.kind == RAKING else 2):
        outcome = _newton(margins, weights, totals, UNBOUNDED_RAKING if attempt else link, factor)
        positive = True
        for i in range(len(factor)):
            positive &= 0 < factor[i] < np.inf
        if outcome != FAILED and positive:
            return RAKED_INSTEAD if outcome == MET and attempt == 1 else outcome
    factor[:] = 1.0
    return FAILED


@compiled
def calibrate_replicates(
    margins: Margins, cells: Ints, populations: Floats, resamples: Floats, link: Link, factors: Floats, missed: Bools
) -> None:
    """Adjust the `factors` of some `cells`, so that they take each resample to its own pseudo-population's totals.

    The arrays have a row for each cell, whose rows get one factor, and a column for each replicate.
    """
    totals, weights, factor = np.empty(margins.size), np.empty(len(cells)), np.empty(len(cells))
    for r in range(factors.shape[1]):
        totals[:] = 0.0
        for c in range(len(cells)):
            weights[c] = resamples[cells[c], r] * factors[cells[c], r]
            known = populations[cells[c], min(r, populations.shape[1] - 1)]
            for k in range(margins.column.shape[1]):
                totals[margins.column[c, k]] += known * margins.value[c, k]
        missed[r] |= calibrate(margins, weights, totals, link, factor) >= PARTLY_MET
        for c in range(len(cells)):
            factors[cells[c], r] *= factor[c]
