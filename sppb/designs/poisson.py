"""Poisson sampling: every unit is selected independently."""

import math

import numpy as np

from sppb.contracts import Design
from sppb.engine.bits import new_key, uniform
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, helper, summing_helper

LARGEST_MEAN = 4.0
TERMS = 5  # Counts below this are found without a branch.
ATANH = tuple(1 / (2 * k + 1) for k in range(11, -1, -1))
EXP = tuple(1 / math.factorial(k) for k in range(10, -1, -1))


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    """Equals `flatnonzero(rng.random(len(pi)) < pi)`."""
    selected, key = np.empty(len(pi) + 1, np.int64), new_key(rng)
    size = np.uint64(0)
    for i in range(len(pi)):
        selected[size] = i
        size += np.uint64(uniform(key, i) < pi[i])
    return selected[: np.int64(size)]


@helper
def _binomial(trials: int, chance: float, level: float) -> int:
    """The binomial quantile at `level`, for a small mean."""
    term, count = math.exp(trials * math.log1p(-chance)), 0
    while level >= term > 0 and count < trials:
        level -= term
        term *= chance / (1 - chance) * (trials - count) / (count + 1)
        count += 1
    return count


@summing_helper
def _small_binomials(pi: Floats, copies: Ints, key: np.uint64, counts: Ints) -> None:
    """Equals `_binomial(copies, min(pi, 1 − pi), uniform)`, or TERMS where that or the mean is large.

    Series stand in for the logarithm and the exponential, to 1e-11, so that the loop uses vector instructions.
    """
    for i in range(len(pi)):
        chance, trials = min(pi[i], 1 - pi[i]), float(copies[i])
        shared = chance / ((2 - chance) * (1 - chance))
        ratio, odds = shared * (1 - chance), shared * (2 - chance)
        series = term = 0.0
        for k in range(len(ATANH)):
            series = series * (ratio * ratio) + ATANH[k]
        for k in range(len(EXP)):
            term = term * (-trials * ratio * series / 8) + EXP[k]
        for _ in range(4):
            term *= term
        level, count = uniform(key, i), 0
        for k in range(TERMS):
            level -= term
            count += (level >= 0) & (k < trials)
            term *= odds * (trials - k) * (1 / (k + 1))
        counts[i] = TERMS if trials * chance > LARGEST_MEAN else count


@compiled
def draw_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Equals `rng.binomial(copies, pi)`."""
    counts, key = np.empty(len(pi), np.int64), new_key(rng)
    _small_binomials(pi, copies, key, counts)
    for i in range(len(pi)):
        if counts[i] == TERMS:
            # A sum of binomials is binomial, so a large mean is drawn in pieces.
            chance, left, counts[i] = min(pi[i], 1 - pi[i]), copies[i], 0
            while left * chance > LARGEST_MEAN:
                counts[i] += _binomial(int(LARGEST_MEAN / chance), chance, rng.random())
                left -= int(LARGEST_MEAN / chance)
            counts[i] += _binomial(left, chance, uniform(key, i))
    for i in range(len(pi)):
        counts[i] = counts[i] if pi[i] <= 0.5 else copies[i] - counts[i]
    return counts


POISSON = Design(
    "poisson", draw, draw_counts=draw_counts, high_entropy=True, description="Poisson sampling: independent selections"
)
