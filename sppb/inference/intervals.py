"""Confidence intervals from replicates of θ̂* − θ*. Each row is one estimate; NaN is left out."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from sppb.contracts import PATH
from sppb.support.arrays import Floats, root_mean_squares
from sppb.support.critical_values import Level

ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
ROWS_AT_ONCE = 1_000  # Each takes 600 points of its ellipses.


def tail_quantiles(replicates: Floats, level: Level) -> tuple[Floats, Floats]:
    """The ends of each row's central `level`. The k-th smallest of B replicates stands at k/(B + 1)."""
    ascending = np.sort(replicates, axis=1)
    size = replicates.shape[1] - np.isnan(ascending).sum(axis=1)
    tails = np.reshape([(1 - level) / 2, (1 + level) / 2], (2, -1))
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


def on_logarithms(estimate: Floats | float, offsets: Floats) -> Floats:
    """What is added to a positive estimate, where offsets of first order are taken as those of its logarithm."""
    return estimate * np.expm1(offsets / estimate)


def _along(paths: Floats, shares: Floats) -> Floats:
    """Equals `np.interp(shares[k], PATH, paths[k])` for each row k."""
    steps, parts = np.divmod((shares + 1) * (len(PATH) // 2), 1)
    places = steps.astype(int) + len(PATH) * np.arange(len(paths)).reshape(-1, 1, 1)
    return paths.take(places) + parts * np.diff(paths, append=paths[:, -1:]).take(places)


def joint_path(first: Floats, second: Floats, correlations: Any, operation: Callable[..., Floats]) -> Floats:
    """The path of a function of each two estimates, from their values along their own paths.

    At each step it is the function's extreme on the ellipse that has that share of the intervals' reach. This keeps
    what the parts' intervals know, such as that a quantile of whole numbers moves by whole numbers.
    """
    turns, radii = np.arccos(np.clip(correlations, -1.0, 1.0)).reshape(-1, 1), PATH[len(PATH) // 2 :, np.newaxis]
    paths = np.empty(first.shape)
    for start in range(0, len(paths), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        turn = turns[rows]
        angles = np.hstack([np.tile(ANGLES, (len(turn), 1)), -turn, np.pi - turn])
        values = operation(
            _along(first[rows], radii * np.cos(angles)[:, np.newaxis]),
            _along(second[rows], radii * np.cos(angles + turn)[:, np.newaxis]),
        )
        lowest, highest = np.minimum.accumulate(values.min(axis=2), 1), np.maximum.accumulate(values.max(axis=2), 1)
        paths[rows] = np.hstack([lowest[:, :0:-1], highest])
    return paths
