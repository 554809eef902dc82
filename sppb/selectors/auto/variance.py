"""The variance of the distribution function, steadied by a model of how it changes from level to level.

Its size at a level F is taken relative to F(1 − F), so that it is 1/n everywhere under simple random sampling.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.contracts import Problem
from sppb.smoothing.normal import normal_score
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.jit import compiled, lean_helper

GRID = np.linspace(-2.0, 2.0, 17)  # The normal scores at which every quantile of a domain looks.
NEARBY = 5  # It looks at this many more round itself, placed by the kernel.
FADING = 0.18  # Under a normal model, what the design adds or saves fades as exp(−0.18 z²) into the tails.
POOLING = 5.0  # The levels pooled lie within this many normal scores, over the root of the degrees of freedom.
WIDEST = 1.2
TRUSTED = 3.0  # The pooled variance stays within this many standard deviations of the one found nearby.
LEAST_CORRELATION = 0.02


class Spread(NamedTuple):
    """How a domain's weight is spread over the first-stage units.

    Attributes:
        simple: The relative variance that its weights would give if its rows were independent.
        rows: Satterthwaite's degrees of freedom if they were.
        df: His degrees of freedom, with the rows of a cluster as alike as the variance suggests.
        leverage: The factor by which the variance is too low, because a large cluster hides its own residual.
        largest: The largest cluster's share of the weight.
        runner_up: The second largest's.
        units: How many units it reaches.
    """

    simple: float
    rows: float
    df: float
    leverage: float
    largest: float
    runner_up: float
    units: float


@compiled
def _spread(
    weights: Floats, rows: Ints, unit: Ints, start: Ints, pi: Floats, units_per_weight: float, relative: float
) -> tuple[float, float, float, float, float, float, float]:
    """The fields of `Spread`, given the mean relative variance. Without `unit`, each row is taken as one."""
    total = simple = fourth = 0.0
    for i in range(len(weights)):
        total += weights[i]
    shares, squares = np.empty(len(pi)), np.empty(len(pi))
    for c in range(len(pi)):
        shares[c] = squares[c] = 0.0
    for i in range(len(weights)):
        share = weights[i] / total
        square = share * max(share - 1 / (total * units_per_weight), 0.0)
        simple, fourth = simple + square, fourth + square * square
        if len(unit):
            shares[unit[rows[i]]] += share
            squares[unit[rows[i]]] += square
    as_rows = simple * simple / fourth if fourth > 0 else np.inf
    most = largest = runner_up = reached = 0.0
    for c in range(len(pi)):
        most += (1 - pi[c]) * max(shares[c] ** 2 - squares[c], 0.0)
        if pi[c] < 1 and shares[c] > 0:
            reached, runner_up, largest = reached + 1, max(runner_up, min(largest, shares[c])), max(largest, shares[c])
    correlation = min(max((relative - simple) / most, LEAST_CORRELATION), 1.0) if most > 0 else 0.0
    expected = noise = leverage = 0.0
    for s in range(len(start) - 1):
        first = second = 0.0
        for c in range(start[s], start[s + 1]):
            part = squares[c] + (1 - pi[c]) * correlation * max(shares[c] ** 2 - squares[c], 0.0)
            first, second, leverage = first + part, second + part * part, leverage + part * shares[c] * (1 - pi[c])
        size = max(start[s + 1] - start[s], 2)
        expected, noise = expected + first, noise + (second * size * (size - 2) + first * first) / (size - 1) ** 2
    if not noise > 0:
        return simple, as_rows, as_rows, 1.0, 0.0, 0.0, float(len(weights))
    hidden = (1 - 1 / max(reached, 2.0)) / max(1 - leverage / expected, 0.25)
    return simple, as_rows, expected * expected / noise, max(hidden, 1.0), largest, runner_up, reached


def spread_of(problem: Problem, relative: float, design_df: float) -> Spread:
    sampling, none = problem.sampling, np.empty(0, np.int64)
    assert sampling is not None
    unit, start, pi = (sampling.unit, sampling.start, sampling.pi) if sampling.clustered else (none, none, np.empty(0))
    weights, per_weight = read_only(problem.weights), float(sampling.units_per_weight)
    spread = Spread(*_spread(weights, problem.rows, unit, start, read_only(pi), per_weight, relative))
    return spread._replace(df=max(min(spread.df, design_df), 1.0))


@lean_helper
def _level(cumulative: Floats, cut: int) -> float:
    return cumulative[cut - 1] / cumulative[-1]


@lean_helper
def _relative(cumulative: Floats, cut: int, variance: float) -> float:
    level = _level(cumulative, cut)
    return variance / (level * (1 - level)) if 0 < level < 1 else 0.0


@compiled
def central_variance(cumulative: Floats, cuts: Ints, variances: Floats) -> tuple[float, float]:
    """The mean relative variance over the grid, and the mean there of exp(−0.18 z²)."""
    total = fading = mass = 0.0
    for k in range(1 + NEARBY, len(cuts)):
        score = normal_score(_level(cumulative, cuts[k]))
        weight = math.exp(-score * score / 4)
        total += weight * _relative(cumulative, cuts[k], variances[k])
        fading, mass = fading + weight * math.exp(-FADING * score * score), mass + weight
    return total / mass, fading / mass


@lean_helper
def _modelled(score: float, simple: float, mean: float, mean_fading: float) -> float:
    """The relative variance that the design is expected to have at a normal score."""
    strength = math.exp(-FADING * score * score) / mean_fading
    return simple + (mean - simple) * strength if mean >= simple else simple * (mean / simple) ** strength


@compiled
def steadied(
    cumulative: Floats,
    cuts: Ints,
    variances: Floats,
    p: float,
    simple: float,
    rows: float,
    df: float,
    mean: float,
    mean_fading: float,
) -> tuple[float, float]:
    """The relative variance at p, and by what factor those nearby differ, beyond what chance allows."""
    nearby, lowest, highest = 0.0, np.inf, 0.0
    for k in range(1, 1 + NEARBY):
        found = _relative(cumulative, cuts[k], variances[k])
        nearby, lowest, highest = nearby + found / NEARBY, min(lowest, found), max(highest, found)
    if not (mean > 0 and simple > 0):
        return nearby, 1.0
    # Few clusters make the variance noisy everywhere, and few rows in a tail.
    noise = math.sqrt(2 / df + (1 - 2 * p) ** 2 / (rows * p * (1 - p)))
    here, width = normal_score(p), min(POOLING * noise / math.sqrt(2), WIDEST)
    total = mass = 0.0
    for k in range(1, len(cuts)):
        score = normal_score(_level(cumulative, cuts[k]))
        weight = math.exp(-min(((score - here) / width) ** 2 / 2, 200.0) - score * score / 4)
        expected = max(_modelled(score, simple, mean, mean_fading), 1e-300)
        total, mass = total + weight * _relative(cumulative, cuts[k], variances[k]) / expected, mass + weight
    pooled, slack = total / mass * _modelled(here, simple, mean, mean_fading), math.exp(min(TRUSTED * noise, 20.0))
    return min(max(pooled, nearby / slack), nearby * slack), highest / (lowest * slack) if highest > 0 else 1.0
