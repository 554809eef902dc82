"""Simple random sampling without replacement."""

import numpy as np

from sppb.arrays import Floats, Ints
from sppb.contracts import Design
from sppb.jit import compiled


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    """Equals the first `sum(pi)` positions of a random permutation."""
    units = len(pi)
    size = int(pi[0] * units + 0.5) if units else 0
    order = np.empty(units, np.int64)
    for i in range(units):
        order[i] = i
    # Shuffling the smaller side is enough: the other side is what remains.
    shuffled = min(size, units - size)
    for i in range(shuffled):
        j = np.uint64(i + int(rng.random() * (units - i)))
        order[i], order[j] = order[j], order[i]
    return order[:size] if shuffled == size else order[shuffled:]


@compiled
def draw_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Equals a multivariate hypergeometric draw.

    Each try points at a random unit and at one of `most` slots in it, and succeeds if that slot holds a copy that is
    still free. The units of a pseudo-population have nearly equal numbers of copies, so most tries succeed.
    """
    units = len(copies)
    counts = np.empty(units, np.int64)
    population = 0.0
    most = 0
    for i in range(units):
        counts[i] = 0
        most = max(most, copies[i])
    for i in range(units):
        population += copies[i]
    size = int(pi[0] * population + 0.5) if units else 0
    leave_out = size > population / 2
    wanted = int(population) - size if leave_out else size
    while wanted > 0:
        point = rng.random() * units
        whole = int(point)
        unit = np.uint64(whole)
        found = (point - whole) * most < copies[unit] - counts[unit]
        counts[unit] += found
        wanted -= found
    if leave_out:
        for i in range(units):
            counts[i] = copies[i] - counts[i]
    return counts


SRSWOR = Design(
    "srswor",
    draw,
    fixed_size=True,
    draw_counts=draw_counts,
    equal_probabilities=True,
    description="Simple random sampling without replacement",
)
