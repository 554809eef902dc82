"""What `single_unit="adjust"` adds to the scores of a total."""

import numpy as np

from sppb.estimands.scores import Scores, Tally
from sppb.samples.design.lone_units import grand_mean_of
from sppb.samples.design.stages import Stages
from sppb.support.arrays import Floats, Ints

ROUNDING = 1e-9  # A total below this share of its terms' size is 0.


def less_the_grand_mean(stages: Stages, weights: Floats, scores: Scores) -> Scores:
    """Further scores that take the grand mean off each adjusted unit's total, in its heaviest row.

    The scores of a mean or a quantile add up to 0, and so need none.
    """
    totals, rows = np.zeros(1), list[Ints]()
    for tally in scores:
        if tally.values is not None and len(tally.rows):
            terms, table = weights[tally.rows] * tally.values, scores[tally]
            total = np.diff(np.append(0.0, terms.cumsum())[tally.start]) @ table
            if (np.abs(total) > ROUNDING * np.abs(terms).sum() * np.abs(table).max(axis=0)).any():
                totals, rows = totals + total, [*rows, tally.rows]
    if not rows:
        return {}
    is_moved, count = grand_mean_of(stages, np.concatenate(rows))
    spans = stages.row_unit.searchsorted(stages.adjusted[is_moved, np.newaxis] + [0, 1])
    heaviest = np.array([first + weights[first:last].argmax() for first, last in spans], np.int64)
    if not len(heaviest := heaviest[weights[heaviest] > 0]):
        return {}
    unit = weights.mean()
    return {Tally(heaviest, np.array([0, len(heaviest)]), unit / weights[heaviest]): -totals[np.newaxis] / count / unit}
