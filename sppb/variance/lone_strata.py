"""What stands in for the variance of strata with one unit, under `single_unit="adjust"` and `"average"`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sppb.estimands.scores import Bins, Scores
from sppb.samples.design.stages import Stages
from sppb.support.arrays import Floats, Ints, run_sizes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ROUNDING = 1e-9  # A total below this share of its terms' size is 0.
NO_AVERAGE = (
    "the domain lies only in strata of one unit, so there is no variance to average; choose another `single_unit=`"
)


def _reached(scores: Scores, group: Ints, count: int) -> csr_array:
    """For each figure, which of so many groups its rows reach."""
    from scipy.sparse import csr_array

    size, counted = len(group), replace(scores, bins=tuple(replace(bins, values=None) for bins in scores.bins))
    coefficients, bins = counted.matrices(size)
    return (abs(coefficients) @ (bins @ csr_array((np.ones(size), group, np.arange(size + 1)), (size, count)))) > 0


@np.errstate(divide="ignore", invalid="ignore")
def lone_per_other(stages: Stages, period: Ints, scores: Scores) -> Floats:
    """For each figure, the averaged strata that its rows reach, over the other strata. Not finite if it has no others.

    After calibration a figure depends on all the strata of its periods.
    """
    count = len(stages.first.start) - 1
    group = np.arange(count)
    if stages.cells is not None:
        group[stages.stratum] = period
    reached = _reached(scores, group[stages.stratum], count)
    lone = reached @ np.bincount(group[stages.averaged], minlength=count)
    return lone / (reached @ np.bincount(group, minlength=count) - lone)


def widening(multiple: Floats) -> Floats:
    """From `lone_per_other`, the factor on an error by which each lone stratum adds the others' mean variance."""
    return np.sqrt(1 + np.nan_to_num(multiple, posinf=0.0))


def less_the_grand_mean(stages: Stages, weights: Floats, scores: Scores) -> Scores:
    """Further scores that take the grand mean off each adjusted unit's total, in its heaviest row.

    As in R's survey 4.5, only the strata that a figure's rows reach count. The scores of a mean or a quantile add up to
    0, and so do the residuals of a calibration, so those need none.
    """
    scores = scores.only(scores.of_each_bin([bins.values is not None for bins in scores.bins])[scores.bin])
    if stages.cells is not None or not len(scores.bin):
        return Scores.zeros(scores.count)
    size, start = len(weights), stages.first.start
    coefficients, bins = scores.matrices(size)
    totals = coefficients @ (bins @ weights)
    figures = (np.abs(totals) > ROUNDING * (abs(coefficients) @ (abs(bins) @ weights))).nonzero()[0]
    reached = _reached(scores.take(figures), stages.stratum, len(start) - 1)
    moved = reached[:, start.searchsorted(stages.adjusted, side="right") - 1].tocoo()
    means = totals[figures] / (reached @ run_sizes(start) - moved.sum(axis=1))

    spans = stages.row_unit.searchsorted(stages.adjusted[:, np.newaxis] + [0, 1])
    heaviest, unit = np.array([first + weights[first:last].argmax() for first, last in spans]), weights.mean()
    values, each = unit / np.where(weights[heaviest] > 0, weights[heaviest], np.inf), np.arange(len(heaviest) + 1)
    partners = Bins(heaviest, each, each, values)
    return Scores(scores.count, (partners,), figures[moved.row], moved.col.astype(np.int64), -means[moved.row] / unit)
