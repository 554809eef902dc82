"""Quantiles, moments and the effective size of one weighted sample, and straight lines between points."""

import numpy as np

from sppb.support.arrays import EPSILON, Floats
from sppb.support.jit import compiled, helper


@helper
def count_below(ascending: Floats, point: float, inclusive: bool | np.bool_) -> int:
    """Equals `searchsorted(ascending, point)`, from the right if `inclusive`."""
    low, size = 0, len(ascending)
    while size > 0:  # It has no branch on the numbers, since scattered points would make that unpredictable.
        half = (size + 1) >> 1
        value = ascending[np.uint64(low + half - 1)]
        low += half & -np.int64(value <= point if inclusive else value < point)
        size -= half
    return low


@helper
def interpolate(point: float, ascending: Floats, values: Floats) -> float:
    """Equals `np.interp(point, ascending, values)`."""
    after = count_below(ascending, point, np.bool_(True))
    if after == 0 or after == len(ascending):
        return values[max(after - 1, 0)]
    share = (point - ascending[after - 1]) / (ascending[after] - ascending[after - 1])
    return values[after - 1] + share * (values[after] - values[after - 1])


@helper
def interpolate_evenly(point: float, reach: float, values: Floats) -> float:
    """Equals `np.interp(point, np.linspace(-reach, reach, len(values)), values)`, without the search."""
    if point != point:
        return point
    cells = len(values) - 1
    place = min(max((point + reach) * (cells / (2 * reach)), 0.0), float(cells))
    cell = min(int(place), cells - 1)
    return values[cell] + (values[cell + 1] - values[cell]) * (place - cell)


@helper
def quantile_at(ascending: Floats, cumulative: Floats, p: float) -> float:
    """The paper's quantile: the first value where the distribution function passes p, or a midpoint where it equals p.

    Equality is judged within the rounding error of the sum, so the scale of the weights never matters.
    """
    tolerance = (len(cumulative) + 64) * EPSILON * cumulative[-1]
    target = p * cumulative[-1]
    reaches = passes = count_below(cumulative[:-1], target - tolerance, np.bool_(False))
    while passes < len(cumulative) - 1 and cumulative[passes] <= target + tolerance:
        passes += 1
    lower, upper = ascending[reaches], ascending[passes]
    return lower if lower == upper else lower / 2 + upper / 2


def quantiles_at(ascending: Floats, cumulative: Floats, levels: Floats | list[float]) -> Floats:
    """`quantile_at` each level."""
    tolerance, targets = (len(cumulative) + 64) * EPSILON * cumulative[-1], np.multiply(levels, cumulative[-1])
    lower = ascending[cumulative[:-1].searchsorted(targets - tolerance)]
    upper = ascending[cumulative[:-1].searchsorted(targets + tolerance, "right")]
    return np.where(lower == upper, lower, lower / 2 + upper / 2)


def weighted_quantiles(ascending: Floats, weights: Floats, levels: Floats | list[float]) -> Floats:
    return quantiles_at(ascending, np.cumsum(weights, dtype=np.float64), levels)


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    total = float(weights.sum())
    if not 1e-100 < total < 1e100:
        weights = weights / weights.max()
        total = float(weights.sum())
    return total * total / float(np.einsum("i,i", weights, weights))


@compiled
def mean_squares(values: Floats, centres: Floats) -> Floats:
    """Equals `np.nanmean((values − centres[:, None]) ** 2, axis=1)`, with NaN for a row that has no number."""
    means = np.empty(len(values))
    for i in range(len(values)):
        total = known = 0.0
        for k in range(values.shape[1]):
            square = (values[i, k] - centres[i]) ** 2
            if square == square:
                total, known = total + square, known + 1
        means[i] = total / known if known else np.nan
    return means
