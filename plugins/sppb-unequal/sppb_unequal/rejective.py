"""Sampford's design and conditional Poisson sampling. Both repeat a Poisson draw until it has the right size.

That takes about √(2π Σ p(1 − p)) tries: some fifty at n = 500.
"""

import math

import numba
import numpy as np

from sppb_unequal.common import SETTLED, Floats, Ints, compiled

TERMS = 6  # Of each unit's binomial distribution function, that are tabled.
LARGEST_MEAN = 8.0
TOLERANCE = 1e-6  # On the log odds of each inclusion probability.

# Reordering sums and products lets a loop use vector instructions.
vectorised = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@compiled
def _binomial_table(p: Floats, copies: Ints) -> Floats:
    """`table[k, i]` is the chance of at most k copies of unit i. Units of a large mean get zeros."""
    table = np.zeros((TERMS, len(p)))
    for i in range(len(p)):
        if copies[i] * p[i] <= LARGEST_MEAN:
            term, total, odds = (1 - p[i]) ** copies[i], 0.0, p[i] / (1 - p[i])
            for k in range(TERMS):
                total += term
                table[k, i] = 1.0 if k >= copies[i] else total
                term *= odds * (copies[i] - k) / (k + 1)
    return table


@compiled
def _poisson_draw(p: Floats, copies: Ints, table: Floats, counts: Ints, rng: np.random.Generator) -> None:
    """Equals `counts[:] = rng.binomial(copies, p)`."""
    levels = rng.random(len(p))
    for i in range(len(p)):
        count = 0
        for k in range(TERMS):
            count += levels[i] >= table[k, i]
        counts[i] = count
    for i in range(len(p)):
        if counts[i] < TERMS:
            continue
        if copies[i] * p[i] > LARGEST_MEAN:
            counts[i] = rng.binomial(copies[i], p[i])
            continue
        level, term, counts[i] = levels[i], (1 - p[i]) ** copies[i], 0
        while level >= term > 0 and counts[i] < copies[i]:
            level -= term
            term *= p[i] / (1 - p[i]) * (copies[i] - counts[i]) / (counts[i] + 1)
            counts[i] += 1


@compiled
def _open(pi: Floats, copies: Ints) -> tuple[Floats, Ints, Ints, int]:
    """The probabilities and copies that are left to chance, the certain copies, and how many more to select."""
    certain, free = np.where(pi > 1 - SETTLED, copies, 0), np.where((pi > 1 - SETTLED) | (pi <= 0), 0, copies)
    p = np.where(free > 0, pi, 0.5)
    return p, free, certain, int((p * free).sum() + 0.5)


@compiled
def sampford_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """A sample's probability is proportional to its Poisson probability times Σ(1 − π) over its units.

    So one copy is put in with a chance proportional to π(1 − π), and the others are drawn independently.
    """
    p, free, certain, size = _open(pi, copies)
    if size == 0 or size == free.sum():
        return certain + free * (size > 0)
    table, chances, counts = _binomial_table(p, free), np.cumsum(free * p * (1 - p)), np.empty(len(p), np.int64)
    while True:
        first = np.searchsorted(chances, rng.random() * chances[-1], side="right")
        _poisson_draw(p, free, table, counts, rng)
        counts[first] = 1 + rng.binomial(free[first] - 1, p[first])
        if counts.sum() == size:
            return certain + counts


@vectorised
def _power_product(real: Floats, imaginary: Floats, copies: Ints) -> complex:
    """Equals `prod((real + 1j * imaginary) ** copies)`, one bit of the exponents at a time."""
    product, bit = 1.0 + 0.0j, 1
    while 2 * bit <= copies.max():
        bit *= 2
    x, y = np.ones(len(real)), np.zeros(len(real))
    while bit:
        for i in range(len(real)):
            a, b = x[i] * x[i] - y[i] * y[i], 2 * x[i] * y[i]
            c, d = (real[i], imaginary[i]) if copies[i] & bit else (1.0, 0.0)
            x[i], y[i] = a * c - b * d, a * d + b * c
        bit //= 2
    for i in range(len(real)):
        product *= complex(x[i], y[i])
    return product


@vectorised
def _odds_gain(p: Floats, copies: Ints, size: int) -> Floats:
    """The factor by which fixing the size multiplies each copy's odds: P(others = size − 1) / P(others = size).

    Both come from inverting the size's characteristic function, which vanishes after about ten frequencies.
    """
    spread = math.sqrt((copies * p * (1 - p)).sum())
    period = 2 * int(min(4 * spread + 8, copies.sum() / 2 + 1)) + 1  # Odd, so that no factor below is 0.
    fewer, same = np.full(len(p), 0.5), np.full(len(p), 0.5)
    for k in range(1, period // 2 + 1):
        angle = 2 * math.pi * k / period
        turn = complex(math.cos(angle), math.sin(angle))
        real, imaginary = 1 + p * (turn.real - 1), p * turn.imag
        at_size = _power_product(real, imaginary, copies) * complex(math.cos(angle * size), -math.sin(angle * size))
        below = at_size * turn
        for i in range(len(p)):
            inverse = 1 / (real[i] * real[i] + imaginary[i] * imaginary[i])
            same[i] += (at_size.real * real[i] + at_size.imag * imaginary[i]) * inverse
            fewer[i] += (below.real * real[i] + below.imag * imaginary[i]) * inverse
        if spread > 3 and abs(at_size) < 1e-9:
            break
    return np.where(copies > 0, np.maximum(fewer, 1e-14) / np.maximum(same, 1e-14), 1.0)


@compiled
def working_probabilities(pi: Floats, copies: Ints, size: int) -> Floats:
    """The Poisson probabilities that give inclusion probabilities `pi` once the size is fixed (Chen et al., 1994)."""
    wanted, variance = pi / (1 - pi), (copies * pi * (1 - pi)).sum()
    odds = wanted.copy()
    for _ in range(200):
        step = wanted / (odds * _odds_gain(odds / (1 + odds), copies, size))
        # With few units the plain iteration overshoots. With many, a step leaves under 1/variance of its error.
        odds *= step if variance > 5 else step ** (2 / 3)
        if np.abs(step - 1).max() < TOLERANCE * max(variance, 1.0):
            break
    return odds / (1 + odds)


@compiled
def conditional_poisson_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    p, free, certain, size = _open(pi, copies)
    if size == 0 or size == free.sum():
        return certain + free * (size > 0)
    p = working_probabilities(p, free, size)
    table, counts = _binomial_table(p, free), np.empty(len(p), np.int64)
    while True:
        _poisson_draw(p, free, table, counts, rng)
        if counts.sum() == size:
            return certain + counts


@compiled
def sampford(pi: Floats, rng: np.random.Generator) -> Ints:
    return np.flatnonzero(sampford_counts(pi, np.ones(len(pi), np.int64), rng))


@compiled
def conditional_poisson(pi: Floats, rng: np.random.Generator) -> Ints:
    return np.flatnonzero(conditional_poisson_counts(pi, np.ones(len(pi), np.int64), rng))
