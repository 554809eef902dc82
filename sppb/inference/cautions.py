"""When a standard error should not be trusted."""

import math

import numpy as np

from sppb.contracts import Problem, Replicates
from sppb.support.arrays import Floats
from sppb.variance.source import Trial

FEWEST_BEYOND = 3  # Effective units on the far side of a quantile.
LARGEST_VALUE = 1e300
MOST_LOST = 0.05  # Share of resamples without an estimate.
MOST_NEGATIVE = 0.025  # Share of the replicates of a denominator.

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


def reading_caution(trial: Trial, problem: Problem, replicates: Replicates, errors: Floats, df: float) -> str | None:
    """The gravest thing that is wrong with one reading."""
    if trial.distribution.domain.is_census:
        return None
    smallest, largest = trial.distribution.values[0], trial.distribution.values[-1]
    selectors_own = replicates.warning or trial.selection.warning
    is_usual = 0 < errors @ errors < math.inf
    lost = 0.0 if is_usual else np.isnan(errors).mean()
    unmoved = not is_usual and lost < 1 and not (np.abs(errors) > 0).any()
    if smallest == largest and (trial.p is not None or unmoved):
        return "all values are equal, so the sample shows no variation to measure"
    if max(-smallest, largest) > LARGEST_VALUE:
        return "some values are so large that arithmetic on them overflows; check whether they stand for missing ones"
    supplied = problem.sampling is not None and problem.sampling.design is None
    if supplied and df < 1:
        return "the replicate weights do not vary within the domain, as when it lies inside one cluster"
    if unmoved and not selectors_own:
        return UNMOVED
    if trial.p is not None and min(trial.p, 1 - trial.p) * problem.effective_size < FEWEST_BEYOND:
        return f"fewer than {FEWEST_BEYOND} units (allowing for their weights) lie beyond the quantile"
    if supplied and lost and not math.isnan(replicates.standard_error or 0):
        count = round(lost * len(errors))
        return f"{count} of the replicates gave no estimate, as when the domain is empty; the others stand in for them"
    if lost > MOST_LOST and not math.isnan(replicates.standard_error or 0):
        return f"{lost:.0%} of the resamples gave no estimate, and were left out"
    return selectors_own


def ratio_caution(numerator: float, denominator: float, errors: Floats, least: float) -> str | None:
    """What negative figures do to a ratio, given the errors of its denominator and the least that it can be."""
    may_be_negative = least < 0 and (denominator + errors < 0).mean() > MOST_NEGATIVE
    return NEGATIVE_RATIO if numerator < 0 or denominator < 0 or may_be_negative else None
