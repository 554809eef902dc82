"""The uniform kernel."""

import math

import numpy as np

from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.support.jit import compiled

SUPPORT = math.sqrt(3)


@compiled
def draw(rng: np.random.Generator, size: int) -> Floats:
    noise = np.empty(size)
    for i in range(size):
        noise[i] = SUPPORT * (2 * rng.random() - 1)
    return noise


@compiled
def cdf(t: float) -> float:
    u = min(max(t / SUPPORT, -1.0), 1.0)
    return 0.5 + u / 2


KERNEL = Kernel("uniform", draw, cdf, roughness=1 / (2 * SUPPORT), support=SUPPORT, description="A flat density")
