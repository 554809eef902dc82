"""Randomized systematic sampling with probability proportional to size (Hartley and Rao, 1962)."""

import numpy as np

from sppb.arrays import Floats, Ints
from sppb.contracts import Design
from sppb.jit import compiled, helper

# Up to this many copies are listed and drawn literally. docs/method.md gives the reason.
LISTED_AT_MOST = 500
LISTED_PER_DRAW = 10


@helper
def _walk(order: Ints, pi: Floats, rng: np.random.Generator) -> Ints:
    """Shuffle `order`, lay its probabilities end to end, and take the items under u, u + 1, u + 2, ..."""
    total = 0.0
    for i in range(len(order)):
        j = np.uint64(rng.random() * (i + 1))
        order[i], order[j] = order[j], order[i]
        total += pi[np.uint64(order[j])]
    # With a whole total, the start is kept clear of the ends by the rounding error, so that the size never varies.
    slack = min(abs(total - np.rint(total)), 1e-6) + 1e-15 * len(order) * total**0.5
    point = slack + rng.random() * (1 - 2 * slack)
    covered = 0.0
    size = 0
    for i in range(len(order)):
        item = order[i]
        covered += pi[np.uint64(item)]
        order[size] = item
        size += covered > point + size
    return order[:size]


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    order = np.empty(len(pi), np.int64)
    for i in range(len(pi)):
        order[i] = i
    return _walk(order, pi, rng)


@helper
def _brewer(pi: Floats, copies: Ints, size: int, counts: Ints, rng: np.random.Generator) -> None:
    """Add `size` draws of Brewer's method (1975) among the copies with 0 < π < 1 to `counts`.

    With `left` draws to go and `mass` the probability of all free copies, a free copy is drawn with a chance
    proportional to π (mass − π) / (mass − left π). That is done by rejection from a uniform choice of unit.
    """
    largest = 0.0
    heaviest = 0.0
    for i in range(len(pi)):
        free = copies[i] - counts[i]
        largest = max(largest, pi[i] if free else 0.0)
        heaviest = max(heaviest, pi[i] * free)
    mass = float(size)
    left = size
    while left > 0:
        point = rng.random() * len(pi)
        whole = int(point)
        unit = np.uint64(whole)
        chance = pi[unit]
        bound = heaviest * (mass - largest) * (mass - left * chance)
        free_mass = (copies[unit] - counts[unit]) * chance
        found = (point - whole) * bound < free_mass * (mass - chance) * (mass - left * largest)
        counts[unit] += found
        mass -= chance * found
        left -= found


@compiled
def draw_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Equals `draw` on the listed copies where they are few, and Brewer's method otherwise.

    Brewer's method has the same size and inclusion probabilities, and nearly the same joint probabilities.
    """
    counts = np.empty(len(pi), np.int64)
    population = 0.0
    total = 0.0
    for i in range(len(pi)):
        certain = pi[i] > 1 - 1e-9
        counts[i] = copies[i] if certain else 0
        population += 0 if certain else copies[i]
        total += 0.0 if certain else copies[i] * pi[i]
    size = int(total + 0.5)
    if population > min(LISTED_AT_MOST, LISTED_PER_DRAW * size):
        _brewer(pi, copies, size, counts, rng)
        return counts
    order = np.empty(int(population), np.int64)
    listed = 0
    for i in range(len(pi)):
        for _ in range(copies[i] - counts[i]):
            order[listed] = i
            listed += 1
    for unit in _walk(order, pi, rng):
        counts[unit] += 1
    return counts


SYSTEMATIC_PPS = Design(
    "systematic-pps",
    draw,
    fixed_size=True,
    draw_counts=draw_counts,
    exact_counts=False,
    description="Randomized systematic sampling, with probability proportional to size",
)
