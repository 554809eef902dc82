"""Sums over replicate weights, and the rank of their matrix."""

from typing import Any, NamedTuple

import numpy as np

from sppb.engine.sums import dot, sum_of
from sppb.support.arrays import R_MISSING, Floats, Indices, Ints
from sppb.support.jit import compiled, helper, summing_helper

AT_ONCE = 4  # Columns of weights that `add_to_bins` takes.
IN_CACHE = 2048  # So many rows of those stay in the processor's cache.
RANK_TOLERANCE = 1e-5  # R's survey uses this, so that the rounding of published weights adds no rank.


@helper
def is_blank(weight: Any) -> Any:
    return (weight - weight != 0) | (weight == R_MISSING)


@compiled
def add_to_bins(
    bins: Indices, values: Floats, columns: tuple[Floats, ...], totals: Floats, rows: Ints, kept: Floats
) -> bool:
    """Equals `totals[:, k] += bincount(bins, columns[k] * values)` and `kept[k] = columns[k][rows]`, in one pass.

    There are four columns of weights, and the rows ascend. Empty `values` are all 1, and empty `bins` sum nothing. The
    sums are in double precision whatever the type of the weights. Returns whether any weight is blank: NaN, infinite,
    or R's missing integer.
    """
    (a, b, c, d), j, has_blanks = columns, 0, False
    for first in range(0, len(a), IN_CACHE):
        for i in range(np.uint64(first), np.uint64(min(first + IN_CACHE, len(a)))):
            has_blanks |= is_blank(a[i]) | is_blank(b[i]) | is_blank(c[i]) | is_blank(d[i])
        for i in range(np.uint64(first), np.uint64(min(first + IN_CACHE, len(bins)))):
            k, value = bins[i], values[i] if len(values) else 1.0
            totals[k, 0] += a[i] * value
            totals[k, 1] += b[i] * value
            totals[k, 2] += c[i] * value
            totals[k, 3] += d[i] * value
        while j < len(rows) and rows[j] < first + IN_CACHE:
            kept[0, j], kept[1, j], kept[2, j], kept[3, j] = a[rows[j]], b[rows[j]], c[rows[j]], d[rows[j]]
            j += 1
    return has_blanks


@summing_helper
def _spread(weights: Floats, shares: Floats, total: float) -> float:
    """The weighted variance of each weight over its share, whose mean is the total."""
    spread = 0.0
    for i in range(len(weights)):
        spread += (weights[i] - total * shares[i]) ** 2 / shares[i]
    return spread


@summing_helper
def _rank(matrix: Floats) -> int:
    """By Cholesky's factor of the independent rows' products, whose diagonal is held as its reciprocal."""
    most, rank = min(len(matrix), matrix.shape[1]), 0
    factor, independent = np.empty((most, most)), np.empty(most, np.uint64)
    for r in range(len(matrix)):
        if rank == most:
            break
        left = square = dot(matrix[r], matrix[r])
        for k in range(np.uint64(rank)):
            overlap = 0.0
            for i in range(np.uint64(matrix.shape[1])):
                overlap += matrix[r, i] * matrix[independent[k], i]
            for j in range(k):
                overlap -= factor[rank, j] * factor[k, j]
            factor[rank, k] = overlap * factor[k, k]
            left -= factor[rank, k] ** 2
        if left > RANK_TOLERANCE**2 * square:
            factor[rank, rank], independent[rank], rank = left**-0.5, r, rank + 1
    return rank


@compiled
def rank_of_rows(matrix: Floats) -> int:
    """How many rows keep some of their length once the earlier ones are projected out."""
    return _rank(matrix)


