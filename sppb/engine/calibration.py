"""Calibration of weights to totals (Deville and Särndal, 1992), by the linear or the raking method."""

import math

import numpy as np

from sppb.engine.records import Margins, Resamples
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, helper

# How a calibration ended.
MET, RAKED_INSTEAD, PARTLY_MET, FAILED = 0, 1, 2, 3

TOLERANCE = 1e-9
MOST_STEPS = 50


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
def _newton(margins: Margins, weights: Floats, totals: Floats, raking: bool, factor: Floats) -> int:
    """Find the factors by which `weights` meet `totals`: 1 + x·λ, or exp(x·λ) when raking."""
    column, value, size = margins
    matrix, gap, scale, step = np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size)
    factor[:] = 1.0
    moved = np.inf
    for _ in range(MOST_STEPS):
        matrix[:, :] = 0.0
        for j in range(size):
            gap[j], scale[j] = totals[j], abs(totals[j])
        for i in range(len(weights)):
            slope = weights[i] * (factor[i] if raking else 1.0)
            for k in range(column.shape[1]):
                share = weights[i] * factor[i] * value[i, k]
                gap[column[i, k]] -= share
                scale[column[i, k]] += abs(share)
                for m in range(k + 1):
                    matrix[column[i, k], column[i, m]] += slope * value[i, k] * value[i, m]
        met = True
        for j in range(size):
            met &= abs(gap[j]) <= TOLERANCE * scale[j]
        if met or moved < TOLERANCE:
            return MET if met else PARTLY_MET
        _solve(matrix, gap, step)
        moved = 0.0
        for i in range(len(weights)):
            if weights[i] > 0:
                change = 0.0
                for k in range(column.shape[1]):
                    change += value[i, k] * step[column[i, k]]
                factor[i] = factor[i] * math.exp(min(change, 2.0)) if raking else factor[i] + change
                moved = max(moved, abs(change))
        if not moved < np.inf:
            break
    return FAILED


@compiled
def calibrate(margins: Margins, weights: Floats, totals: Floats, raking: bool, factor: Floats) -> int:
    """Fill `factor` with positive calibration factors, and say how that ended.

    Where the linear method gives a weight that is not positive, raking takes over. Where nothing works, they are 1.
    """
    for attempt in range(1 if raking else 2):
        outcome = _newton(margins, weights, totals, raking or attempt == 1, factor)
        positive = True
        for i in range(len(factor)):
            positive &= 0 < factor[i] < np.inf
        if outcome != FAILED and positive:
            return RAKED_INSTEAD if outcome == MET and attempt == 1 else outcome
    factor[:] = 1.0
    return FAILED


@compiled
def calibrate_replicates(margins: Margins, replicates: Resamples, raking: bool) -> Ints:
    """Calibrate each resample's weights, in place, to its own pseudo-population's totals. Returns the outcomes."""
    copies, counts, weights = replicates
    outcomes = np.empty(len(counts), np.int64)
    totals, combined, factor = np.empty(margins.size), np.empty(counts.shape[1]), np.empty(counts.shape[1])
    for r in range(len(counts)):
        totals[:] = 0.0
        for i in range(len(combined)):
            combined[i] = counts[r, i] * weights[r, i]
            for k in range(margins.column.shape[1]):
                totals[margins.column[i, k]] += copies[r, i] * margins.value[i, k]
        outcomes[r] = calibrate(margins, combined, totals, raking, factor)
        for i in range(len(combined)):
            weights[r, i] *= factor[i]
    return outcomes
