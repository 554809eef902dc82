"""Replicate weights for a drawn sample, as an agency would build them. None has a finite population correction.

Each method takes the units that were not selected with certainty, stratum by stratum and in random order within each.
It returns the factor of each replicate (a row) for each unit (a column), and the arguments of `ReplicateWeights`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, offsets, run_index

RHO, BOOTSTRAP_REPLICATES = 0.5, 100
MOST_BALANCED = 256  # Beyond this many replicates, the columns of the Hadamard matrix are used again.

Factors = tuple[Floats, dict[str, Any]]


def _hadamard_columns(count: int) -> Floats:
    """`count` columns of ±1 that add up to 0 and, as far as there are rows, are orthogonal."""
    order = min(2 ** count.bit_length(), MOST_BALANCED)
    return hadamard(order)[:, 1 + np.arange(count) % (order - 1)].astype(np.float64)


def _fay(sizes: Ints, rng: np.random.Generator) -> Factors:
    """Fay's BRR on pairs of units. As in PISA, an odd stratum ends in a triple, whose first unit is one half-sample."""
    stratum = run_index(offsets(sizes))
    place, size = np.arange(sizes.sum()) - offsets(sizes)[stratum], sizes[stratum]
    pair = offsets(sizes // 2)[stratum] + np.minimum(place // 2, size // 2 - 1)
    in_triple = (size % 2 == 1) & (place >= size - 3)
    side = np.where(in_triple, np.where(place == size - 3, 2**0.5, -(0.5**0.5)), (-1.0) ** place)
    return 1 + (1 - RHO) * side * _hadamard_columns(int(pair[-1]) + 1)[:, pair], {"rho": RHO}


def _jkn(sizes: Ints, rng: np.random.Generator) -> Factors:
    stratum = run_index(offsets(sizes))
    limits.check(len(stratum) ** 2, limits.STORED_VALUES, "jackknife weights", "Choose other `replicates=`.")
    size = sizes[stratum]
    factors = np.where(stratum[:, np.newaxis] == stratum, size / (size - 1), 1.0)
    np.fill_diagonal(factors, 0.0)
    return factors, {"scales": (size - 1) / size}


def _jk1(sizes: Ints, rng: np.random.Generator) -> Factors:
    return _jkn(sizes.sum(keepdims=True), rng)[0], {}


def _sdr(sizes: Ints, rng: np.random.Generator) -> Factors:
    """Successive differences: 1 + 2^(−3/2) (a_i − a_(i+1)), where the first unit of a stratum follows its last."""
    start, following = offsets(sizes), np.arange(1, sizes.sum() + 1)
    following[start[1:] - 1] = start[:-1]
    signs = _hadamard_columns(len(following))
    return 1 + 2**-1.5 * (signs - signs[:, following]), {}


def _bootstrap(sizes: Ints, rng: np.random.Generator) -> Factors:
    """Rao and Wu's: n − 1 of a stratum's n units, with replacement."""
    counts = [rng.multinomial(n - 1, np.full(n, 1 / n), BOOTSTRAP_REPLICATES) * n / (n - 1) for n in sizes]
    return np.hstack(counts), {"scale": 1 / BOOTSTRAP_REPLICATES}


METHODS: dict[str, Callable[[Ints, np.random.Generator], Factors]] = {
    "fay": _fay,
    "jk1": _jk1,
    "jkn": _jkn,
    "sdr": _sdr,
    "bootstrap": _bootstrap,
}


def replicate_factors(method: str, stratum: Ints, certain: Bools, rng: np.random.Generator) -> Factors:
    """The factors of all a sample's units. Those that are `certain`, or alone in their stratum, keep their weights."""
    sizes = np.bincount(stratum, ~certain).astype(np.int64)
    varied = np.flatnonzero(~certain & (sizes[stratum] > 1))
    varied = varied[np.argsort(stratum[varied] + rng.random(len(varied)))]
    some, options = METHODS[method](sizes[sizes > 1], rng)
    factors = np.ones((len(some), len(stratum)))
    factors[:, varied] = some
    return factors, options
