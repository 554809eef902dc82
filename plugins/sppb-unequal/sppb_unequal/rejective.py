"""Sampford's design and conditional Poisson sampling. Both are a Poisson draw, given that it has the right size.

Repeating the draw until it has would take some fifty tries at n = 500. So a part `base` of each probability is set
aside. The copies that this part selects are a simple random sample of a binomial size. The rest is drawn first, and
kept with the chance that this size makes up the difference. That is exact, and takes about two tries.
"""

import cmath
import math

import numba
import numpy as np

from sppb_unequal.common import SETTLED, Floats, Ints, compiled

TERMS = 6  # Of each unit's binomial distribution function, that are tabled.
LEAST_TABLED = 1e-4  # A unit is tabled if it has this chance that no copy is drawn.
SERIES = 16  # Powers of p that stand for the characteristic function, where the size has a large variance.
TOLERANCE = 1e-6  # On the log odds of each inclusion probability.

# Reordering sums and products lets a loop use vector instructions.
vectorised = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@vectorised
def _binomial_table(p: Floats, copies: Ints) -> Floats:
    """`table[k, i]` is the chance of at most k copies of unit i. Units that are not tabled get zeros."""
    table, some, most, bit = np.empty((TERMS, len(p))), np.zeros(len(p)), 0, 1
    for i in range(len(p)):
        most = max(most, copies[i])
    while 2 * bit <= most:
        bit *= 2
    while bit:  # 1 − (1 − p)**copies, one bit of the exponents at a time.
        for i in range(len(p)):
            doubled = some[i] * (2 - some[i])
            some[i] = doubled + (p[i] if copies[i] & bit else 0.0) * (1 - doubled)
        bit //= 2
    for i in range(len(p)):
        trials, odds, total = float(copies[i]), p[i] / (1 - p[i]), 0.0
        tabled = 1 - some[i] >= LEAST_TABLED
        term = (1 - some[i]) * tabled
        for k in range(TERMS):
            total += term
            table[k, i] = 1.0 if tabled & (k >= trials) else total
            term *= odds * (trials - k) * (1 / (k + 1))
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
        if table[0, i] == 0:
            counts[i] = rng.binomial(copies[i], p[i])
            continue
        level, term, counts[i] = levels[i], table[0, i], 0
        while level >= term > 0 and counts[i] < copies[i]:
            level -= term
            term *= p[i] / (1 - p[i]) * (copies[i] - counts[i]) / (counts[i] + 1)
            counts[i] += 1


@vectorised
def _open(pi: Floats, copies: Ints) -> tuple[Floats, Ints, Ints, int]:
    """The probabilities and copies that are left to chance, the certain copies, and how many more to select."""
    p, free, certain, total = np.empty(len(pi)), np.empty(len(pi), np.int64), np.empty(len(pi), np.int64), 0.0
    for i in range(len(pi)):
        certain[i] = copies[i] if pi[i] > 1 - SETTLED else 0
        free[i] = copies[i] - certain[i] if pi[i] > 0 else 0
        p[i] = pi[i] if free[i] else 0.5
        total += p[i] * free[i]
    return p, free, certain, int(total + 0.5)


@vectorised
def _base(p: Floats, copies: Ints, size: int) -> float:
    """A probability to set aside, from all copies that have it, so that their number varies as much as it can."""
    mean = size / copies.sum()
    best, most = min(mean, 0.5), 0.0
    for multiple in (0.5, 0.999, 2.0, 8.0):
        base, holders = min(multiple * mean, 0.5), 0
        for i in range(len(p)):
            holders += copies[i] if p[i] >= base else 0
        if holders * base * (1 - base) > most:
            best, most = base, holders * base * (1 - base)
    return best


@compiled
def _binomial_chance(count: int, trials: int, p: float) -> float:
    """The product is taken term by term where `trials` is so large that differences of log-gammas lose their digits."""
    if not 0 <= count <= trials:
        return 0.0
    if trials < 10**7:
        falling = math.lgamma(trials + 1) - math.lgamma(trials - count + 1)
    else:
        falling = 0.0
        for k in range(count):
            falling += math.log(trials - k)
    return math.exp(falling - math.lgamma(count + 1) + count * math.log(p) + (trials - count) * math.log1p(-p))


@compiled
def _add_at_random(wanted: int, eligible: Ints, counts: Ints, rng: np.random.Generator) -> None:
    """Add to `counts` a simple random sample of the `eligible` copies that are not in it yet."""
    units, size, most = np.empty(len(counts) + 1, np.int64), 0, 0
    for i in range(len(counts)):
        units[size], most = i, max(most, eligible[i])
        size += eligible[i] > counts[i]
    while wanted:
        for level in rng.random(wanted):
            # A try points at a unit and at one of `most` slots in it, and succeeds if a free copy is there.
            place = level * size
            unit = units[int(place)]
            taken = (place - int(place)) * most < eligible[unit] - counts[unit]
            counts[unit] += taken
            wanted -= taken


