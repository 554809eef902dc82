"""Independent draws with probability proportional to size (Hansen and Hurwitz, 1943)."""

import numpy as np

from sppb_balanced.common import Floats, Ints, compiled


@compiled
def draw(pi: Floats, rng: np.random.Generator) -> Ints:
    through = np.cumsum(pi)
    return np.searchsorted(through, through[-1] * rng.random(int(through[-1] + 0.5)), side="right")
