"""Sums over replicate weights, and the rank of their matrix."""

import math

from sppb.support.arrays import Floats, Indices
from sppb.support.jit import compiled, summing_helper

RANK_TOLERANCE = 1e-5  # R's survey uses this, so that the rounding of published weights adds no rank.


@compiled
def add_to_bins(bins: Indices, weights: Floats, totals: Floats) -> None:
    """Equals `totals += bincount(bins, weights)`, in double precision whatever the type of the weights."""
    for i in range(len(bins)):
        totals[bins[i]] += weights[i]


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
