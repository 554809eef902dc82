"""Systematic sampling (Madow, 1949), in the order of the first column, then of the second, and so on."""

import numpy as np

from sppb_balanced.common import Floats, Ints, compiled


@compiled
def draw(pi: Floats, columns: Floats, rng: np.random.Generator) -> Ints:
    order = np.argsort(rng.random(len(pi)))  # Units that tie on every column come in random order.
    for k in range(columns.shape[1] - 1, -1, -1):
        order = order[np.argsort(columns[order, k], kind="mergesort")]
    through = np.cumsum(pi[order])
    size = int(through[-1] + 0.5)
    points = (rng.random() + np.arange(size)) * (through[-1] / max(size, 1))
    return order[np.searchsorted(through, points, side="right")]
