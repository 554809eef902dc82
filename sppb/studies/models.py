"""The paper's four models of a population."""

import math

import numpy as np

from sppb.support.arrays import Floats

MODELS = ("sym", "asym", "normal", "lognormal")


def portable_exp(values: Floats) -> Floats:
    """The C library's exponential. NumPy's own differs in the last bit on a processor with AVX-512.

    That bit matters, since a digest of the population seeds a study's samples and identifies its saved file.
    """
    return np.fromiter(map(math.exp, values), np.float64, len(values))


def generate(model: str, units: int, seed: int, *, portable: bool = True) -> tuple[Floats, Floats | None]:
    """The values, and any sizes. As in the paper, a smaller population is the first part of a larger one."""
    exp = portable_exp if portable else np.exp
    first, second = (np.random.default_rng([seed, MODELS.index(model), k]) for k in range(2))
    noise = first.standard_normal(units)
    if model == "sym":
        size = second.chisquare(100, units)
        return 0.6 * size + 12 * noise, size
    if model == "asym":
        # The paper's 1.139 is the whole variance of log Y, of which the size explains 0.25.
        size = second.lognormal(3, 1, units)
        return np.sqrt(size) * exp(np.sqrt(1.139 - 0.25) * noise), size
    return (noise if model == "normal" else exp(noise)), None
