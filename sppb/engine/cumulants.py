"""How a resample's weight below a point varies, and how the pseudo-population's count there does."""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.census import Totals
from sppb.support.arrays import Floats
from sppb.support.jit import inlined_helper, summing_helper


class Plan(NamedTuple):
    """What one sample's weights say of its resamples, whatever the bandwidth.

    Attributes:
        fixed: The design has a fixed size.
        lattice: Its weights are also equal, so that θ̂* is a given order statistic of the resample.
        totals: The totals of 1, w, w² and w³.
        fraction: The mean inclusion probability.
        completion: The variance that completing the pseudo-population gives a unit's copies, on average.
        heavy: The total of w⁴ over that of w³: the weight of the units that set the tails.
        uncertain: The number of units that were selected by chance.
        effective: Kish's effective number of them, with their parts in the variance as weights.
    """

    fixed: bool
    lattice: bool
    totals: Totals
    fraction: float
    completion: float
    heavy: float
    uncertain: float
    effective: float


@summing_helper
def make_plan(weights: Floats, fixed: bool, lattice: bool) -> Plan:
    population = squares = cubes = fourths = fraction = completion = uncertain = 0.0
    for i in range(len(weights)):
        weight = weights[i]
        population, squares, cubes = population + weight, squares + weight * weight, cubes + weight * weight * weight
        fourths, uncertain = fourths + (weight * weight) ** 2, uncertain + (weight > 1)
        extra = weight - np.floor(weight)
        fraction, completion = fraction + 1 / weight, completion + extra * (1 - extra)
    units = float(len(weights))
    totals, effective = (
        (units, population, squares, cubes),
        (squares - population) ** 2 / (fourths - 2 * cubes + squares),
    )
    return Plan(fixed, lattice, totals, fraction / units, completion / units, fourths / cubes, uncertain, effective)


@inlined_helper
def is_whole(number: float) -> bool:
    return abs(number - np.rint(number)) <= 1e-13 * number


@inlined_helper
def systematic_saving(plan: Plan, below: Totals) -> float:
    """What Hájek's variance takes off for a fixed size because the probabilities differ on the two sides of a point.

    Systematic sampling saves from none to 60% of that, so 30% is allowed for.
    """
    units, population = plan.totals[:2]
    return (below[0] - below[1] * units / population) ** 2 / (units * (1 - plan.fraction)) if plan.fixed else 0.0


@inlined_helper
def cumulants(plan: Plan, p: float, below: Totals) -> tuple[float, float, float]:
    """The second, third and fourth cumulants of the resample's Σ w (1{y ≤ x} − p), given the totals below x.

    They are Poisson sampling's, centred as Hájek's are if the size is fixed.
    """
    (n0, n1, n2, n3), (b0, b1, b2, b3) = plan.totals, below
    centre = ((b1 - p * n1) - (b0 - p * n0)) / (n0 * (1 - plan.fraction)) if plan.fixed else 0.0
    second, third = 1 - 2 * p, 1 - 3 * p + 3 * p * p  # E z² = second·G + p², and E z³ = third·G − p³.
    variance = second * (b2 - b1) + p * p * (n2 - n1) - centre * centre * n0 * (1 - plan.fraction)
    if plan.fixed:
        variance = (variance + 0.7 * systematic_saving(plan, below)) * (1 + 1 / n1)
    skew = (
        third * (b3 - 3 * b2 + 2 * b1)
        - p * p * p * (n3 - 3 * n2 + 2 * n1)
        - 3 * centre * (second * (b2 - 3 * b1 + 2 * b0) + p * p * (n2 - 3 * n1 + 2 * n0))
        + 3 * centre * centre * (b1 - p * n1 + (2 * plan.fraction - 3) * (b0 - p * n0))
        - centre * centre * centre * n0 * (1 - plan.fraction) * (1 - 2 * plan.fraction)
    )
    # The fourth is a small correction, so all units are given the inclusion probability of the heavy ones.
    z1, z2, z3 = b1 - p * n1, second * b2 + p * p * n2, third * b3 - p * p * p * n3
    z4 = (second * (1 - 2 * p + 2 * p * p) * b3 + p * p * p * p * n3) * plan.heavy
    squares = z2 + centre * (centre * n0 - 2 * z1)
    fourths = z4 + centre * (centre * (6 * z2 + centre * (centre * n0 - 4 * z1)) - 4 * z3)
    pi = 1 / plan.heavy
    tails = (1 - 6 * pi * (1 - pi)) * fourths - (3 * ((1 - 2 * pi) * squares) ** 2 / n0 if plan.fixed else 0.0)
    return variance, skew, (1 - pi) * tails


@inlined_helper
def normal_score(plan: Plan, p: float, below: Totals) -> float:
    """The normal score of the chance that θ̂* has at most the rank that x has on average, by Cornish and Fisher."""
    variance, skew, tails = cumulants(plan, p, below)
    rank = below[1] - p * plan.totals[1]
    if plan.lattice:
        weight, place = plan.totals[1] / plan.totals[0], p * plan.totals[0]
        variance -= weight * weight / 12  # Sheppard's correction.
        if is_whole(place):
            variance -= weight * (weight - 1) / 4  # The midpoint of two order statistics varies less than either.
        else:
            rank -= weight * (np.ceil(place) - 0.5 - place)
    inverse = 1 / math.sqrt(max(variance, 1e-9))
    z, skewness = rank * inverse, skew * inverse * inverse * inverse
    kurtosis = tails * (inverse * inverse) ** 2
    kurtosis /= 1 + abs(kurtosis) * z * z * (1 / 8)  # Far out, the series would otherwise turn back.
    second_order = skewness * skewness * (4 * z * z - 7) * (1 / 36) - kurtosis * (z * z - 3) * (1 / 24)
    return z + skewness * (z * z - 1) * (1 / 6) + z * second_order


@inlined_helper
def count_variance(plan: Plan, p: float, below: Totals, squared: tuple[float, float]) -> float:
    """The variance of the number of copies below a point, less p·N*: from their noise and from the completion."""
    units = plan.totals[0]
    completion = squared[0] - 2 * p * below[0] + p * p * units
    if plan.fixed:
        completion -= (below[0] - p * units) ** 2 / units
    return below[1] - squared[1] + plan.completion * completion
