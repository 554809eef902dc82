"""Sums over replicate weights, and the rank of their matrix."""

import math

import numpy as np

from sppb.support.arrays import Floats, Indices, Ints
from sppb.support.jit import compiled, helper, summing_helper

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
        if rank == matrix.shape[1]:
            break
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


@helper
def _share_between_rows(replicates: Floats, main: Floats, factors: Floats) -> float:
    """The share of the variance of some rows' factors that they do not have in common.

    A factor is a replicate weight over the main one. The share is about 1 − Σ s², if the rows lie in clusters that
    hold the shares s of their weight. Where no replicate changes their weight, it is 1.
    """
    size = total = between = common = 0.0
    for i in range(len(main)):
        total += main[i]
        for r in range(len(factors)):
            size += replicates[r, i] / len(factors)
    for r in range(len(factors) if size > 0 else 0):
        in_common = 0.0
        for i in range(len(main)):
            in_common += replicates[r, i] / size
        for i in range(len(main)):
            between += factors[r] * main[i] / total * (replicates[r, i] * total / (size * main[i]) - in_common) ** 2
        common += factors[r] * (in_common - 1) ** 2
    return between / (between + common) if common > 1e-6 else 1.0


@compiled
def look_at_groups(kept: Floats, places: Ints, main: Floats, start: Ints, factors: Floats) -> Floats:
    """For each group of rows, the rank of its replicate weights and the share of their variance between its rows.

    `kept` has a row for each replicate. Group `g` is its columns `places[start[g] : start[g + 1]]`.
    `main` holds the main weights, in the order of `places`.
    """
    found = np.empty((len(start) - 1, 2))
    for g in range(len(found)):
        matrix = np.empty((len(kept), start[g + 1] - start[g]))
        for r in range(len(kept)):
            for i in range(matrix.shape[1]):
                matrix[r, i] = kept[r, places[start[g] + i]]
        found[g, 1] = _share_between_rows(matrix, main[start[g] : start[g + 1]], factors)
        found[g, 0] = rank_of_rows(matrix)
    return found


@compiled
def layers_of(rows: Ints, n_rows: int) -> Ints:
    """For each of some rows, how often it has come before."""
    seen, layers = np.empty(n_rows, np.int32), np.empty(len(rows), np.int32)
    for row in range(n_rows):
        seen[row] = 0
    for i in range(len(rows)):
        layers[i] = seen[rows[i]]
        seen[rows[i]] += 1
    return layers


@compiled
def accumulate(totals: Floats, chains: Ints) -> None:
    """Add to the totals of each bin those of the earlier ones in its chain. They are laid out as by `add_to_bins`."""
    for group in range(len(totals)):
        for chain in range(len(chains) - 1):
            for b in range(chains[chain] + 1, chains[chain + 1]):
                for r in range(AT_ONCE):
                    totals[group, b, r] += totals[group, b - 1, r]


@compiled
def add_errors(
    totals: Floats, main: Floats, scales: Floats, entries: tuple[Ints, Ints, Ints, Floats], out: Floats
) -> None:
    """Add coefficient × (total × scale − main total) to a figure's row of replicates, for each of some entries."""
    figure, bins, scale, coefficient = entries
    for group in range(len(totals)):
        for e in range(len(figure)):
            for r in range(AT_ONCE):
                scaled = totals[group, bins[e], r] * scales[group, scale[e], r]
                out[figure[e], group * AT_ONCE + r] += coefficient[e] * (scaled - main[bins[e]])
