"""Which units of a domain can have copies in a range of values. The others need only be counted.

A domain's units are in ascending order of their values, and smoothing moves their centres only a little. So the units
that matter are a run of blocks. The answers are right in any order: the run is then just longer.
"""

import numpy as np

from sppb.engine.bundles import Outline, Smoothings
from sppb.engine.summaries import count_below
from sppb.support.jit import compiled, lean_helper

BLOCK = 32


@lean_helper
def blocks_of(units: int) -> int:
    return (units + BLOCK - 1) // BLOCK


@compiled
def outline_smoothings(smoothings: Smoothings) -> Outline:
    """Equals running maxima of the centres, running minima from the other end, and the largest spread."""
    size = len(smoothings.p)
    room = len(smoothings.centre) // BLOCK + size
    highest, lowest, widest = np.empty(room), np.empty(room), np.empty(size)
    for t in range(size):
        centre = smoothings.centre[smoothings.offset[t] : smoothings.offset[t + 1]]
        spread = smoothings.spread[smoothings.offset[t] : smoothings.offset[t + 1]]
        base, top, bottom, wide = smoothings.offset[t] // BLOCK + t, -np.inf, np.inf, 0.0
        for i in range(len(centre)):
            back = len(centre) - 1 - i
            top, bottom, wide = max(top, centre[i]), min(bottom, centre[back]), max(wide, spread[i])
            highest[base + i // BLOCK], lowest[base + back // BLOCK] = top, bottom
        widest[t] = wide
    return Outline(highest, lowest, widest)


@lean_helper
def window(smoothings: Smoothings, outline: Outline, t: int, low: float, high: float, noise: float) -> tuple[int, int]:
    """The blocks of a smoothing that can have copies from `low` to `high`, if no ε is larger than `noise`."""
    base = smoothings.offset[t] // BLOCK + t
    end = base + blocks_of(smoothings.offset[t + 1] - smoothings.offset[t])
    margin = noise * outline.widest[t] * (1 + 1e-9)
    first = count_below(outline.highest[base:end], low - margin, np.bool_(False))
    return first, max(count_below(outline.lowest[base:end], high + margin, np.bool_(True)), first)