@compiled
def _given_the_size(p: Floats, copies: Ints, size: int, force_one: bool, rng: np.random.Generator) -> Ints:
    """Equals `rng.binomial(copies, p)`, repeated until the sum is `size`.

    With `force_one`, each try first puts in one copy, with a chance proportional to p(1 − p).
    """
    base = _base(p, copies, size)
    rest, eligible, counts = np.empty(len(p)), np.empty(len(p), np.int64), np.empty(len(p), np.int64)
    for i in range(len(p)):
        eligible[i] = copies[i] if p[i] >= base else 0
        rest[i] = (p[i] - base) * (1 / (1 - base)) if p[i] >= base else p[i]
    table, running, total = _binomial_table(rest, copies), np.empty(len(p)), 0.0
    for i in range(len(p) * force_one):
        total += copies[i] * p[i] * (1 - p[i])
        running[i] = total
    # A binomial's largest chance falls as its trials rise, and at least this many eligible copies stay free.
    fewest = max(eligible.sum() - size, 0)
    largest = _binomial_chance(int((fewest + 1) * base), fewest, base)
    while True:
        _poisson_draw(rest, copies, table, counts, rng)
        if force_one:
            level, first = rng.random() * total, 0
            for i in range(len(p) - 1):
                first += running[i] <= level
            # The forced copy is one of the unit's at random, which the draw may have taken already.
            counts[first] += rng.random() * copies[first] >= counts[first]
        wanted, free = size, 0
        for i in range(len(p)):
            wanted -= counts[i]
            free += max(eligible[i] - counts[i], 0)
        if rng.random() * largest < _binomial_chance(wanted, free, base):
            _add_at_random(wanted, eligible, counts, rng)
            return counts


@compiled
def sampford_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """A sample's probability is proportional to its Poisson probability times Σ(1 − π) over its units.

    So one copy is put in with a chance proportional to π(1 − π), and the others are drawn independently.
    """
    p, free, certain, size = _open(pi, copies)
    if size == 0 or size == free.sum():
        return certain + free * (size > 0)
    return certain + _given_the_size(p, free, size, np.bool_(True), rng)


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


@vectorised
def _odds_gain_by_series(p: Floats, copies: Ints, size: int) -> Floats:
    """Equals `_odds_gain`, if the size's variance is large, so that only low frequencies t matter.

    With u = exp(it) − 1, a copy's factor 1 + pu is expanded in powers of u. The units then enter through Σ pʳ alone.
    """
    sums, powers = np.empty(SERIES), np.empty(len(p))
    for i in range(len(p)):
        powers[i] = copies[i]
    for r in range(SERIES):
        total = 0.0
        for i in range(len(p)):
            powers[i] *= p[i]
            total += powers[i]
        sums[r] = total
    spread = math.sqrt(sums[0] - sums[1])
    fewer, same = np.zeros(SERIES), np.zeros(SERIES)  # The coefficients of two polynomials in p.
    fewer[0] = same[0] = 0.5
    for k in range(1, 10):
        angle = 0.7 * k / spread  # Sizes that are nine standard deviations apart are taken for the same.
        turn, logarithm = complex(math.cos(angle), math.sin(angle)), 0j
        for r in range(SERIES, 0, -1):
            logarithm = (logarithm - sums[r - 1] / r) * (1 - turn)
        term = cmath.exp(logarithm - 1j * angle * size)
        for r in range(SERIES):
            same[r] += term.real
            fewer[r] += (term * turn).real
            term *= 1 - turn
    for i in range(len(p)):
        above = below = 0.0
        for r in range(SERIES):
            above, below = above * p[i] + fewer[SERIES - 1 - r], below * p[i] + same[SERIES - 1 - r]
        powers[i] = above / below
    return powers


@vectorised
def working_probabilities(pi: Floats, copies: Ints, size: int) -> Floats:
    """The Poisson probabilities that give inclusion probabilities `pi` once the size is fixed (Chen et al., 1994)."""
    p, variance = pi.copy(), 0.0
    for i in range(len(p)):
        variance += copies[i] * pi[i] * (1 - pi[i])
    for _ in range(200):
        by_series = variance >= max(50, size / 20)
        gain = _odds_gain_by_series(p, copies, size) if by_series else _odds_gain(p, copies, size)
        # With few units the plain iteration overshoots. With many, a step leaves under 1/variance of its error.
        if variance <= 5:  # Two thirds of the step, in the log odds.
            for i in range(len(p)):
                gain[i] = gain[i] ** (2 / 3) * (pi[i] * (1 - p[i]) / ((1 - pi[i]) * p[i])) ** (1 / 3)
        unsettled, allowed = 0, TOLERANCE * max(variance, 1.0)
        for i in range(len(p)):
            better = pi[i] / (pi[i] + (1 - pi[i]) * gain[i])
            unsettled += (abs(better - p[i]) >= allowed * p[i] * (1 - p[i])) & (copies[i] > 0)
            p[i] = better
        if not unsettled:
            break
    return p


@compiled
def conditional_poisson_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    p, free, certain, size = _open(pi, copies)
    if size == 0 or size == free.sum():
        return certain + free * (size > 0)
    return certain + _given_the_size(working_probabilities(p, free, size), free, size, np.bool_(False), rng)


@compiled
def sampford(pi: Floats, rng: np.random.Generator) -> Ints:
    return np.flatnonzero(sampford_counts(pi, np.ones(len(pi), np.int64), rng))


@compiled
def conditional_poisson(pi: Floats, rng: np.random.Generator) -> Ints:
    return np.flatnonzero(conditional_poisson_counts(pi, np.ones(len(pi), np.int64), rng))
