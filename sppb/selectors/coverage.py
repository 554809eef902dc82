"""A double bootstrap that aims at the interval, not at the MSE. The paper leaves it as future work."""

from collections.abc import Sequence

import numpy as np

from sppb.contracts import Resampler
from sppb.selectors.search import Candidates, Curves, GridSearch
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, read_only
from sppb.support.jit import compiled, helper

UNDERCOVERAGE = 2 / 3  # The check loss's τ: a miss too many costs twice as much as a miss too few.


@helper
def _check_loss(excess: float) -> float:
    return excess * (UNDERCOVERAGE - (excess < 0))


@compiled
def _sides(error: Floats, low: Floats, high: Floats) -> Floats:
    """1 where an interval lies above θ*, −1 where it lies below, and 0 where it covers."""
    sides = np.empty(len(error))
    for i in range(len(error)):
        lower, upper = error[i] + low[i], error[i] + high[i]
        sides[i] = np.nan if lower != lower else 1.0 * (lower > 0) - 1.0 * (upper < 0)
    return sides


@compiled
def _losses(sides: Floats, tail: float) -> Floats:
    """For each candidate, the risk, and how often its intervals miss in the lower and in the upper tail."""
    losses = np.empty((3, len(sides)))
    for i in range(len(sides)):
        above = below = known = 0.0
        for side in sides[i]:
            above, below, known = above + (side > 0), below + (side < 0), known + (side == side)
        lower, upper = (above / known, below / known) if known else (np.nan, np.nan)
        losses[0, i], losses[1, i], losses[2, i] = _check_loss(lower - tail) + _check_loss(upper - tail), lower, upper
    return losses


def _risks(resampler: Resampler, candidates: Candidates, n_inner: int) -> Curves:
    sides = resampler.nested(
        candidates, n_inner, lambda error, errors: _sides(read_only(error), *resampler.interval_offsets(errors))
    )
    risk, lower, upper = _losses(read_only(sides), (1 - resampler.confidence_level) / 2)
    return {"risk": risk, "lower_error": lower, "upper_error": upper}


@checked
class Coverage(GridSearch):
    """Selects the bandwidth whose second-level intervals miss θ* most nearly as often as they should, in each tail.

    It does not help in our measurements. Its intervals miss no less often than the default's, its MSE is less steady,
    and it costs far more. It is kept for research.

    It takes the arguments of `DoubleBootstrap`. An interval's ends need more second-level resamples than an MSE does.
    """

    def __init__(self, grid: Sequence[float] | Floats | None = None, n_inner: int = 119) -> None:
        super().__init__(
            "coverage", _risks, grid, n_inner, "A search aimed at coverage. It does not help in our measurements"
        )
