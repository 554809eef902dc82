"""The ends of each figure's interval."""

import math

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates, Figures
from sppb.inference.intervals import on_logarithms, tail_quantiles
from sppb.support.arrays import Floats
from sppb.support.critical_values import Level, students

FEW_DEGREES = 30  # With fewer, resamples have too few outcomes, and their tails are shorter than the normal's.


def _from_replicates(figures: Figures, level: Level) -> Floats:
    """The percentiles of the errors, widened as Student's t is for the degrees of freedom."""
    z = students(np.full(len(figures), math.inf), level)
    below, above = tail_quantiles(figures.errors.replicates(), level)
    length, normal_length = above - below, 2 * z * figures.standard_error
    is_short = (figures.interval_df < FEW_DEGREES) & (length > 0) & (length < normal_length)
    widening = figures.widening * np.where(is_short, normal_length / length, 1.0)
    return np.array([below, above]) * widening * students(figures.interval_df, level) / z


def _offsets(figures: Figures, level: Level) -> Floats:
    """What is added to the estimates for their intervals: a row for the lower ends, and one for the upper."""
    is_normal = figures.interval == "normal"
    offsets, on_path = figures.path[:, [0, -1]].T, figures.has_path & ~is_normal
    if not on_path.all():
        reach = students(figures.interval_df, level) * figures.widening * figures.standard_error
        offsets = np.where(on_path, offsets, [-reach, reach])
        is_symmetric = is_normal | (figures.interval == "t")
        if len(rows := (~(on_path | is_symmetric | figures.has_ends) & (figures.standard_error > 0)).nonzero()[0]):
            offsets[:, rows] = _from_replicates(
                figures.take(rows), level[rows] if isinstance(level, np.ndarray) else level
            )
    return np.where(figures.interval == "basic", -offsets[::-1], offsets)


@np.errstate(all="ignore")  # Values near the largest float get a caution instead.
def with_intervals(headings: Headings, figures: Figures, level: Level) -> Estimates:
    estimate, offsets, path = figures.estimate, _offsets(figures, level), figures.path
    if headings.is_logarithmic.any():
        # The percentiles of the replicates are the same on any scale.
        on_logs = headings.is_logarithmic & (figures.has_path | (figures.interval != "percentile"))
        offsets = np.where(on_logs, on_logarithms(estimate, offsets), offsets)
        path = np.where(on_logs, on_logarithms(estimate, path.T), path.T).T
    low, high = np.where(figures.has_ends, (figures.low, figures.high), estimate + offsets)
    low, high = np.maximum(low, figures.least), np.minimum(high, figures.most)
    return Estimates(headings, figures.changed(low=low, high=high, path=path))
