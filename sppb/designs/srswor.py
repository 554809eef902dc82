"""Simple random sampling without replacement."""

import numpy as np

from sppb.contracts import Design
from sppb.engine.bits import new_key, uniform
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled

BATCH = 256


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    """Equals the first `sum(pi)` positions of a random permutation."""
    units, key = len(pi), new_key(rng)
    size = int(pi[0] * units + 0.5) if units else 0
    order = np.empty(units, np.int64)
    for i in range(units):
        order[i] = i
    # Shuffling the smaller side is enough: the other side is what remains.
    shuffled = min(size, units - size)
    for i in range(shuffled):
        j = np.uint64(i + int(uniform(key, i) * (units - i)))
        order[i], order[j] = order[j], order[i]
    return order[:size] if shuffled == size else order[shuffled:]


@compiled
def draw_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Equals a multivariate hypergeometric draw.

    Each try points at a random unit and at one of `most` slots in it, and succeeds if that slot holds a copy that is
    still free. The units of a pseudo-population have nearly equal numbers of copies, so most tries succeed.
    """
    units, key = len(copies), new_key(rng)
    room = np.empty(units + 2 * BATCH, np.int64)
    free, unit, slot = room[:units], room[units : units + BATCH], room[units + BATCH :]
    most = population = 0
    for i in range(units):
        free[i] = copies[i]
        most = max(most, copies[i])
        population += copies[i]
    size = int(pi[0] * population + 0.5) if units else 0
    leave_out = 2 * size > population
    wanted = population - size if leave_out else size
    tried = 0
    while wanted > 0:
        tries = min(wanted, BATCH)
        for k in range(tries):
            point = uniform(key, tried + k) * units
            unit[k] = int(point)
            slot[k] = int((point - int(point)) * most)
        for k in range(tries):
            left = free[np.uint64(unit[k])]
            free[np.uint64(unit[k])] = left - (slot[k] < left)
            wanted -= slot[k] < left
        tried += tries
    if not leave_out:
        for i in range(units):
            free[i] = copies[i] - free[i]
    return free


SRSWOR = Design(
    "srswor",
    draw,
    fixed_size=True,
    draw_counts=draw_counts,
    equal_probabilities=True,
    high_entropy=True,
    description="Simple random sampling without replacement",
)
