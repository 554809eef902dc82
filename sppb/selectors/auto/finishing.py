"""The default's last step for a quantile: from the error of the distribution function to that of the value.

The fitted curve gives the slope between the two. Where it cannot hold, the sample's own quantiles take over.
"""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sppb.contracts import PATH, Problem, Replicates
from sppb.engine.summaries import quantile_at
from sppb.selectors.auto.selecting import Fitted
from sppb.selectors.auto.variance import central_variance, spread_of, steadied
from sppb.smoothing.curve import Curve, value_at
from sppb.smoothing.normal import normal_score
from sppb.smoothing.slopes import MOST_OF_TAIL, Neighbourhood, examine
from sppb.support.arrays import Floats
from sppb.support.distributions import NORMAL_SLICES, student, widening_for
from sppb.support.jit import compiled

# Ties, in standard errors of the distribution function.
HEAP = 0.5  # With one this large nearby, the interval ends on observed values.
COARSE = 1.75  # With one this large, the true standard error hangs on where in it the level falls.

FURTHEST = 0.01  # An interval's end leaves at least this share of the tail beyond it.
FEWEST_DEGREES = 8.0  # Of freedom, that uneven clusters are taken to leave. Pooling the levels adds some.
DOMINANT = 3.0  # A cluster counts for at most this many times the next largest.
STEEP = 2.0
LEV = 0.5
GAIN = 1.5

IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"
UNEVEN = "a few clusters hold much of the weight, so the standard error is itself very uncertain"
AT_A_BOUND = (
    "the quantile lies near the bound of a stratum or a calibration class that is defined by nearly the same "
    "variable, where its variance changes abruptly, so trust the interval and not the standard error"
)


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
        assert problem.sampling is not None
        assert scale.fit is not None
        self.values, self.cumulative, self.fit = scale.values, scale.cumulative, scale.fit
        self.resampler, self.level = problem.resampler, problem.resampler.confidence_level
        self.central = central_variance(self.cumulative, drawn.cuts, drawn.share_variances)
        design_df = self.resampler.interval_df(problem)
        self.spread = spread = spread_of(problem, self.central[0], design_df)
        self.df = design_df
        if problem.sampling.clustered:
            self.df = min(design_df, max(GAIN * spread.df, FEWEST_DEGREES))
        self.critical = student(self.df, self.level)
        n = len(self.values)
        self.at_random = max(1 - n / problem.sampling.population(problem.weights), 0.0) / max(n - 1, 1)
        self.hides_clusters = problem.sampling.clustered or problem.sampling.design is None
        # No interval crosses zero unless the values do.
        self.bounds = (0.0 if self.values[0] >= 0 else -math.inf, 0.0 if self.values[-1] <= 0 else math.inf)

    def errors_in_level(self, p: float, relative: float) -> tuple[float, float]:
        """The standard error of the distribution function: a steady one, and a cautious one for the interval."""
        spread, error = self.spread, math.sqrt(relative * p * (1 - p))
        excess = max(spread.largest - DOMINANT * spread.runner_up, 0.0) if spread.runner_up else 0.0
        steady, cautious = error * spread.leverage ** (LEV / 2) * (1 - excess), error * math.sqrt(spread.leverage)
        if self.hides_clusters:
            # A variance below that of independent rows is more likely luck than design (Korn and Graubard, 1998). It is
            # raised towards that, by no more than twice its own uncertainty.
            independent = math.sqrt(spread.simple * p * (1 - p))
            cautious = max(cautious, min(independent, cautious * (1 + math.sqrt(2 / spread.df))))
        return steady, cautious

    def warning(self, near: Neighbourhood, error: float, steepness: float) -> str | None:
        if near.spike or near.largest_tie >= COARSE * error > 0:
            return IN_A_SPIKE
        if self.spread.largest and self.spread.df < min(FEWEST_DEGREES, self.spread.units / 4):
            return UNEVEN
        return AT_A_BOUND if steepness > STEEP and not self.hides_clusters else None

    def finished(self, problem: Problem, drawn: Replicates, size: float) -> Replicates:
        """`size` is the standard error that the replicates have so far."""
        p, spread = problem.p or 0.5, self.spread
        relative, steepness = steadied(
            self.cumulative, drawn.cuts, drawn.share_variances, p, spread.simple, spread.rows, spread.df, *self.central
        )
        error, cautious = self.errors_in_level(p, relative)
        near = Neighbourhood(*examine(*self.fit, self.values, self.cumulative, p, error))
        widening = 1.0
        if near.contradicts:
            shifts = np.clip(error * NORMAL_SLICES, -MOST_OF_TAIL * p, MOST_OF_TAIL * (1 - p))
            moves = _observed_moves(self.values, self.cumulative, p, problem.estimate, shifts)
            standard_error = math.sqrt(moves @ moves / len(moves))
        else:
            standard_error = _with_rounding(near.slope * error, near.slope * near.usual_tie)
            widening = widening_for(near.slope_variance, self.level)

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
            interval_df=self.df,
            bounds=self.bounds,
            design_effect=relative / self.at_random if self.at_random > 0 else math.nan,
            warning=self.warning(near, error, steepness),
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
