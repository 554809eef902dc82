"""The cube method (Deville and Tillé, 2004), by the fast flight of Chauvet and Tillé (2006).

A few units at a time move their probabilities at random, in a direction that changes no estimated total, until one of
them reaches 0 or 1. When no such direction is left, the last total is given up. The sample's size is never given up.
"""

import numpy as np

from sppb_balanced.common import DECIDED, Floats, Ints, compiled


@compiled
def _neutral_direction(terms: Floats, direction: Floats) -> bool:
    """Fill in a direction with `terms @ direction = 0`, if there is one. The elimination overwrites `terms`."""
    totals, units = terms.shape
    for unit in range(units):
        pivot, largest = -1, 1e-10
        for row in range(unit, totals):
            if abs(terms[row, unit]) > largest:
                pivot, largest = row, abs(terms[row, unit])
        if pivot < 0:  # This unit's terms are a combination of those before it.
            for k in range(units):
                direction[k] = -terms[k, unit] if k < unit else 1.0 * (k == unit)
            return True
        divisor = terms[pivot, unit]
        for k in range(unit, units):
            terms[pivot, k], terms[unit, k] = terms[unit, k], terms[pivot, k] / divisor
        for row in range(totals):
            factor = terms[row, unit] * (row != unit)
            for k in range(unit, units):
                terms[row, k] -= factor * terms[unit, k]
    return False


@compiled
def _move(chances: Floats, units: Ints, direction: Floats, rng: np.random.Generator) -> None:
    """Go forwards or back as far as is possible, with the odds that keep each probability's expectation."""
    forwards = back = np.inf
    for k, unit in enumerate(units):
        if direction[k] != 0:
            up, down = (1 - chances[unit]) / abs(direction[k]), chances[unit] / abs(direction[k])
            forwards, back = (
                min(forwards, up if direction[k] > 0 else down),
                min(back, down if direction[k] > 0 else up),
            )
    step = forwards if rng.random() * (forwards + back) < back else -back
    for k, unit in enumerate(units):
        chances[unit] += step * direction[k]


@compiled
def draw(pi: Floats, columns: Floats, rng: np.random.Generator) -> Ints:
    queue, chances = np.flatnonzero((pi > DECIDED) & (pi < 1 - DECIDED)), pi.copy()
    queue = queue[np.argsort(rng.random(len(queue)))]
    # What a unit adds to the sample's size, to the estimated size of the population, and to each column's total.
    terms = np.ones((columns.shape[1] + 2, len(pi)))
    for k in range(1, len(terms) if len(queue) else 0):
        values = np.ones(len(queue)) if k == 1 else columns[queue, k - 2] - columns[queue, k - 2].mean()
        terms[k, queue] = values / pi[queue] / max(np.abs(values / pi[queue]).max(), 1e-300)

    totals, first = len(terms), 0  # The undecided units are those of the queue from `first` on.
    block, direction = np.empty((totals, totals + 1)), np.empty(totals + 1)
    while totals and first < len(queue):
        units = queue[first : first + totals + 1]
        for row in range(totals):
            for k, unit in enumerate(units):
                block[row, k] = terms[row, unit]
        if not _neutral_direction(block[:totals, : len(units)], direction):
            totals -= 1
            continue
        _move(chances, units, direction, rng)
        for k in range(first, first + len(units)):
            if not DECIDED < chances[queue[k]] < 1 - DECIDED:
                queue[first], queue[k] = queue[k], queue[first]
                first += 1
    return np.flatnonzero(chances > 0.5)
