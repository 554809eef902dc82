"""The triweight kernel."""

import math

import numpy as np

from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.support.jit import compiled

SUPPORT = math.sqrt(9)


@compiled
def draw(rng: np.random.Generator, size: int) -> Floats:
    """Equals a Beta(4, 4) draw, stretched over the support."""
    noise = np.empty(size)
    for i in range(size):
        noise[i] = SUPPORT * (2 * rng.beta(4.0, 4.0) - 1)
    return noise


@compiled
def cdf(t: float) -> float:
    u = min(max(t / SUPPORT, -1.0), 1.0)
    return 0.5 + u * (35 - 35 * u**2 + 21 * u**4 - 5 * u**6) / 32


KERNEL = Kernel(
    "triweight",
    draw,
    cdf,
    roughness=350 / (429 * SUPPORT),
    support=SUPPORT,
    description="Density proportional to (1 − u²)³",
)
