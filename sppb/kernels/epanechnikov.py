"""The Epanechnikov kernel."""

import math

import numpy as np

from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.support.jit import compiled

SUPPORT = math.sqrt(5)


@compiled
def draw(rng: np.random.Generator, size: int) -> Floats:
    """The median of three uniforms has this distribution."""
    noise = np.empty(size)
    for i in range(size):
        a, b, c = rng.random(), rng.random(), rng.random()
        noise[i] = SUPPORT * (2 * max(min(a, b), min(max(a, b), c)) - 1)
    return noise


@compiled
def cdf(t: float) -> float:
    u = min(max(t / SUPPORT, -1.0), 1.0)
    return 0.5 + u * (3 - u * u) / 4


KERNEL = Kernel(
    "epanechnikov",
    draw,
    cdf,
    roughness=3 / (5 * SUPPORT),
    support=SUPPORT,
    description="Density proportional to 1 − u²",
)
