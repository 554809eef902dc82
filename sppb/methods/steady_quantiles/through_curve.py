"""The default's last step for a quantile: from the error of the distribution function to that of the value.

The fitted curve gives the slope between the two. Where it cannot hold, the sample's own quantiles take over.
"""

import math
from functools import partial

import numpy as np

from sppb.contracts import PATH
from sppb.engine.summaries import quantile_at
from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure, Interval
from sppb.inference.readings import plain_interval
from sppb.methods.scoring import Plan, Shares, plan_of_shares
from sppb.methods.steady_quantiles.cuts import ON_SCORES, cuts_round, kernel_points
from sppb.methods.steady_quantiles.level_errors import LevelErrors
from sppb.smoothing.curve import Curve, MidDistribution, fit_curve, value_at
from sppb.smoothing.normal import normal_score
from sppb.smoothing.slopes import COARSE, MISFIT, MOST_OF_TAIL, Neighbourhood, examine
from sppb.support.arrays import Floats, read_only
from sppb.support.critical_values import NORMAL_SLICES, student, widening_for
from sppb.support.jit import compiled
from sppb.variance.settings import LINEARISED
from sppb.variance.source import Source

CAUTION = 1.5  # See `fit_curve`.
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
    """The quantiles of one domain, which share their curve and their design. All are in the distribution's `unit`."""

    def __init__(
        self, source: Source, distribution: Distribution, fit: tuple[Curve, MidDistribution], shares: Shares
    ) -> None:
        self.values, self.cumulative, self.fit = distribution.in_units, distribution.ranked.cumulative, fit
        self.kind, self.level = source.interval, source.settings.confidence_level
        self.errors, self.size = LevelErrors(source, distribution, shares), distribution.domain.effective_size
        self.critical = student(self.errors.df, self.level)
        # No interval crosses zero unless the values do.
        self.bounds = (0.0 if self.values[0] >= 0 else -math.inf, 0.0 if self.values[-1] <= 0 else math.inf)

    def _moves(self, p: float, estimate: float, error: float) -> Floats:
        """How far the observed quantile moves, at equally likely errors of its level."""
        shifts = np.clip(error * NORMAL_SLICES, -MOST_OF_TAIL * p, MOST_OF_TAIL * (1 - p))
        return _observed_moves(self.values, self.cumulative, p, estimate, shifts)

    def _standard_error(self, p: float, estimate: float, near: Neighbourhood, error: float) -> float:
        """The level's error times a slope, which is the observed one as far as the curve does not fit."""
        if near.on_a_spike:
            return float(self._moves(p, estimate, ON_A_SPIKE * error).std())
        if near.spike:
            return math.sqrt(np.mean(self._moves(p, estimate, error) ** 2))
        trust = (1 - OBSERVED) / (1 + min(abs(near.misfit) / MISFIT, 1e9) ** 4)
        on_curve = _with_rounding(near.slope * error, near.slope * near.usual_tie)
        return trust * on_curve + (1 - trust) * near.observed_slope * error

    def figure(self, p: float, estimate: float, bandwidth: float, shares: Shares) -> Figure:
        error, cautious, design_effect, warning = self.errors.at(p, shares)
        near = Neighbourhood(*examine(*self.fit, self.values, self.cumulative, p, error))
        standard_error = self._standard_error(p, estimate, near, error)
        widening = 1.0 if near.contradicts else widening_for(near.slope_variance, self.level)
        observed, reach = near.contradicts or near.largest_tie >= HEAP * error > 0, self.critical * cautious
        if observed:
            path = _observed_moves(self.values, self.cumulative, p, estimate, reach * PATH)
        else:
            path = _path_on_curve(self.fit[0], p, reach, widening)
        widening *= cautious / error if error > 0 else 1.0
        return Figure(
            estimate,
            shares.error.resized(standard_error) if shares.error.size > 0 else shares.error,
            LINEARISED,
            Interval(self.kind, self.errors.df, widening, path, bounds=self.bounds),
            bandwidth,
            warning=IN_A_SPIKE if near.spike or near.largest_tie >= COARSE * error > 0 else warning,
            diagnostics={
                "scale": "normal scores",
                "effective_size": self.size,
                "tied_share": near.largest_tie,
                "ends_observed": observed and self.kind in ("percentile", "t"),
                "woodruff": near.contradicts,
            },
            design_effect=design_effect,
            of_quantiles=True,
        )


def _of_equal_values(source: Source, distribution: Distribution, each: list[Shares]) -> list[Figure]:
    interval = plain_interval(source, distribution, distribution.domain)
    diagnostics = {"scale": "normal scores", "effective_size": distribution.domain.effective_size}
    return [
        Figure(estimate, shares.error, LINEARISED, interval, 0.0, diagnostics=diagnostics, of_quantiles=True)
        for estimate, shares in zip(distribution.estimates.tolist(), each, strict=True)
    ]


@np.errstate(over="ignore", invalid="ignore")  # As in the pipeline, whose setting does not reach other threads.
def plan_of_quantiles(source: Source, distribution: Distribution) -> Plan:
    values, ranked, unit, levels = distribution.in_units, distribution.ranked, distribution.unit, distribution.levels
    if values[0] == values[-1]:
        nothing = [np.zeros(1, np.int64)] * len(levels)
        return plan_of_shares(distribution, nothing, partial(_of_equal_values, source, distribution))
    fit = fit_curve(values, read_only(ranked.weights), source.sampling.population(ranked.weights), CAUTION)
    noise, h = kernel_points(source.settings.kernel), ON_SCORES * distribution.domain.effective_size**-0.5
    cuts, bandwidths = zip(*(cuts_round(fit[0], values, ranked.cumulative, p, h, noise) for p in levels), strict=True)

    def figures(each: list[Shares]) -> list[Figure]:
        domain, estimates = _Domain(source, distribution, fit, each[0]), (distribution.estimates / unit).tolist()
        found = map(domain.figure, levels, estimates, [bandwidth * unit for bandwidth in bandwidths], each)
        return [figure.times(unit) for figure in found]

    return plan_of_shares(distribution, cuts, figures)
