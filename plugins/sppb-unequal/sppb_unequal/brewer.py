"""Brewer's method (1975): draw one unit at a time, with chances that correct for those already drawn."""

import numpy as np

from sppb_unequal.common import SETTLED, Floats, Ints, compiled


@compiled
def draw_counts(pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """With `left` draws to go and `mass` the probability of all free copies, a free copy's chance is proportional to
    π (mass − π) / (mass − left·π). Units are proposed uniformly, and accepted against a bound on that.
    """
    free = np.where(pi > 1 - SETTLED, 0, copies)
    left = mass = np.rint((free * pi).sum())
    heaviest = (free * pi).max()
    top = np.argmax((free > 0) * pi)  # The free unit of largest probability.
    while left > 0:
        point = rng.random() * len(pi)
        unit = int(point)
        bound = (point - unit) * heaviest * (mass - pi[top]) * (mass - left * pi[unit])
        if bound < free[unit] * pi[unit] * (mass - pi[unit]) * (mass - left * pi[top]):
            free[unit] -= 1
            mass -= pi[unit]
            left -= 1
            if free[top] == 0:
                top = np.argmax((free > 0) * pi)
    return np.where(pi > 1 - SETTLED, copies, copies - free)


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    return np.flatnonzero(draw_counts(pi, np.ones(len(pi), np.int64), rng))
