"""The triangular kernel."""

import math

import numpy as np

from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.support.jit import compiled

SUPPORT = math.sqrt(6)


@compiled
def draw(rng: np.random.Generator, size: int) -> Floats:
    """The difference of two uniforms has this distribution."""
    noise = np.empty(size)
    for i in range(size):
        noise[i] = SUPPORT * (rng.random() - rng.random())
    return noise


@compiled
def cdf(t: float) -> float:
    u = min(max(t / SUPPORT, -1.0), 1.0)
    return 0.5 + u - u * abs(u) / 2


KERNEL = Kernel(
    "triangular", draw, cdf, roughness=2 / (3 * SUPPORT), support=SUPPORT, description="Density proportional to 1 − |u|"
)
