"""Simulated clusters: any population's units, grouped so that those of one cluster are as alike as was asked."""

import numbers
from typing import Any

import numpy as np

from sppb.options import whole_number
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, unknown_name

# The standard deviation of the logarithm of the clusters' sizes.
UNEVENNESS = {"even": 0.0, "uneven": 1.0}


def _sizes(units: int, count: int, kind: str, rng: np.random.Generator) -> Ints:
    """One unit for each cluster, and a share of the rest."""
    shares = np.exp(UNEVENNESS[kind] * rng.standard_normal(count)).cumsum()
    return 1 + np.diff(np.rint(shares / shares[-1] * (units - count)).astype(np.int64), prepend=0)


def simulated_clusters(values: Floats, count: Any, icc: Any, kind: Any, seed: int) -> Ints:
    """Each unit's cluster. The normal scores of the values get the intra-cluster correlation `icc`.

    A normal variable is drawn with an effect for each cluster, and the unit with the k-th smallest value takes the
    place of its k-th smallest draw. So the values keep their distribution.
    """
    if whole_number("clusters", count, 3) > len(values):
        raise InputError(f"{len(values):,} units cannot fill {count:,} clusters. Lower `clusters=`.")
    if not isinstance(icc, numbers.Real) or not 0 <= float(icc) < 1:
        raise InputError(f"`icc=` must be a correlation from 0 to below 1, such as 0.1, not {icc!r}.")
    if not isinstance(kind, str) or kind not in UNEVENNESS:
        raise InputError(unknown_name("choice for `cluster_sizes=`", kind, UNEVENNESS))
    rng, count, icc = np.random.default_rng([seed, len(values), int(count)]), int(count), float(icc)
    places = np.repeat(np.arange(count), _sizes(len(values), count, kind, rng))
    latent = icc**0.5 * rng.standard_normal(count)[places] + (1 - icc) ** 0.5 * rng.standard_normal(len(values))
    cluster = np.empty(len(values), np.int64)
    cluster[np.lexsort((rng.random(len(values)), values))] = places[np.argsort(latent)]
    return cluster
