"""The biweight kernel."""

import math

import numpy as np

from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.support.jit import compiled

SUPPORT = math.sqrt(7)


@compiled
def draw(rng: np.random.Generator, size: int) -> Floats:
    """Equals a Beta(3, 3) draw, stretched over the support."""
    noise = np.empty(size)
    for i in range(size):
        noise[i] = SUPPORT * (2 * rng.beta(3.0, 3.0) - 1)
    return noise


@compiled
def cdf(t: float) -> float:
    u = min(max(t / SUPPORT, -1.0), 1.0)
    return 0.5 + u * (15 - 10 * u**2 + 3 * u**4) / 16


KERNEL = Kernel(
    "biweight", draw, cdf, roughness=5 / (7 * SUPPORT), support=SUPPORT, description="Density proportional to (1 − u²)²"
)
