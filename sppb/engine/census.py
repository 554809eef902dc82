"""What a smoothed pseudo-population holds below each point of a grid, on average.

The variance and skewness of a resample's distribution function depend on the units only through the totals of 1, w, w²
and w³ below a point, where w is a unit's weight. Those are totalled in bins, and the kernel is applied to the bins.
"""

import numpy as np

from sppb.engine.bundles import Taps
from sppb.support.arrays import Floats
from sppb.support.jit import inlined_helper, summing_helper

POWERS = 4

Totals = tuple[float, float, float, float]  # Of 1, w, w² and w³.


@summing_helper
def bin_totals(places: Floats, weights: Floats, running: Floats) -> None:
    """Fill each column of `running` with the totals up to that point of the grid.

    `places` are the units' positions on the grid. Each is shared between the two points beside it.
    """
    points = running.shape[1]
    for power in range(POWERS):
        for k in range(points):
            running[power, k] = 0.0
    last = points - 1.000001
    for i in range(len(places)):
        place = min(max(places[i], 0.0), last)
        left = np.uint64(np.int64(place))
        upper = place - np.int64(place)
        lower = 1 - upper
        for power in range(POWERS):
            running[power, left] += lower
            running[power, left + np.uint64(1)] += upper
            lower, upper = lower * weights[i], upper * weights[i]
    units = weight = squares = cubes = 0.0
    for k in range(points):
        units, weight = units + running[0, k], weight + running[1, k]
        squares, cubes = squares + running[2, k], cubes + running[3, k]
        running[0, k], running[1, k], running[2, k], running[3, k] = units, weight, squares, cubes


@inlined_helper
def expected_totals(running: Floats, point: int, taps: Taps) -> tuple[Totals, tuple[float, float]]:
    """The totals of `weights**k * chances`, where those are `cdf((point − places) / fineness)`.

    Then the first two again, with the chances squared.
    """
    below, squared, first = taps.below, taps.squared, np.uint64(point - (len(taps.below) - 1) // 2)
    units = weight = squares = cubes = units_squared = weight_squared = 0.0
    for j in range(len(below)):
        k = first + np.uint64(j)
        units, weight = units + below[j] * running[0, k], weight + below[j] * running[1, k]
        squares, cubes = squares + below[j] * running[2, k], cubes + below[j] * running[3, k]
        units_squared += squared[j] * running[0, k]
        weight_squared += squared[j] * running[1, k]
    return (units, weight, squares, cubes), (units_squared, weight_squared)


@inlined_helper
def totals_between(smoothed: Floats, place: float, first: int, last: int) -> Totals:
    """The cubic through the four nearest of the rows `first` to `last`, at a fractional place."""
    k = min(max(int(place), first + 1), last - 2)
    t = place - k
    a, b = -t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2
    c, d = -(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6
    rows = smoothed[k - 1 :]
    return (
        a * rows[0, 0] + b * rows[1, 0] + c * rows[2, 0] + d * rows[3, 0],
        a * rows[0, 1] + b * rows[1, 1] + c * rows[2, 1] + d * rows[3, 1],
        a * rows[0, 2] + b * rows[1, 2] + c * rows[2, 2] + d * rows[3, 2],
        a * rows[0, 3] + b * rows[1, 3] + c * rows[2, 3] + d * rows[3, 3],
    )


def make_taps(points: Floats, cdf: Floats, fineness: int, tail: float) -> Taps:
    """The taps of a kernel with the distribution function `cdf` at `points`, less a `tail` on each side."""
    reach = int(np.abs(points[(cdf > tail) & (cdf < 1 - tail)]).max() * fineness) + 2
    levels = np.interp(np.arange(reach, -reach - 2, -1) / fineness, points, cdf)
    levels[0], levels[-1] = 1.0, 0.0

    def differences(function: Floats) -> Floats:
        # Sharing a unit between two points smooths it a little. Taking off a second difference undoes that.
        sharpened = function.copy()
        sharpened[1:-1] -= np.diff(function, 2) / 12
        return np.append(-np.diff(sharpened), 0.0)  # An even count suits vector instructions.

    padded = np.concatenate([np.ones(len(levels)), levels, np.zeros(len(levels))])
    chances = [padded[:-width] - padded[width:] for width in range(1, len(levels))]
    scatter = [1.0, *(1 - (chance**2).sum() / chance.sum() for chance in chances)]
    return Taps(float(fineness), differences(levels), differences(levels**2), np.array(scatter))
