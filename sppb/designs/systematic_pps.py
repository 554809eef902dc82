"""Randomized systematic sampling with probability proportional to size (Hartley and Rao, 1962)."""

import numpy as np

from sppb.contracts import Design
from sppb.engine.bits import new_key, uniform
from sppb.engine.sums import sum_of
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, helper, summing_helper

# Brewer's joint probabilities can be told from this design's at large sampling fractions, and in tiny populations.
# There the copies are listed and drawn literally: always up to 6 for each draw, and up to 10 if they are few.
LISTED_PER_DRAW = 6
FEW, FEW_PER_DRAW = 500, 10


@helper
def _walk(order: Ints, pi: Floats, total: float, rng: np.random.Generator) -> Ints:
    """Shuffle `order`, lay its probabilities end to end, and take the items under u, u + 1, u + 2, ..."""
    key = new_key(rng)
    for i in range(len(order)):
        j = np.uint64(int(uniform(key, i) * (i + 1)))
        order[i], order[j] = order[j], order[i]
    # With a whole total, the start is kept clear of the ends by the rounding error, so that the size never varies.
    slack = min(abs(total - np.rint(total)), 1e-6) + 4e-16 * len(order) * total
    covered = slack + rng.random() * (1 - 2 * slack)
    for i in range(len(order)):
        item = order[i]
        order[np.uint64(int(covered))] = item
        covered += pi[np.uint64(item)]
    return order[: int(covered)]


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    order = np.empty(len(pi), np.int64)
    for i in range(len(pi)):
        order[i] = i
    return _walk(order, pi, sum_of(pi), rng)


@helper
def _brewer(pi: Floats, free: Ints, size: int, largest: float, heaviest: float, rng: np.random.Generator) -> None:
    """Take `size` copies out of `free` by Brewer's method (1975), given the largest π and the largest `free · π`.

    With `left` draws to go and `remaining` the probability of all free copies, a free copy is drawn with a chance
    proportional to π (remaining − π) / (remaining − left π). That is done by rejection from a uniform choice of unit.
    """
    key, tried = new_key(rng), 0
    remaining = left = float(size)
    while left > 0:
        point = uniform(key, tried) * len(pi)
        tried += 1
        unit = np.uint64(int(point))
        chance = pi[unit]
        bound = (point - int(point)) * heaviest * (remaining - largest) * (remaining - left * chance)
        if bound < free[unit] * chance * (remaining - chance) * (remaining - left * largest):
            free[unit] -= 1
            remaining -= chance
            left -= 1


@summing_helper
def _uncertain(pi: Floats, copies: Ints, free: Ints) -> tuple[float, float, float, float]:
    """Fill `free` with the copies left to chance. Returns their number, total π, largest π and largest `free · π`."""
    population = total = 0.0
    largest = heaviest = 0
    for i in range(len(pi)):
        number = 0 if pi[i] > 1 - 1e-9 else copies[i]
        free[i] = number
        population += number
        total += number * pi[i]
        # Maxima of integers use vector instructions, and positive floats are ordered like their bits.
        largest = max(largest, np.float64(pi[i] if number else 0.0).view(np.int64))
        heaviest = max(heaviest, np.float64(number * pi[i]).view(np.int64))
    return population, total, np.int64(largest).view(np.float64), np.int64(heaviest).view(np.float64)


@compiled
def draw_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Equals `draw` on the listed copies where they are few, and Brewer's method otherwise.

    Brewer's method has the same size and inclusion probabilities, and nearly the same joint probabilities.
    """
    free = np.empty(len(pi), np.int64)
    population, total, largest, heaviest = _uncertain(pi, copies, free)
    size = int(total + 0.5)
    if population > max(LISTED_PER_DRAW * size, min(FEW, FEW_PER_DRAW * size)):
        _brewer(pi, free, size, largest, heaviest, rng)
    else:
        order, listed = np.empty(int(population), np.int64), 0
        for i in range(len(pi)):
            for _ in range(free[i]):
                order[listed] = i
                listed += 1
        for unit in _walk(order, pi, total, rng):
            free[unit] -= 1
    for i in range(len(pi)):
        free[i] = copies[i] - free[i]
    return free


SYSTEMATIC_PPS = Design(
    "systematic-pps",
    draw,
    fixed_size=True,
    draw_counts=draw_counts,
    exact_counts=False,
    stand_in="Brewer's method (1975) wherever there were many copies for each draw",
    high_entropy=True,
    description="Randomized systematic sampling, with probability proportional to size",
)
