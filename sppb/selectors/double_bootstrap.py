"""The paper's double bootstrap: the bandwidth whose estimate of the MSE is itself the most stable."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sppb.contracts import Resampler
from sppb.engine.summaries import mean_squares
from sppb.selectors.search import Candidates, Curves, GridSearch
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, read_only


def _mse(errors: Floats) -> Floats:
    return mean_squares(read_only(errors), np.zeros(len(errors)))


def _risks(smoothed: bool, resampler: Resampler, candidates: Candidates, n_inner: int) -> Curves:
    mse = _mse(resampler.errors(candidates))
    second_level = resampler.nested(
        candidates, n_inner, lambda error, errors: _mse(errors), first_level=False, smoothed=smoothed
    )
    return {"risk": mean_squares(read_only(second_level), mse), "mse": mse}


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
        name = "double-bootstrap-unsmoothed" if unsmoothed else "double-bootstrap"
        super().__init__(
            name, partial(_risks, not unsmoothed), grid, n_inner, "The paper's search for the most stable MSE"
        )

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + ", unsmoothed=True" * self.name.endswith("unsmoothed") + ")"
