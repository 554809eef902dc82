"""The Gaussian kernel."""

import math

import numpy as np

from sppb.contracts import Kernel
from sppb.support.arrays import Floats
from sppb.support.jit import compiled


@compiled
def draw(rng: np.random.Generator, size: int) -> Floats:
    noise = np.empty(size)
    for i in range(size):
        noise[i] = rng.standard_normal()
    return noise


@compiled
def cdf(t: float) -> float:
    return 0.5 * math.erfc(-t / math.sqrt(2))


KERNEL = Kernel(
    "gaussian", draw, cdf, roughness=1 / (2 * math.sqrt(math.pi)), description="The standard normal distribution"
)
