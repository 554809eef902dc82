"""The logistic kernel."""

import math

import numpy as np

from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.support.jit import compiled

SCALE = math.sqrt(3) / math.pi


@compiled
def draw(rng: np.random.Generator, size: int) -> Floats:
    noise = np.empty(size)
    for i in range(size):
        noise[i] = rng.logistic(0.0, SCALE)
    return noise


@compiled
def cdf(t: float) -> float:
    return 0.5 + math.tanh(t / (2 * SCALE)) / 2


KERNEL = Kernel("logistic", draw, cdf, roughness=1 / (6 * SCALE), description="The logistic distribution")
