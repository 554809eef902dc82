"""The paper's double bootstrap: the bandwidth whose estimate of the MSE is itself the most stable."""

from collections.abc import Sequence

import numpy as np

from sppb.selectors.search import GridSearch
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.jit import compiled


@compiled
def risk(mses: Floats, target: float) -> float:
    """Equals `np.nanmean((mses − target) ** 2)`."""
    total = known = 0.0
    for mse in mses:
        square = (mse - target) ** 2
        if square == square:
            total, known = total + square, known + 1
    return total / known if known else np.nan


@checked
class DoubleBootstrap(GridSearch):
    """Selects the bandwidth that minimises the bootstrap estimate of the MSE's own mean squared error.

        sppb.quantile(sample, "income", bandwidth=sppb.DoubleBootstrap(grid=np.linspace(100, 5000, 50)))

    Args:
        grid: The constants C to try, in the column's units. A stratum of n units gets h = C · n^(−1/5). Left out, a
            grid is found from the data, and extended while the least risk lies on an edge.
        n_inner: The number of second-level resamples of each first-level resample, the paper's D.
        unsmoothed: Build the second level from each resample without its noise. That chooses larger bandwidths, and
            gives figures nearer to those that the paper published.
    """

    def __init__(
        self, grid: Sequence[float] | Floats | None = None, n_inner: int = 50, *, unsmoothed: bool = False
    ) -> None:
        super().__init__(
            "double-bootstrap-unsmoothed" if unsmoothed else "double-bootstrap",
            risk,
            outcomes="unsmoothed-mse" if unsmoothed else "mse",
            grid=grid,
            n_inner=n_inner,
            description="The paper's search for the most stable MSE",
        )

    def __repr__(self) -> str:
        unsmoothed = ", unsmoothed=True" if self.name.endswith("unsmoothed") else ""
        return f"DoubleBootstrap(grid={self.grid}, n_inner={self.n_inner}{unsmoothed})"
