"""What the checks of designs and of kernels share."""

from collections.abc import Callable
from typing import Any

import numpy as np

Checks = list[tuple[str, Callable[[], str | None]]]

FALSE_ALARM = 1e-8  # Of each statistical comparison. The seeds are fixed, so a plugin always gets the same verdict.


def own_generator(draw: Callable[[np.random.Generator], Any]) -> str | None:
    """Equal generators must give equal draws."""
    first, second = ([draw(rng).tolist() for _ in range(20)] for rng in map(np.random.default_rng, (1, 1)))
    return None if first == second else "Equal generators gave different draws. Use only `rng`, never np.random."
