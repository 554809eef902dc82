"""Confidence intervals from replicates of θ̂* − θ*. Each row is one estimate; NaN is left out."""

import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from sppb.contracts import PATH, Replicates
from sppb.support.arrays import Floats, root_mean_squares
from sppb.support.critical_values import student, widening_for
from sppb.variance.source import Shape

FEWEST_DEGREES = 6.0  # Of freedom, that heavy tails are taken to leave.
MOST_SKEW = 0.5
SHORTEST = 0.85  # Skewness leaves an interval's short side at least this share of its length.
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


def _widening(shape: Shape, design_df: float, level: float) -> float:
    """What the interval allows for beyond the standard error: large clusters, luck, and an uncertain slope."""
    # As for a quantile, a variance below that of independent rows is raised towards it (Korn and Graubard, 1998).
    luck = min(max(math.sqrt(shape.independent), 1.0), 1 + math.sqrt(2 / max(design_df, 1.0)))
    return math.sqrt(shape.leverage) * luck * widening_for(shape.slope_variance, level)


def shaped(replicates: Replicates, standard_error: float, shape: Shape, design_df: float, level: float) -> Replicates:
    """A linearised statistic's replicates, with Student's interval corrected for skewness (Johnson, 1978).

    A sample that lacks the far values of a long tail has both its estimate and its standard error too small.
    """
    df, widening = min(design_df, max(shape.df, FEWEST_DEGREES)), _widening(shape, design_df, level)
    critical, skewness = student(df, level), min(max(shape.skewness, -MOST_SKEW), MOST_SKEW)
    lean = skewness * (2 * critical**2 + 1) / (6 * critical)
    reach = standard_error * widening * critical
    if shape.is_ratio and replicates.origin > 0:  # As on a logarithmic scale, to second order.
        lean += min(reach / replicates.origin, 1.0) / 2
    path = reach * PATH * np.maximum(1 + lean * PATH, SHORTEST)
    if shape.jumps:  # The true figure may lie exactly on a jump, so rounding must not leave the end short of it.
        path = np.sign(PATH) * np.maximum(np.abs(path), np.abs(shape.jumps(critical * PATH)) * (1 + 1e-9))
    return replace(replicates, widening=widening, path=path, interval_df=df, design_effect=shape.design_effect)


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
