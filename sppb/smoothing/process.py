"""A parabola plus a Gaussian process, fitted to noisy points. docs/method.md says why the curve's log slope is one."""

import math

import numpy as np

from sppb.support.arrays import Floats
from sppb.support.jit import helper, lean_helper

# The prior: the standard deviations of the parabola's three coefficients.
LEVEL, TILT, BEND = 10.0, 1.0, 0.1
# Then four kinds of departure from it, from faint and slow to wild and local. The data weigh them.
HEIGHTS = (0.05, 0.25, 0.7, 2.0)
LENGTHS = (1.0, 0.7, 0.4, 0.25)
ODDS = (4.0, 3.0, 1.5, 0.3)
SCREENING = 2  # The kind under which points are tested for outliers.
OUTLYING = 4.0  # A point that the others predict this badly, in standard deviations, is a gap or a spike.

# The points are the columns of an array with these rows.
PLACE, OBSERVED, NOISE, SAMPLED = range(4)


@lean_helper
def _covariance(a: float, b: float, kind: int) -> float:
    parabola = LEVEL**2 + TILT**2 * (a * b) + BEND**2 * (a * b) ** 2
    return parabola + HEIGHTS[kind] ** 2 * math.exp(max(-0.5 * ((a - b) / LENGTHS[kind]) ** 2, -50.0))


@lean_helper
def _condition(points: Floats, size: int, kind: int, room: Floats, loadings: Floats, precisions: Floats) -> float:
    """With C the covariance of the first `size` points, fill in C⁻¹y and the diagonal of C⁻¹.

    Returns the log likelihood. `room` holds the Cholesky factor L, and in its last row one column of L⁻¹ at a time.
    """
    likelihood, column = 0.0, room[-1]
    for i in range(size):
        for j in range(i + 1):
            rest = _covariance(points[PLACE, i], points[PLACE, j], kind) + (points[NOISE, i] if i == j else 0.0)
            for k in range(j):
                rest -= room[i, k] * room[j, k]
            room[i, j] = math.sqrt(rest) if i == j else rest / room[j, j]
        rest = points[OBSERVED, i]
        for k in range(i):
            rest -= room[i, k] * loadings[k]
        loadings[i] = rest / room[i, i]  # So far, L⁻¹y.
        likelihood -= math.log(room[i, i]) + loadings[i] ** 2 / 2
    for j in range(size):
        loading = precision = 0.0
        for i in range(j, size):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= room[i, k] * column[k]
            column[i] = rest / room[i, i]
            loading += column[i] * loadings[i]
            precision += column[i] ** 2
        loadings[j], precisions[j] = loading, precision
    return likelihood


@lean_helper
def _drop_outliers(points: Floats, room: Floats, loadings: Floats, precisions: Floats) -> int:
    """Remove the worst-predicted point while it is outlying, up to a third of them. Returns how many are left."""
    size = points.shape[1]
    while 3 * size > 2 * points.shape[1]:
        _condition(points, size, np.int64(SCREENING), room, loadings, precisions)
        worst, largest = 0, 0.0
        for i in range(size):
            surprise = abs(loadings[i]) / math.sqrt(precisions[i])
            if surprise > largest:
                worst, largest = i, surprise
        if largest < OUTLYING:
            break
        size -= 1
        for row in range(len(points)):
            for i in range(worst, size):
                points[row, i] = points[row, i + 1]
    return size


@helper
def posterior(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The places that are no outliers, and the mean and variance there, averaged over the kinds of departure."""
    count, kinds = points.shape[1], len(ODDS)
    room, odds = np.empty((count + 1, count)), np.empty(kinds)
    loadings, precisions = np.empty((kinds, count)), np.empty((kinds, count))
    size = _drop_outliers(points, room, loadings[0], precisions[0])
    best, total = -np.inf, 0.0
    for kind in range(kinds):
        odds[kind] = _condition(points, size, kind, room, loadings[kind], precisions[kind])
        best = max(best, odds[kind])
    for kind in range(kinds):
        odds[kind] = ODDS[kind] * math.exp(odds[kind] - best)
        total += odds[kind]
    places, means, variances = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        noise, residual, variance = points[NOISE, i], 0.0, 0.0
        for kind in range(kinds):
            residual += odds[kind] / total * noise * loadings[kind, i]
        for kind in range(kinds):
            within, between = noise - noise**2 * precisions[kind, i], (noise * loadings[kind, i] - residual) ** 2
            variance += odds[kind] / total * (within + between)
        # What is sampled of a finite population is known, so that share of each residual is kept.
        means[i] = points[OBSERVED, i] - (1 - points[SAMPLED, i]) * residual
        places[i], variances[i] = points[PLACE, i], variance
    return places, means, variances
