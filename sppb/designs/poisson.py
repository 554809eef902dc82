"""Poisson sampling: every unit is selected independently."""

import math

import numpy as np

from sppb.arrays import Floats, Ints
from sppb.contracts import Design
from sppb.jit import compiled, helper

LARGEST_MEAN = 16.0


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    """Equals `flatnonzero(rng.random(len(pi)) < pi)`."""
    selected = np.empty(len(pi) + 1, np.int64)
    size = 0
    for i in range(len(pi)):
        selected[size] = i
        size += rng.random() < pi[i]
    return selected[:size]


@helper
def _binomial(trials: int, chance: float, uniform: float) -> int:
    """The binomial quantile at `uniform`, for a small mean and a chance below 1.

    The first three steps have no branches, because a mean near 1 makes them unpredictable.
    """
    odds = chance / (1 - chance)
    none = math.exp(trials * math.log1p(-chance))
    one = none * odds * trials
    term = one * odds * (trials - 1) / 2
    count = int(uniform >= none) + int(uniform >= none + one)
    uniform -= none + one + term
    while uniform >= 0 and term > 0:
        term *= odds * (trials - count) / (count + 1)
        uniform -= term
        count += 1
    return min(count, trials)


@compiled
def draw_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Equals `rng.binomial(copies, pi)`."""
    counts = np.empty(len(pi), np.int64)
    for i in range(len(pi)):
        chance = min(pi[i], 1 - pi[i])
        left = copies[i]
        count = 0
        # A sum of binomials is binomial, so a large mean is drawn in pieces whose first term cannot underflow.
        while left * chance > LARGEST_MEAN:
            piece = int(LARGEST_MEAN / chance)
            count += _binomial(piece, chance, rng.random())
            left -= piece
        count += _binomial(left, chance, rng.random())
        counts[i] = count if pi[i] <= 0.5 else copies[i] - count
    return counts


POISSON = Design("poisson", draw, draw_counts=draw_counts, description="Poisson sampling: independent selections")
