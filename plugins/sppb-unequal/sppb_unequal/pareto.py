"""Pareto sampling (Rosén, 1997): the units whose random odds are smallest beside their own."""

import numpy as np

from sppb_unequal.common import Floats, Ints, compiled


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    size, ranking = int(pi.sum() + 0.5), rng.random(len(pi))
    for i in range(len(pi)):
        ranking[i] = (ranking[i] + 1e-300) * (1 - pi[i]) / ((1 - ranking[i]) * pi[i])
    # The cut nearly always lies near 1, and then only the units near it need sorting.
    margin = 3 / np.sqrt(size + 1)
    sure = np.flatnonzero(ranking < 1 - margin)
    near = np.flatnonzero((ranking >= 1 - margin) & (ranking <= 1 + margin))
    if not len(sure) <= size <= len(sure) + len(near):
        sure, near = sure[:0], np.arange(len(pi))
    return np.concatenate((sure, near[np.argsort(ranking[near])[: size - len(sure)]]))
