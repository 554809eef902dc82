"""When a standard error should not be trusted."""

import numpy as np

from sppb.arrays import effective_size
from sppb.frame import Frame, uncertain_units
from sppb.job import Job
from sppb.parts import Part
from sppb.result import Row

FEWEST_BEYOND = 3  # Effective units on the far side of a quantile.
LARGEST_SHRINKAGE = 0.15
LARGEST_VALUE = 1e300
MOST_LOST = 0.05  # Share of resamples without an estimate, or without their calibration.


def shrinkage(frame: Frame) -> float:
    """About how much of the variance Algorithm 1 loses: 1/n in a stratum of n units."""
    if not frame.design.fixed_size:
        return 0.0
    shares = np.add.reduceat((1 - frame.first.pi) / frame.first.pi**2, frame.first.start[:-1])
    return float((shares / np.maximum(uncertain_units(frame.first), 1)).sum() / shares.sum()) if shares.any() else 0.0


def design_caution(job: Job, uncalibrated: int) -> str | None:
    """What is wrong with every row."""
    if not job.corrected and (lost := shrinkage(job.frame)) > LARGEST_SHRINKAGE:
        return f"in such small strata the paper's algorithm loses about {lost:.0%} of the MSE; use `small_sample=`"
    if uncalibrated > MOST_LOST * job.options.n_resamples:
        return f"{uncalibrated:,} resamples could not meet every calibration total; merge small categories"
    return None


def row_caution(job: Job, part: Part, row: Row) -> str | None:
    """What is wrong with one row."""
    if row.reason or not job.frame.sampled[part.domain.rows].any():
        return None
    if part.ascending[0] == part.ascending[-1] and (job.statistic is None or row.standard_error == 0):
        return "all values are equal, so the sample shows no variation to measure"
    if max(-part.ascending[0], part.ascending[-1]) > LARGEST_VALUE:
        return "some values are so large that arithmetic on them overflows; check whether they stand for missing ones"
    if row.standard_error == 0 and not row.warning:
        return "the standard error is 0 because no resample changed the estimate, as when many values are tied"
    if row.p == row.p and min(row.p, 1 - row.p) * effective_size(part.weights) < FEWEST_BEYOND:
        return f"fewer than {FEWEST_BEYOND} units (allowing for their weights) lie beyond the quantile"
    if (lost := np.isnan(row.errors).mean()) > MOST_LOST:
        return f"{lost:.0%} of the resamples gave no estimate, and were left out"
    return row.warning
