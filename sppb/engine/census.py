"""What a smoothed pseudo-population holds below each point of a grid, on average.

The variance and skewness of a resample's distribution function depend on the units only through the totals of 1, w, w²
and w³ below a point, where w is a unit's weight. Those are totalled in bins, and the kernel is applied to the bins.
"""

import numpy as np

from sppb.engine.records import Taps
from sppb.support.arrays import Floats
from sppb.support.jit import lean_helper, summing_helper

POWERS = 4

Totals = tuple[float, float, float, float]  # Of 1, w, w² and w³.


@summing_helper
def bin_totals(places: Floats, weights: Floats, running: Floats) -> None:
    """Fill each row of `running` with the totals up to that point of the grid.

    `places` are the units' positions on the grid. Each is shared between the two points beside it.
    """
    for k in range(len(running)):
        for power in range(POWERS):
            running[k, power] = 0.0
    last = len(running) - 1.000001
    for i in range(len(places)):
        place = min(max(places[i], 0.0), last)
        left = np.uint64(np.int64(place))
        upper = place - np.int64(place)
        lower = 1 - upper
        for power in range(POWERS):
            running[left, power] += lower
            running[left + np.uint64(1), power] += upper
            lower, upper = lower * weights[i], upper * weights[i]
    units = weight = squares = cubes = 0.0
    for k in range(len(running)):
        units, weight = units + running[k, 0], weight + running[k, 1]
        squares, cubes = squares + running[k, 2], cubes + running[k, 3]
        running[k, 0], running[k, 1], running[k, 2], running[k, 3] = units, weight, squares, cubes


@summing_helper
def expected_totals(running: Floats, point: int, taps: Floats) -> Totals:
    """With the taps `below`, equals the totals of `weights**k * cdf((point − places) / fineness)`."""
    near = running[point - len(taps) // 2 :]
    units = weight = squares = cubes = 0.0
    for j in range(len(taps)):
        units, weight = units + taps[j] * near[j, 0], weight + taps[j] * near[j, 1]
        squares, cubes = squares + taps[j] * near[j, 2], cubes + taps[j] * near[j, 3]
    return units, weight, squares, cubes


@lean_helper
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
        return -np.diff(sharpened)

    padded = np.concatenate([np.ones(len(levels)), levels, np.zeros(len(levels))])
    chances = [padded[:-width] - padded[width:] for width in range(1, len(levels))]
    scatter = [1.0, *(1 - (chance**2).sum() / chance.sum() for chance in chances)]
    return Taps(float(fineness), differences(levels), differences(levels**2), np.array(scatter))
