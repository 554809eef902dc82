"""The paper's double bootstrap: the bandwidth whose estimate of the MSE is itself the most stable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sppb.arrays import Floats, row_means
from sppb.nested import nested_summaries
from sppb.selectors.search import GridSearch

if TYPE_CHECKING:
    from sppb.job import Job
    from sppb.plan import Plan

FIRST_LEVEL_STREAM = 2


class DoubleBootstrap(GridSearch):
    """Selects the bandwidth that minimises the bootstrap estimate of the MSE's own mean squared error.

        sppb.quantile(sample, "income", bandwidth=sppb.DoubleBootstrap(grid=np.linspace(100, 5000, 50)))

    Args:
        grid: The constants C to try, in the column's units. A stratum of n units gets h = C · n^(−1/5). Left out, a
            grid is found from the data, and extended while the least risk lies on an edge.
        n_inner: The number of second-level resamples of each first-level resample, the paper's D.
    """

    def __init__(self, grid: Sequence[float] | Floats | None = None, n_inner: int = 50) -> None:
        super().__init__("double-bootstrap", grid, n_inner, "The paper's search for the most stable MSE")

    def _risks(self, job: Job, plan: Plan) -> dict[str, Floats]:
        draws = job.run(plan, FIRST_LEVEL_STREAM)
        mse = row_means((draws.estimates - draws.parameters) ** 2)
        inner = nested_summaries(job, plan, self.n_inner, lambda error, errors: row_means(errors**2))
        return {"risk": row_means((inner - mse[:, np.newaxis]) ** 2), "mse": mse}
