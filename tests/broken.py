"""Plugins with one fault each, under the advice that the conformance checks should give."""

import dataclasses
import math

import numba
import numpy as np

import sppb
from sppb.kernels.gaussian import KERNEL as GAUSSIAN


@numba.njit
def poisson(pi, rng):
    return np.flatnonzero(rng.random(len(pi)) < pi)


def overwrites(pi, rng):
    pi -= rng.random(len(pi))
    return np.flatnonzero(pi > 0)


@numba.njit
def every_kth(pi, rng):
    through = np.cumsum(pi)
    return np.searchsorted(through, rng.random() + np.arange(int(through[-1] + 0.5)), side="right")


def ignores_pi(pi, rng):
    """A simple random sample of the units that are left to chance."""
    ranks = np.where(pi >= 1, -1.0, np.where(pi <= 0, 2.0, rng.random(len(pi))))
    return np.argsort(ranks)[: int(pi.sum() + 0.5)]


def successive(pi, rng):
    """Draw after draw in proportion to pi, among the units that are left."""
    ranks = np.where(pi >= 1, -1.0, rng.exponential(1.0, len(pi)) / (pi + 1e-300))
    return np.argsort(ranks)[: int(pi.sum() + 0.5)]


def of_fourth_order(t):
    return 0.5 * math.erfc(-t / 2**0.5) + t * math.exp(-t * t / 2) / (2 * (2 * math.pi) ** 0.5)


def design(draw, **more):
    return sppb.Design("broken", draw, **more)


def kernel(**changes):
    return dataclasses.replace(GAUSSIAN, name="broken", **changes)


SQUEEZED = design(lambda pi, rng: poisson(pi + 0.15 * pi * (1 - pi), rng))
BROKEN = {
    "Numba can compile": design(lambda pi, rng: rng.choice(len(pi))),
    "can compile as draw": design(lambda pi: np.arange(2)),
    "returns array.float64": design(lambda pi, rng: pi),
    "Work on a copy": design(overwrites),
    "Positions run from 0": design(lambda pi, rng: poisson(pi, rng) + 1),
    "a position twice": design(lambda pi, rng: poisson(pi, rng) // 2),
    "never np.random": design(lambda pi, rng: np.flatnonzero(np.random.random(len(pi)) < pi)),  # noqa: NPY002
    "set fixed_size=False": design(poisson, fixed_size=True),
    "never be selected": design(lambda pi, rng: poisson(pi + 0.001, rng)),
    "selected with frequency.*Correct the algorithm": SQUEEZED,
    "frequency.*other probabilities bias": dataclasses.replace(SQUEEZED, probability_error=0.01),
    "not distributed like": design(poisson, draw_counts=lambda pi, copies, rng: copies * (rng.random(len(pi)) < pi)),
    "from 0 to its number": design(poisson, draw_counts=lambda pi, copies, rng: copies + 1),
    "times the true one.*declare uses_columns=True with neighbours=": design(every_kth, fixed_size=True),
    "Leave out high_entropy=True": design(every_kth, fixed_size=True, high_entropy=True),
    "Centre the kernel": kernel(cdf=lambda t: 0.5 * math.erfc((0.1 - t) / 2**0.5)),
    "Divide the draws by 1.1": kernel(cdf=lambda t: 0.5 * math.erfc(-t / 1.1 / 2**0.5)),
    "check .a probability distribution.*negative parts": kernel(cdf=of_fourth_order, draw=lambda rng, size: None),
    "Set roughness": kernel(roughness=0.3),
    "over its support": kernel(support=2.0),
    "Make the two agree": kernel(draw=lambda rng, size: rng.laplace(0, 0.5**0.5, size)),
    "Use only `rng`": kernel(draw=lambda rng, size: np.random.standard_normal(size)),  # noqa: NPY002
    "exactly `size`": kernel(draw=lambda rng, size: rng.standard_normal(size + 1)),
    "finite bandwidth": sppb.Selector("broken", lambda problem: math.nan),
    "ZeroDivisionError": sppb.Selector("broken", lambda problem: 1 / float(problem.values.std())),
    "in the values' units": sppb.Selector("broken", lambda problem: 1.0),
}
