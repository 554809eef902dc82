"""A double bootstrap that aims at the interval, not at the MSE. The paper leaves it as future work."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sppb.arrays import Floats, row_means
from sppb.intervals import interval_offsets
from sppb.nested import nested_summaries
from sppb.selectors.search import GridSearch

if TYPE_CHECKING:
    from sppb.job import Job
    from sppb.plan import Plan

UNDERCOVERAGE = 2 / 3  # The check loss's τ: a miss too many costs twice as much as a miss too few.


def check_loss(excess: Floats) -> Floats:
    return excess * (UNDERCOVERAGE - (excess < 0))


class Coverage(GridSearch):
    """Selects the bandwidth whose second-level intervals miss θ* most nearly as often as they should, in each tail.

    It takes the arguments of `DoubleBootstrap`. An interval's ends need more second-level resamples than an MSE does.
    """

    def __init__(self, grid: Sequence[float] | Floats | None = None, n_inner: int = 119) -> None:
        super().__init__("coverage", grid, n_inner, "A search for the interval of best coverage")

    def _risks(self, job: Job, plan: Plan) -> dict[str, Floats]:
        kind, level = job.options.interval, job.options.confidence_level

        def side(error: Floats, errors: Floats) -> Floats:
            """1 where the interval lies above θ*, −1 where it lies below, and 0 where it covers."""
            low, high = interval_offsets(errors, kind, level)
            return np.where(np.isnan(error + low), np.nan, 1.0 * (error + low > 0) - (error + high < 0))

        sides = nested_summaries(job, plan, self.n_inner, side)
        lower, upper = row_means(np.maximum(sides, 0)), row_means(np.maximum(-sides, 0))
        risk = check_loss(lower - (1 - level) / 2) + check_loss(upper - (1 - level) / 2)
        return {"risk": risk, "lower_error": lower, "upper_error": upper}
