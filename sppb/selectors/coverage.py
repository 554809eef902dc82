"""A double bootstrap that aims at the interval, not at the MSE. The paper leaves it as future work."""

from collections.abc import Sequence

import numpy as np

from sppb.selectors.search import GridSearch
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.jit import compiled, helper

UNDERCOVERAGE = 2 / 3  # The check loss's τ: a miss too many costs twice as much as a miss too few.


@helper
def _check_loss(excess: float) -> float:
    return excess * (UNDERCOVERAGE - (excess < 0))


@compiled
def risk(sides: Floats, tail: float) -> float:
    """How far the share of intervals that miss on each side is from the nominal one."""
    above = below = known = 0.0
    for side in sides:
        above, below, known = above + (side > 0), below + (side < 0), known + (side == side)
    return _check_loss(above / known - tail) + _check_loss(below / known - tail) if known else np.nan


@checked
class Coverage(GridSearch):
    """Selects the bandwidth whose second-level intervals miss θ* most nearly as often as they should, in each tail.

    It does not help in our measurements. Its intervals miss no less often than the default's, its MSE is less steady,
    and it costs far more. It is kept for research.

    It takes the arguments of `DoubleBootstrap`. An interval's ends need more second-level resamples than an MSE does.
    """

    def __init__(self, grid: Sequence[float] | Floats | None = None, n_inner: int = 119) -> None:
        description = "A search aimed at coverage. It does not help in our measurements"
        super().__init__("coverage", risk, outcomes="misses", grid=grid, n_inner=n_inner, description=description)

    def __repr__(self) -> str:
        return f"Coverage(grid={self.grid}, n_inner={self.n_inner})"
