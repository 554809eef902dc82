"""What `single_unit="adjust"` adds to the scores of a total."""

from dataclasses import replace

import numpy as np

from sppb.estimands.scores import Bins, Scores
from sppb.samples.design.stages import Stages
from sppb.support.arrays import Floats, run_sizes

ROUNDING = 1e-9  # A total below this share of its terms' size is 0.


def less_the_grand_mean(stages: Stages, weights: Floats, scores: Scores) -> Scores:
    """Further scores that take the grand mean off each adjusted unit's total, in its heaviest row.

    As in R's survey 4.5, only the strata that a figure's rows reach count. The scores of a mean or a quantile add up to
    0, and so do the residuals of a calibration, so those need none.
    """
    scores = scores.only(scores.of_each_bin([bins.values is not None for bins in scores.bins])[scores.bin])
    if stages.cells is not None or not len(scores.bin):
        return Scores.zeros(scores.count)
    from scipy.sparse import csr_array

    size, start = len(weights), stages.first.start
    coefficients, bins = scores.matrices(size)
    totals = coefficients @ (bins @ weights)
    figures = (np.abs(totals) > ROUNDING * (abs(coefficients) @ (abs(bins) @ weights))).nonzero()[0]
    counted = replace(scores, bins=tuple(replace(bins, values=None) for bins in scores.bins))
    coefficients, bins = counted.take(figures).matrices(size)
    strata = csr_array((np.ones(size), stages.stratum, np.arange(size + 1)), (size, len(start) - 1))
    reached = (abs(coefficients) @ (bins @ strata)) > 0
    moved = reached[:, start.searchsorted(stages.adjusted, side="right") - 1].tocoo()
    means = totals[figures] / (reached @ run_sizes(start) - moved.sum(axis=1))

    spans = stages.row_unit.searchsorted(stages.adjusted[:, np.newaxis] + [0, 1])
    heaviest, unit = np.array([first + weights[first:last].argmax() for first, last in spans]), weights.mean()
    values, each = unit / np.where(weights[heaviest] > 0, weights[heaviest], np.inf), np.arange(len(heaviest) + 1)
    partners = Bins(heaviest, each, each, values)
    return Scores(scores.count, (partners,), figures[moved.row], moved.col.astype(np.int64), -means[moved.row] / unit)
