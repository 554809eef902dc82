"""The default's last step for a quantile: from the error of the distribution function to that of the value.

The fitted curve gives the slope between the two. Where it cannot hold, the sample's own quantiles take over.
"""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sppb.contracts import PATH, Problem, Replicates
from sppb.engine.summaries import quantile_at
from sppb.selectors.auto.level_errors import LevelErrors
from sppb.selectors.auto.selecting import Fitted
from sppb.smoothing.curve import Curve, value_at
from sppb.smoothing.normal import normal_score
from sppb.smoothing.slopes import COARSE, MISFIT, MOST_OF_TAIL, Neighbourhood, examine
from sppb.support.arrays import Floats
from sppb.support.critical_values import NORMAL_SLICES, student, widening_for
from sppb.support.jit import compiled

HEAP = 0.5  # With a tie of this many standard errors of the level nearby, the interval ends on observed values.

# On a spike, the moves off it overstate the error, which falls steeply with the distance from its edge. So they are
# taken about their mean, and for this share of the level's error: no further than a 95% interval reaches.
ON_A_SPIKE = 0.8

FURTHEST = 0.01  # An interval's end leaves at least this share of the tail beyond it.
OBSERVED = 0.15  # The share of the slope that comes from the sample's own quantiles, where the curve fits them.

IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"


@compiled
def _path_on_curve(curve: Curve, p: float, reach: float, widening: float) -> Floats:
    """How far the quantile moves along the curve as its level moves by each share of `reach`.

    A level's error is skewed near 0 and 1, so the move is half that in the level, and half that in its normal score.
    """
    moves, score = np.empty(len(PATH)), normal_score(p)
    per_level = math.sqrt(2 * math.pi) * math.exp(score * score / 2)
    for k in range(len(PATH)):
        level = min(max(p + PATH[k] * reach, p * FURTHEST), 1 - (1 - p) * FURTHEST)
        moved = (normal_score(level) + score + PATH[k] * reach * per_level) / 2
        moves[k] = widening * (value_at(curve, moved) - value_at(curve, score))
    return moves


@compiled
def _observed_moves(ascending: Floats, cumulative: Floats, p: float, estimate: float, shifts: Floats) -> Floats:
    moves = np.empty(len(shifts))
    for k in range(len(shifts)):
        moves[k] = quantile_at(ascending, cumulative, p + shifts[k]) - estimate
    return moves


def _with_rounding(standard_error: float, step: float) -> float:
    """The standard error of a difference between two numbers that are rounded to multiples of `step`."""
    if not step > 0:
        return standard_error
    return math.hypot(standard_error, step * math.sqrt(math.tanh(4.8 * standard_error / step) / 6))


class _Domain:
    """The quantiles of one domain, which share their curve and their design."""

    def __init__(self, scale: Fitted, problem: Problem, drawn: Replicates) -> None:
        assert problem.resampler is not None
        assert scale.fit is not None
        self.values, self.cumulative, self.fit = scale.values, scale.cumulative, scale.fit
        self.resampler, self.level = problem.resampler, problem.resampler.confidence_level
        self.errors = LevelErrors(problem, drawn, self.cumulative)
        self.critical = student(self.errors.df, self.level)
        # No interval crosses zero unless the values do.
        self.bounds = (0.0 if self.values[0] >= 0 else -math.inf, 0.0 if self.values[-1] <= 0 else math.inf)

    def _moves(self, problem: Problem, error: float) -> Floats:
        """How far the observed quantile moves, at equally likely errors of its level."""
        p = problem.p or 0.5
        shifts = np.clip(error * NORMAL_SLICES, -MOST_OF_TAIL * p, MOST_OF_TAIL * (1 - p))
        return _observed_moves(self.values, self.cumulative, p, problem.estimate, shifts)

    def _standard_error(self, problem: Problem, near: Neighbourhood, error: float) -> float:
        """The level's error times a slope, which is the observed one as far as the curve does not fit."""
        if near.on_a_spike:
            return float(self._moves(problem, ON_A_SPIKE * error).std())
        if near.spike:
            return math.sqrt(np.mean(self._moves(problem, error) ** 2))
        trust = (1 - OBSERVED) / (1 + min(abs(near.misfit) / MISFIT, 1e9) ** 4)
        on_curve = _with_rounding(near.slope * error, near.slope * near.usual_tie)
        return trust * on_curve + (1 - trust) * near.observed_slope * error

    def finished(self, problem: Problem, drawn: Replicates, size: float) -> Replicates:
        """`size` is the standard error that the replicates have so far."""
        p = problem.p or 0.5
        error, cautious, design_effect, warning = self.errors.at(p, drawn)
        near = Neighbourhood(*examine(*self.fit, self.values, self.cumulative, p, error))
        standard_error = self._standard_error(problem, near, error)
        widening = 1.0 if near.contradicts else widening_for(near.slope_variance, self.level)
        observed, reach = near.contradicts or near.largest_tie >= HEAP * error > 0, self.critical * cautious
        if observed:
            path = _observed_moves(self.values, self.cumulative, p, problem.estimate, reach * PATH)
        else:
            path = _path_on_curve(self.fit[0], p, reach, widening)
        return Replicates(
            drawn.estimates * (standard_error / size if size > 0 else 0.0),
            drawn.parameters,
            origin=problem.estimate,
            widening=widening * (cautious / error if error > 0 else 1.0),
            path=path,
            interval_df=self.errors.df,
            bounds=self.bounds,
            design_effect=design_effect,
            warning=IN_A_SPIKE if near.spike or near.largest_tie >= COARSE * error > 0 else warning,
            diagnostics={
                "tied_share": near.largest_tie,
                "ends_observed": observed and self.resampler.interval in ("percentile", "t"),
                "woodruff": near.contradicts,
            },
        )


def finish(problems: Sequence[Problem], replicates: Sequence[Replicates]) -> list[Replicates]:
    finished = []
    for scale, group in groupby(zip(problems, replicates, strict=True), lambda pair: pair[0].scale):
        pairs = list(group)
        if not isinstance(scale, Fitted):
            finished += [drawn for _, drawn in pairs]  # These are in the values' units already.
        elif scale.fit is None:
            finished += [Replicates(drawn.estimates, drawn.parameters, origin=one.estimate) for one, drawn in pairs]
        else:
            domain = _Domain(scale, *pairs[0])
            sizes = domain.resampler.standard_errors(np.array([drawn.estimates for _, drawn in pairs])).tolist()
            finished += [domain.finished(*pair, size) for pair, size in zip(pairs, sizes, strict=True)]
    return finished
