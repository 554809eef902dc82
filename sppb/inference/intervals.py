"""Confidence intervals from replicates of θ̂* − θ*. Each row is one estimate; NaN is left out."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from sppb.contracts import PATH
from sppb.support.arrays import Floats, root_mean_squares

ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)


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


def on_logarithms(estimate: float, offsets: Floats) -> Floats:
    """What is added to a positive estimate, where offsets of first order are taken as those of its logarithm."""
    return estimate * np.expm1(offsets / estimate)


def joint_path(
    first: Floats, second: Floats, correlation: float, operation: Callable[[Floats, Floats], Floats]
) -> Floats:
    """The path of a function of two estimates, from their values along their own paths.

    At each step it is the function's extreme on the ellipse that has that share of the intervals' reach. This keeps
    what the parts' intervals know, such as that a quantile of whole numbers moves by whole numbers.
    """
    turn, half = np.arccos(min(max(correlation, -1.0), 1.0)), PATH[len(PATH) // 2 :, np.newaxis]
    angles = np.concatenate([ANGLES, [-turn, np.pi - turn]])
    values = operation(
        np.interp(half * np.cos(angles), PATH, first), np.interp(half * np.cos(angles + turn), PATH, second)
    )
    lowest, highest = np.minimum.accumulate(values.min(axis=1)), np.maximum.accumulate(values.max(axis=1))
    return np.concatenate([lowest[:0:-1], highest])


def steepest_path(parts: Sequence[Floats], direction: Floats, operation: Callable[..., Floats]) -> Floats:
    """The path of a function of any number of estimates, as they move together in the way that changes it most.

    `direction` holds each part's correlation with the function's error.
    """
    values = operation(*(np.interp(share * PATH, PATH, part) for share, part in zip(direction, parts, strict=True)))
    middle = len(PATH) // 2
    return np.concatenate([np.minimum.accumulate(values[middle::-1])[:0:-1], np.maximum.accumulate(values[middle:])])
