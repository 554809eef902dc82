"""Uniform numbers for inner loops.

A call to a NumPy Generator goes through a pointer, and costs more than the work done with its answer. These come from
SplitMix64 (Steele, Lea and Flood, 2014), keyed by one draw of the Generator. The k-th number is a function of the key
and k alone, so a loop over them can use vector instructions.
"""

import numpy as np

from sppb.support.jit import helper

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
FIRST, SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@helper
def new_key(rng: np.random.Generator) -> np.uint64:
    return np.uint64(rng.random() * 2.0**63)


@helper
def bits(key: np.uint64, k: int) -> np.uint64:
    """The k-th 64 random bits of a key."""
    z = key + np.uint64(k) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * FIRST
    z = (z ^ (z >> np.uint64(27))) * SECOND
    return z ^ (z >> np.uint64(31))


@helper
def uniform(key: np.uint64, k: int) -> float:
    """The k-th number in [0, 1) of a key."""
    return float(np.int64(bits(key, k) >> np.uint64(11))) * 2.0**-53
