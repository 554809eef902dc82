"""Confidence intervals from replicates of θ̂* − θ*. Each row is one estimate; NaN is left out."""

from statistics import NormalDist

import numpy as np

from sppb.support.arrays import Floats, root_mean_squares


def tail_quantiles(replicates: Floats, level: float) -> tuple[Floats, Floats]:
    """The ends of each row's central `level`. The k-th smallest of B replicates stands at k/(B + 1)."""
    ascending = np.sort(replicates, axis=1)
    size = replicates.shape[1] - np.isnan(ascending).sum(axis=1)
    tails = np.array([[(1 - level) / 2], [(1 + level) / 2]])
    place = np.minimum(np.maximum(tails * (size + 1) - 1, 0), np.maximum(size - 1, 0))
    rows = np.arange(len(size))
    below, above = ascending[rows, np.floor(place).astype(int)], ascending[rows, np.ceil(place).astype(int)]
    low, high = below + (above - below) * (place % 1)
    return low, high


def interval_offsets(errors: Floats, kind: str, level: float) -> tuple[Floats, Floats]:
    """What to add to each estimate for the two ends of its interval."""
    if kind in ("normal", "t"):  # The caller widens the second for its degrees of freedom.
        half = -NormalDist().inv_cdf((1 - level) / 2) * root_mean_squares(errors)
        return -half, half
    low, high = tail_quantiles(errors, level)
    return (low, high) if kind == "percentile" else (-high, -low)
