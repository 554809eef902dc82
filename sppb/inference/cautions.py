"""When a standard error should not be trusted."""

import math

import numpy as np

from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure
from sppb.support.critical_values import student

FEWEST_BEYOND = 3  # Effective units on the far side of a quantile.
LARGEST_VALUE = 1e300
MOST_LOST = 0.05  # Share of resamples without an estimate.
MOST_NEGATIVE = 0.025  # The chance that a denominator is negative.

ALL_EQUAL = "all values are equal, so the sample shows no variation to measure"
UNMOVED = "the standard error is 0 because no resample changed the estimate, as when many values are tied"
NEGATIVE_RATIO = (
    "a ratio of figures that are negative, or may well be, does not say how many times larger one is, and jumps where "
    "the denominator passes 0; use their difference"
)


def joined(caution: str | None, earlier: str | None) -> str | None:
    """Two cautions as one."""
    if not caution or caution in (earlier or ""):
        return earlier
    return f"{caution}; {earlier}" if earlier else caution


def without(warning: str | None, *cautions: str) -> str | None:
    """A warning, less some of the cautions that were joined in it."""
    return "; ".join(part for part in (warning or "").split("; ") if part not in cautions) or None


def units_beyond(distribution: Distribution) -> list[float]:
    """For each quantile, how many rows of the weight that is usual in its tail would fill that tail.

    The usual weight is the weighted mean of the weights there. Where the rich are undersampled it is far above the
    whole sample's. A statistic has no such number, and gets infinity.
    """
    if distribution.statistic:
        return [math.inf] * distribution.statistic.width
    cumulative, squares, p = distribution.ranked.cumulative, distribution.ranked.squares, distribution.level_array
    end = cumulative[:-1].searchsorted(p * cumulative[-1])
    weight_before, squares_before = cumulative[end - 1] * (end > 0), squares[end - 1] * (end > 0)
    in_tail = np.where(p <= 0.5, cumulative[end], cumulative[-1] - weight_before) / cumulative[-1]
    squares_in_tail = np.where(p <= 0.5, squares[end], squares[-1] - squares_before)
    with np.errstate(divide="ignore"):
        return (np.minimum(p, 1 - p) * in_tail / squares_in_tail * (1 + 1e-9)).tolist()


def reading_caution(
    distribution: Distribution, beyond: float, figure: Figure, df: float, on_replicate_weights: bool
) -> str | None:
    """The gravest thing that is wrong with the figure of one reading, which has some units `beyond` it."""
    if distribution.domain.is_census:
        return None
    smallest, largest, error = distribution.values[0], distribution.values[-1], figure.error
    if smallest == largest and (distribution.statistic is None or error.size == 0):
        return ALL_EQUAL
    if max(-smallest, largest) > LARGEST_VALUE:
        return "some values are so large that arithmetic on them overflows; check whether they stand for missing ones"
    if on_replicate_weights and df < 1:
        return "the replicate weights do not vary within the domain, as when it lies inside one cluster"
    if error.size == 0 and not (figure.warning or error.share_lost):
        return UNMOVED
    if beyond < FEWEST_BEYOND:
        return f"fewer than {FEWEST_BEYOND} units (allowing for their weights) lie beyond the quantile"
    lost = 0.0 if math.isnan(error.size) and figure.warning else error.share_lost
    if on_replicate_weights and lost:
        count = round(lost * error.count)
        return f"{count} of the replicates gave no estimate, as when the domain is empty; the others stand in for them"
    if lost > MOST_LOST:
        return f"{lost:.0%} of the resamples gave no estimate, and were left out"
    return figure.warning


def ratio_caution(numerator: Figure, denominator: Figure) -> str | None:
    """What negative figures do to a ratio."""
    if denominator.recomputed:
        is_near_zero = (denominator.estimate + denominator.errors < 0).mean() > MOST_NEGATIVE
    else:
        is_near_zero = denominator.estimate < student(math.inf, 1 - 2 * MOST_NEGATIVE) * denominator.standard_error
    may_be_negative = denominator.interval.bounds[0] < 0 and is_near_zero
    return NEGATIVE_RATIO if numerator.estimate < 0 or denominator.estimate < 0 or may_be_negative else None
