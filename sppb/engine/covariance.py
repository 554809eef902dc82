"""The variances of weighted totals under a design's formula."""

from typing import NamedTuple

import numpy as np

from sppb.support.arrays import Floats, Indices, Ints
from sppb.support.jit import compiled, helper


class QuadraticForm(NamedTuple):
    """A design's variance of a total: Σ factor × square, over some sums of the last stage's unit totals.

    Those sums are the totals of the units and of the strata, at each stage. The strata's factors are negative.

    Attributes:
        weights, unit: Each row's weight, and its unit at the last stage.
        sums, multiples: For each unit, a row with the sums that it enters, and one with its multiples there.
        factors: That of each sum.
    """

    weights: Floats
    unit: Ints
    sums: Indices
    multiples: Floats
    factors: Floats


@helper
def _link(keys: Ints, first: Ints, following: Ints) -> None:
    """Chain the items of each key, from its `first` through each one's `following`, to −1."""
    for key in range(len(first)):
        first[key] = -1
    for item in range(len(keys)):
        following[item], first[keys[item]] = first[keys[item]], item


@compiled
def add_variances(
    form: QuadraticForm,
    bins: tuple[Ints, Ints, Floats, Ints],
    scores: tuple[Ints, Ints, Floats],
    variances: Floats,
    magnitudes: Floats,
) -> None:
    """Equals adding the diagonal of C V Cᵀ, for the coefficients C and the covariance V of the bins.

    Only the entries of V that some figure needs are found. The sums run up each chain of cumulative bins, and a bin's
    covariances with a chain of smaller bins come from one pass over that. `magnitudes` get the variances that the
    bins would add with no sign, by which rounding error is judged.
    """
    (rows, start, values, chains), (figure, bin_of, coefficient) = bins, scores
    weights, unit, entered, multiples, factors = form
    n_bins, n_chains = len(start) - 1, len(chains) - 1
    of_bin, next_of_bin = np.empty(n_bins, np.int64), np.empty(len(figure), np.int64)
    of_figure, next_of_figure = np.empty(len(variances), np.int64), np.empty(len(figure), np.int64)
    _link(bin_of, of_bin, next_of_bin)
    _link(figure, of_figure, next_of_figure)
    chain_of, rows_per_bin = np.empty(n_bins, np.int64), np.empty(n_chains)
    passed_for, last_used = np.empty(n_chains, np.int64), np.empty(n_chains, np.int64)
    for chain in range(n_chains):
        passed_for[chain] = last_used[chain] = -1
        for b in range(chains[chain], chains[chain + 1]):
            chain_of[b], last_used[chain] = chain, b if of_bin[b] >= 0 else last_used[chain]
        rows_per_bin[chain] = (start[chains[chain + 1]] - start[chains[chain]]) / max(
            chains[chain + 1] - chains[chain], 1
        )
    sums, owner, covariances = np.empty(len(factors)), np.empty(len(factors), np.int32), np.empty(n_bins)
    for s in range(len(owner)):
        owner[s] = -1

    for chain in range(n_chains):
        variance = magnitude = 0.0
        for b in range(chains[chain], last_used[chain] + 1):
            # 1. The bin's own variance, as its rows join the sums.
            for i in range(start[b], start[b + 1]):
                amount, u = weights[rows[i]] * (values[i] if len(values) else 1.0), unit[rows[i]]
                for j in range(entered.shape[1]):
                    s, step = entered[u, j], amount * multiples[u, j]
                    earlier = sums[s] if owner[s] == chain else 0.0
                    sums[s], owner[s], growth = earlier + step, chain, step * (2 * earlier + step)
                    variance, magnitude = variance + factors[s] * growth, magnitude + abs(factors[s]) * growth

            # 2. Its products with the other bins of each figure that it enters.
            entry = of_bin[b]
            while entry >= 0:
                f, other = figure[entry], of_figure[figure[entry]]
                magnitudes[f] += coefficient[entry] ** 2 * magnitude
                while other >= 0:
                    a, its = bin_of[other], chain_of[bin_of[other]]
                    if a == b:
                        variances[f] += coefficient[entry] * coefficient[other] * variance
                    elif rows_per_bin[its] < rows_per_bin[chain] or (
                        rows_per_bin[its] == rows_per_bin[chain] and a < b
                    ):
                        if passed_for[its] != b:
                            passed_for[its], product = b, 0.0
                            for c in range(chains[its], b if its == chain else last_used[its] + 1):
                                for i in range(start[c], start[c + 1]):
                                    u, against = unit[rows[i]], 0.0
                                    for j in range(entered.shape[1]):
                                        s = entered[u, j]
                                        against += factors[s] * multiples[u, j] * sums[s] if owner[s] == chain else 0.0
                                    product += against * weights[rows[i]] * (values[i] if len(values) else 1.0)
                                covariances[c] = product
                        variances[f] += 2 * coefficient[entry] * coefficient[other] * covariances[a]
                    other = next_of_figure[other]
                entry = next_of_bin[entry]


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
