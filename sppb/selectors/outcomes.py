"""What a search learns of each candidate bandwidth from a second level of bootstrap, for its risk to judge."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.contracts import Problem, Resampler, Selection
from sppb.engine.summaries import mean_squares
from sppb.support.arrays import Floats, read_only

Candidates = list[tuple[Problem, Selection]]
Curves = dict[str, Floats]


class Outcomes(NamedTuple):
    """For each candidate: a row with the outcome of each resample, its target, and anything else worth reporting."""

    of_resamples: Floats
    targets: Floats
    reported: Curves


def _mse(errors: Floats) -> Floats:
    return mean_squares(read_only(errors), np.zeros(len(errors)))


def _mses(resampler: Resampler, candidates: Candidates, n_inner: int, smoothed: bool) -> Outcomes:
    """Each resample's own estimate of the MSE, whose target is the MSE of the first level."""
    mse = _mse(resampler.errors(candidates))
    second_level = resampler.nested(
        candidates, n_inner, lambda error, errors: _mse(errors), first_level=False, smoothed=smoothed
    )
    return Outcomes(second_level, mse, {"mse": mse})


def _misses(resampler: Resampler, candidates: Candidates, n_inner: int) -> Outcomes:
    """1 where a resample's interval lies above θ*, −1 where it lies below, and 0 where it covers."""

    def side(error: Floats, errors: Floats) -> Floats:
        lower, upper = (error + offset for offset in resampler.interval_offsets(errors))
        return np.where(np.isnan(lower), np.nan, 1.0 * (lower > 0) - 1.0 * (upper < 0))

    sides = resampler.nested(candidates, n_inner, side)
    known = np.isfinite(sides).sum(axis=1)
    with np.errstate(invalid="ignore"):
        rates = {"lower_error": (sides > 0).sum(axis=1) / known, "upper_error": (sides < 0).sum(axis=1) / known}
    return Outcomes(sides, np.full(len(sides), (1 - resampler.confidence_level) / 2), rates)


OUTCOMES: dict[str, Callable[[Resampler, Candidates, int], Outcomes]] = {
    "mse": partial(_mses, smoothed=True),
    "unsmoothed-mse": partial(_mses, smoothed=False),
    "misses": _misses,
}
