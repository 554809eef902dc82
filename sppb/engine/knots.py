"""The law of a resample's weight below some points round a quantile: its mean, variance and higher cumulants.

θ̂* lies at or below x when the resample's Σ w (1{y ≤ x} − p) is positive. Each unit adds its rows' expected terms to
that sum, and each copy's noise adds a variance of its own.
"""

from typing import NamedTuple

import numpy as np

from sppb.engine.bundles import KernelTable
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, summing_helper

# The rows of a table of moments. POPULATION is the variance of the pseudo-population's own count.
MEAN, VARIANCE, THIRD, FOURTH, POPULATION, DENSITY = range(6)


class Members(NamedTuple):
    """The rows of one domain, in the order of the design.

    Attributes:
        weights: Each row's expected number of copies.
        own: The variance of its weight in a resample, were it drawn by itself.
        unit_start: Where the rows of each unit begin.
        kept: 1 − π of each unit.
        coin: The variance of its number of copies, as a share of their square.
        stratum_start: Where the units of each stratum begin.
        all_kept, all_coins: The sums of those two over all the stratum's units, within the domain or not. The first is
            infinite if the stratum's size is random.
        factor: What the small-sample correction multiplies the stratum's variance by.
    """

    weights: Floats
    own: Floats
    unit_start: Ints
    kept: Floats
    coin: Floats
    stratum_start: Ints
    all_kept: Floats
    all_coins: Floats
    factor: Floats


@summing_helper
def _chances(
    point: float, centre: Floats, inverse: Floats, weights: Floats, table: KernelTable, below: Floats
) -> float:
    """Equals `below = cdf((point − centre) × inverse)`. Returns the derivative of `weights @ below` in `point`."""
    values, slope = table.values, 0.0
    cells = len(values) - 2
    per_unit = cells / (2 * table.reach)
    for i in range(len(weights)):
        place = (point - centre[i]) * inverse[i] * per_unit + cells / 2
        inside = min(max(place, 0.0), float(cells))
        cell = np.uint32(inside)
        rise = values[cell + np.uint32(1)] - values[cell]
        below[i] = values[cell] + rise * (inside - cell)
        slope += weights[i] * rise * inverse[i] * (place > 0)
    return slope * per_unit


@summing_helper
def _row_sums(
    weights: Floats, own: Floats, below: Floats, p: float, terms: Floats, noises: Floats
) -> tuple[float, float, float]:
    """Fill in each row's expected term and its noise's variance. Returns the noise's part in three cumulants."""
    third = fourth = population = 0.0
    for i in range(len(weights)):
        scatter = below[i] * (1 - below[i])
        terms[i], noises[i] = weights[i] * (below[i] - p), own[i] * scatter
        third += noises[i] * weights[i] * (1 - 2 * below[i])
        fourth += noises[i] * weights[i] * weights[i] * (1 - 6 * scatter)
        population += weights[i] * scatter
    return third, fourth, population


@summing_helper
def _by_unit(amounts: Floats, start: Ints) -> None:
    """Put each unit's total in place of the first entries."""
    for u in range(len(start) - 1):
        total = 0.0
        for i in range(start[u], start[u + 1]):
            total += amounts[i]
        amounts[u] = total


@summing_helper
def _stratum_sums(
    terms: Floats, noises: Floats, kept: Floats, coin: Floats, all_kept: float, all_coins: float
) -> tuple[float, float, float, float, float]:
    """One stratum's total, and its part in the other four moments. Its units outside the domain have terms of 0."""
    total = centre = inside = coins = coin_squares = 0.0
    for u in range(len(terms)):
        total, centre, inside = total + terms[u], centre + kept[u] * terms[u], inside + kept[u]
        coins, coin_squares = coins + coin[u] * terms[u], coin_squares + coin[u] * terms[u] * terms[u]
    centre = centre / all_kept if all_kept > 0 else 0.0
    outside = max(all_kept - inside, 0.0) if centre else 0.0
    second, third, fourth = outside * centre**2, -outside * centre**3, outside * centre**4
    for u in range(len(terms)):
        term = terms[u] - centre
        square = kept[u] * term * term
        second += square + noises[u]
        third += (square + 3 * noises[u]) * term * (2 * kept[u] - 1)
        fourth += square * term * term + noises[u] * (6 * term * term + 3 * noises[u])
    return total, second, third, fourth, coin_squares - (coins * coins / all_coins if all_coins > 0 else 0.0)


@compiled
def moments_at(
    points: Floats,
    shares: Floats,
    p: float,
    centre: Floats,
    spread: Floats,
    members: Members,
    table: KernelTable,
    mean_below: Floats,
) -> Floats:
    """A table of moments, with a column for each point. `mean_below` gets the rows' chances, averaged by `shares`."""
    size, moments = len(centre), np.zeros((6, len(points)))
    inverse, below, terms, noises = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        inverse[i], mean_below[i] = 1 / max(spread[i], 1e-150), 0.0
    for j in range(len(points)):
        moments[DENSITY, j] = _chances(points[j], centre, inverse, members.weights, table, below)
        for i in range(size):
            mean_below[i] += shares[j] * below[i]
        third, fourth, population = _row_sums(members.weights, members.own, below, p, terms, noises)
        moments[THIRD, j], moments[FOURTH, j], moments[POPULATION, j] = third, fourth, population
        if len(members.kept) < size:
            _by_unit(terms, members.unit_start)
            _by_unit(noises, members.unit_start)
        for s in range(len(members.factor)):
            a, b, factor = members.stratum_start[s], members.stratum_start[s + 1], members.factor[s]
            total, second, third, fourth, population = _stratum_sums(
                terms[a:b], noises[a:b], members.kept[a:b], members.coin[a:b], members.all_kept[s], members.all_coins[s]
            )
            moments[MEAN, j] += total
            moments[VARIANCE, j] += factor * second
            moments[THIRD, j] += factor**2 * third
            moments[FOURTH, j] += factor**3 * fourth
            moments[POPULATION, j] += population
    return moments


@summing_helper
def _shared_noise(first: Floats, second: Floats, variances: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += variances[i] * (min(first[i], second[i]) - first[i] * second[i])
    return total


@compiled
def noise_covariance(chances: Floats, variances: Floats) -> Floats:
    """The covariance that the copies' noise gives the sums of one domain, from a row of chances for each sum."""
    covariance = np.empty((len(chances), len(chances)))
    for a in range(len(chances)):
        for b in range(a + 1):
            covariance[a, b] = covariance[b, a] = _shared_noise(chances[a], chances[b], variances)
    return covariance
