"""Tillé's method (1996): start from the whole population, and eliminate one unit at a time."""

import numpy as np

from sppb_unequal.common import Floats, Ints, compiled


@compiled
def _descending(pi: Floats) -> Ints:
    """The units of positive probability, largest first. Neighbours that are equal, as copies are, are sorted as one."""
    starts = np.flatnonzero(np.append(True, pi[1:] != pi[:-1]))
    order, size = np.empty(len(pi), np.int64), 0
    for unit in starts[np.argsort(-pi[starts])]:
        chance = pi[unit]
        while unit < len(pi) and pi[unit] == chance > 0:
            order[size] = unit
            size += 1
            unit += 1
    return order[:size]


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    """A sample of k units would have the probabilities min(1, c·π). Each step goes from k + 1 units to k.

    Units still capped at 1 are safe. One that leaves the cap in this step goes with the chance 1 − c·π. The rest, in
    the pool, are all equally at risk, so a step takes constant time.
    """
    order = _descending(pi)
    chances = pi[order]
    rest = np.cumsum(chances[::-1])[::-1]
    pool, pooled, capped = np.empty(len(order), np.int64), 0, len(order)
    for k in range(len(order) - 1, int(pi.sum() + 0.5) - 1, -1):
        before, old = capped, pooled
        while capped > 0 and (k - capped + 1) * chances[capped - 1] < rest[capped - 1]:
            capped -= 1
        leaving = -1
        level = rng.random() if capped < before else 1.0
        for j in range(capped, before):
            level -= 1 - (k - capped) / rest[capped] * chances[j]
            leaving = pooled if leaving < 0 and level < 0 else leaving
            pool[pooled] = order[j]
            pooled += 1
        pooled -= 1
        pool[leaving if leaving >= 0 else int(rng.random() * old)] = pool[pooled]
    return np.concatenate((order[:capped], pool[:pooled]))
