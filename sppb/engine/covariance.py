"""Totals in bins: their covariance under one stage of a design, and their values under changed weights.

Row `i` adds its weight times `values[layer, i]` to the bin `bins[layer, i]`, in each layer. Bin 0 is not wanted.
`values` has no columns if all of them are 1.
"""

import numpy as np

from sppb.support.arrays import Bools, Floats, Indices, Ints
from sppb.support.jit import compiled, lean_helper


@lean_helper
def _add_products(sums: Floats, touched: Indices, count: int, factor: float, packed: Floats, half: Floats) -> None:
    """Add `factor` times the outer product of a sparse vector, counting each pair of bins once. `packed` is scratch."""
    for a in range(count):
        packed[a] = sums[touched[a]]
        row, scaled = half[touched[a]], factor * packed[a]
        for b in range(a):
            row[touched[b]] += scaled * packed[b]
        row[touched[a]] += scaled * packed[a] / 2


@lean_helper
def _add(sums: Floats, seen: Bools, touched: Indices, count: int, index: int, amount: float) -> int:
    """Add to one entry of a sparse vector. Returns how many of its entries are now touched."""
    if seen[index]:
        sums[index] += amount
        return count
    sums[index], seen[index], touched[count] = amount, True, index
    return count + 1


@compiled
def add_stage(
    bins: Indices,
    values: Floats,
    weights: Floats,
    unit: Ints,
    start: Ints,
    pi: Floats,
    factors: Floats,
    centred: bool,
    half: Floats,
) -> None:
    """Add a stage's covariance, in a form that gives it when added to its own transpose.

    With t a unit's totals and c = 1 − π, a stratum adds its factor times Σ c (t − m)(t − m)ᵀ. If `centred`, m is the
    mean of t weighted by c, and otherwise 0. `unit` ascends, and stratum `s` holds units `start[s]` to `start[s + 1]`.
    """
    size, row = len(half), 0
    unit_sums, unit_seen, unit_touched = np.empty(size), np.empty(size, np.bool_), np.empty(size, np.uint32)
    sums, seen, touched = np.empty(size), np.empty(size, np.bool_), np.empty(size, np.uint32)
    packed = np.empty(size)
    for k in range(size):
        unit_seen[k] = seen[k] = False
    for s in range(len(start) - 1):
        corrections, in_stratum = 0.0, np.int64(0)
        for u in range(start[s], start[s + 1]):
            correction, in_unit = 1 - pi[u], np.int64(0)
            corrections += correction
            while row < len(unit) and unit[row] == u:
                for layer in range(len(bins)):
                    index = bins[layer, row]
                    if index > 0:
                        amount = weights[row] * values[layer, row] if values.shape[1] else weights[row]
                        in_unit = _add(unit_sums, unit_seen, unit_touched, in_unit, index, amount)
                row += 1
            _add_products(unit_sums, unit_touched, in_unit, factors[s] * correction, packed, half)
            for k in range(in_unit):
                index = unit_touched[k]
                unit_seen[index] = False
                in_stratum = _add(sums, seen, touched, in_stratum, index, correction * unit_sums[index])
        if centred and corrections > 0:
            _add_products(sums, touched, in_stratum, -factors[s] / corrections, packed, half)
        for k in range(in_stratum):
            seen[touched[k]] = False


@compiled
def add_cross_products(bins: Indices, values: Floats, weights: Floats, layers: int, first: int, out: Floats) -> None:
    """Add each row's weighted products of every bin with those of the last `layers`, which begin at `first`."""
    for row in range(len(weights)):
        for other in range(len(bins) - layers, len(bins)):
            column = bins[other, row] - first
            amount = weights[row] * values[other, row] if values.shape[1] else weights[row]
            for layer in range(len(bins)):
                out[bins[layer, row], column] += amount * values[layer, row] if values.shape[1] else amount


@compiled
def add_totals(bins: Indices, values: Floats, weights: Floats, out: Floats) -> None:
    """For each row of `weights`, add the bins' totals to that row of `out`."""
    for r in range(len(weights)):
        for layer in range(len(bins)):
            for row in range(bins.shape[1]):
                out[r, bins[layer, row]] += weights[r, row] * values[layer, row] if values.shape[1] else weights[r, row]


@compiled
def count_thin(column: Ints, value: Floats, unit: Ints, pi: Floats, size: int, most: float) -> int:
    """How many of the `size` calibration totals have a chance above `most` that a resample lacks all their units."""
    absent, last, thin = np.empty(size), np.empty(size, np.int64), 0
    for k in range(size):
        absent[k], last[k] = 1.0, -1
    for row in range(len(unit)):
        for layer in range(column.shape[1]):
            k = column[row, layer]
            if absent[k] > most and last[k] != unit[row] and value[row, layer] != 0:
                absent[k], last[k] = absent[k] * (1 - pi[unit[row]]) / np.e, unit[row]
    for k in range(size):
        thin += last[k] >= 0 and absent[k] > most
    return thin
