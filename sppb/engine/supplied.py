"""Sums over replicate weights, and the rank of their matrix."""

import math

from sppb.support.arrays import Floats, Indices
from sppb.support.jit import compiled, summing_helper

AT_ONCE = 4  # Columns of weights that `add_to_bins` takes.
RANK_TOLERANCE = 1e-5  # R's survey uses this, so that the rounding of published weights adds no rank.


@compiled
def add_to_bins(bins: Indices, values: Floats, a: Floats, b: Floats, c: Floats, d: Floats, totals: Floats) -> None:
    """Equals `totals[:, k] += bincount(bins, weights * values)` for four columns of weights, which share one pass.

    Empty `values` are all 1. The sums are in double precision whatever the type of the weights.
    """
    for i in range(len(bins)):
        k, value = bins[i], values[i] if len(values) else 1.0
        totals[k, 0] += a[i] * value
        totals[k, 1] += b[i] * value
        totals[k, 2] += c[i] * value
        totals[k, 3] += d[i] * value


@summing_helper
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def rank_of_rows(matrix: Floats) -> int:
    """How many rows keep some of their length once the earlier ones are projected out. It overwrites the matrix."""
    rank = 0
    for r in range(len(matrix)):
        row = matrix[r]
        length = math.sqrt(_dot(row, row))
        for k in range(rank):
            overlap = _dot(row, matrix[k])
            for i in range(len(row)):
                row[i] -= overlap * matrix[k, i]
        left = math.sqrt(_dot(row, row))
        if left > RANK_TOLERANCE * length:
            for i in range(len(row)):
                matrix[rank, i] = row[i] / left
            rank += 1
    return rank