@helper
def _share_between_rows(replicates: Floats, main: Floats, factors: Floats) -> float:
    """The share of the variance of some rows' factors that they do not have in common.

    A factor is a replicate weight over the main one. The share is about 1 − Σ s², if the rows lie in clusters that
    hold the shares s of their weight. Where no replicate changes their weight, it is 1.
    """
    shares, between, common = np.empty(len(main)), 0.0, 0.0
    sums, total, size = np.empty(len(factors)), sum_of(main), 0.0
    for r in range(len(factors)):
        sums[r] = sum_of(replicates[r])
        size += sums[r] / len(factors)
    for i in range(len(main)):
        shares[i] = main[i] / total
    for r in range(len(factors) if size > 0 else 0):
        between += factors[r] * _spread(replicates[r], shares, sums[r]) / size**2
        common += factors[r] * (sums[r] / size - 1) ** 2
    return between / (between + common) if common > 1e-6 else 1.0


@compiled
def look_at_groups(kept: Floats, main: Floats, start: Ints, factors: Floats) -> Floats:
    """For each group of rows, the rank of its replicate weights and the share of their variance between its rows.

    `kept` has a column for each replicate. Group `g` is its rows from `start[g]` to `start[g + 1]`, whose `main`
    weights are given too.
    """
    found = np.empty((len(start) - 1, 2))
    for g in range(len(found)):
        matrix = np.empty((len(factors), start[g + 1] - start[g]))
        for i in range(matrix.shape[1]):
            for r in range(len(factors)):
                matrix[r, i] = kept[start[g] + i, r]
        found[g, 1] = _share_between_rows(matrix, main[start[g] : start[g + 1]], factors)
        found[g, 0] = _rank(matrix)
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


class Terms(NamedTuple):
    """Figure f adds up, over its terms from `start[f]` to `start[f + 1]`, coefficient × (total × scale − main total).

    Attributes:
        totals, main: Those of each bin in each replicate, laid out as by `add_to_bins`, and under the main weights.
        scales: Some rows of factors for the replicates, laid out likewise.
        bin, scale, coefficient: Those of each term.
    """

    totals: Floats
    main: Floats
    scales: Floats
    start: Ints
    bin: Indices
    scale: Indices
    coefficient: Floats


@helper
def _fill_replicates(terms: Terms, figure: int, replicates: Floats) -> None:
    totals, main, scales, start, bins, scale, coefficient = terms
    for r in range(len(replicates)):
        replicates[r] = 0.0
    for term in range(start[figure], start[figure + 1]):
        b, s, factor, origin = bins[term], scale[term], coefficient[term], main[bins[term]]
        for group in range(len(totals)):
            for r in range(AT_ONCE):
                replicates[group * AT_ONCE + r] += factor * (totals[group, b, r] * scales[group, s, r] - origin)


@compiled
def replicates_of(terms: Terms, figures: Ints) -> Floats:
    """A row for each of some figures."""
    found = np.empty((len(figures), len(terms.totals) * AT_ONCE))
    for k in range(len(figures)):
        _fill_replicates(terms, figures[k], found[k])
    return found


@summing_helper
def _sum_of_squares(errors: Floats, factors: Floats, centre: float) -> tuple[float, float]:
    """Σ factor × (error − centre)² over the errors that are known, and how many those are."""
    total = known = 0.0
    for r in range(len(factors)):
        square = factors[r] * (errors[r] - centre) ** 2
        total, known = total + (square if square == square else 0.0), known + (square == square)
    return total, known


@compiled
def variances_of(terms: Terms, figures: Ints, factors: Floats, about_mean: bool) -> Floats:
    """Equals the squares of `Variance.standard_errors(replicates_of(terms, figures))`, without holding those."""
    variances, errors = np.empty(len(figures)), np.empty(len(terms.totals) * AT_ONCE)
    for k in range(len(figures)):
        _fill_replicates(terms, figures[k], errors)
        total = counted = 0.0
        for r in range(len(factors) if about_mean else 0):
            if factors[r] > 0 and errors[r] == errors[r]:
                total, counted = total + errors[r], counted + 1
        squares, known = _sum_of_squares(errors, factors, total / counted if counted else 0.0)
        variances[k] = squares * len(factors) / known if known else 0.0
    return variances
