"""The default's last step for a quantile: from normal scores back to the values, with a check against the data.

The replicates say how far the distribution function is in error, whatever the shape of the data. Read back through the
sample's own quantiles, that gives Woodruff's interval, which takes over where a smooth curve cannot hold.
"""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sppb.contracts import Problem, Replicates
from sppb.engine.summaries import count_below, quantile_at, weighted_quantiles
from sppb.selectors.auto.scale import CAUTION, RankScale
from sppb.smoothing.curve import Curve, MidDistribution, slope_variance, spacing, value_at
from sppb.smoothing.normal import level_errors, normal_score, normal_scores
from sppb.support.arrays import Floats, read_only
from sppb.support.distributions import student
from sppb.support.jit import compiled, lean_helper

# These are in standard errors of the distribution function.
WINDOW = 2.0  # How far from p the values are looked at.
HEAP = 0.5  # With a tie this large among them, the interval ends on observed values.
SPIKE = 4.0  # With one this large, the standard error is Woodruff's too.

MISFIT = 3.0  # Standard deviations by which the observed spacing may differ from the curve's.
SPARED = 3  # The outermost values are left out of that test, since a heavy tail would fail it.
MOST_OF_TAIL = 0.75  # Under replicate weights the window stops here, or one outlier would set the slope.
STEP = 0.05  # The curve's slope is taken over this many normal scores on each side.
FURTHEST = 0.01  # An interval's end leaves at least this share of the tail beyond it.
FEWEST_DEGREES = 3.0  # Of freedom, that uneven clusters are taken to leave.

IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"


@compiled
def _uneven_clusters(totals: Floats, pi: Floats) -> tuple[float, float]:
    """What a few large clusters do to a standard error: the factor that undoes its bias, and its logarithm's variance.

    A large cluster pulls the estimate towards itself, and so hides its own residual. The factor is the leverage
    correction of Bell and McCaffrey (2002). The variance is 1/(2ν), with Satterthwaite's degrees of freedom.
    """
    total = clusters = shares = squares = mean_leverage = 0.0
    for c in range(len(totals)):
        total += totals[c]
    for c in range(len(totals)):
        leverage = totals[c] / total
        share = leverage**2 * (1 - pi[c])  # Of the variance.
        clusters += leverage > 0
        shares += share
        squares += share**2
        mean_leverage += share * leverage
    if squares == 0:
        return 1.0, 0.0
    hidden = (1 - 1 / clusters) / max(1 - mean_leverage / shares, 0.25)
    return math.sqrt(max(hidden, 1.0)), 0.5 / max(shares**2 / squares - 1, FEWEST_DEGREES)


@lean_helper
def _largest_tie(sample: MidDistribution, low: float, high: float) -> float:
    tie = 0.0
    for k in range(count_below(sample.values, low, np.bool_(False)), count_below(sample.values, high, np.bool_(True))):
        tie = max(tie, sample.ties[k])
    return tie


@lean_helper
def _misfit(curve: Curve, sample: MidDistribution, p: float, error: float) -> float:
    """By how many standard deviations the observed spacing round p differs from the curve's."""
    spared = min(SPARED, (len(sample.levels) - 1) // 4)
    lower, upper = max(p - WINDOW * error, sample.levels[spared]), min(p + WINDOW * error, sample.levels[-1 - spared])
    if lower >= upper:
        return 0.0
    low, high, units = spacing(sample, lower, upper)
    fitted = value_at(curve, normal_score(upper)) - value_at(curve, normal_score(lower))
    ratio = (high - low) / fitted if fitted > 0 else np.inf
    # The cube root of a gamma variable is nearly normal.
    return 3 * math.sqrt(units) * (ratio ** (1 / 3) - 1 + 1 / (9 * units))


@compiled
def _examine(
    curve: Curve, sample: MidDistribution, ascending: Floats, cumulative: Floats, p: float, error: float, most: float
) -> tuple[float, bool, float, float, float]:
    """What the values round a quantile say, given the standard error of the distribution function.

    On each side they are looked at through `most` of the tail, at the furthest.

    Returns the largest tie there; whether it is a spike; Woodruff's slope of the quantile function if that has to take
    over, and else NaN; the curve's slope; and the variance of its logarithm.
    """
    down, up = min(WINDOW * error, most * p), min(WINDOW * error, most * (1 - p))
    below, above = quantile_at(ascending, cumulative, p - down), quantile_at(ascending, cumulative, p + up)
    tie = _largest_tie(sample, below, above)
    spike = error > 0 and tie > 0 and (tie >= SPIKE * error or below == above)
    falls_back = spike or abs(_misfit(curve, sample, p, error)) > MISFIT
    woodruff, score = (above - below) / (down + up) if falls_back else np.nan, normal_score(p)
    rise = value_at(curve, score + STEP) - value_at(curve, score - STEP)
    density = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
    return tie, spike, woodruff, rise / (2 * STEP * density), slope_variance(curve, score)


@compiled
def _along_curve(
    curve: Curve, p: float, stretch: float, estimates: Floats, parameters: Floats
) -> tuple[Floats, Floats]:
    """Replicates of θ̂* and θ*, from normal scores to distances from the curve's own quantile."""
    centre, moves = value_at(curve, normal_score(p)), np.empty((2, len(estimates)))
    for r in range(len(estimates)):
        score = parameters[r] if abs(estimates[r] - parameters[r]) < 1e-12 else estimates[r]
        moves[0, r] = stretch * (value_at(curve, score) - centre)
        moves[1, r] = stretch * (value_at(curve, parameters[r]) - centre)
    return moves[0], moves[1]


@compiled
def _cautious_error(error: float, p: float, effective_size: float, df: float) -> float:
    """The distribution function's standard error for an interval from replicate weights.

    One below that of a simple random sample is more likely luck than design (Korn and Graubard, 1998). So it is raised
    towards that, by no more than twice its own uncertainty.
    """
    simple = math.sqrt(p * (1 - p) / effective_size)
    return max(error, min(simple, error * (1 + math.sqrt(2 / max(df, 1.0)))))


class _Domain:
    """The quantiles of one domain, which share their curve and their design."""

    def __init__(self, scale: RankScale, problem: Problem) -> None:
        assert problem.sampling is not None
        assert problem.resampler is not None
        self.scale, self.resampler, sampling = scale, problem.resampler, problem.sampling
        self.values, self.weights = read_only(problem.original), problem.weights
        self.cumulative, self.supplied = problem.weights.cumsum(), sampling.design is None
        self.z = student(math.inf, self.resampler.confidence_level)
        self.df = self.resampler.degrees_of_freedom(problem) if self.supplied else math.inf
        self.critical = student(self.df, self.resampler.confidence_level)
        self.stretch, self.cluster_variance = 1.0, 0.0
        if sampling.clustered:
            totals = np.bincount(sampling.unit[problem.rows], problem.weights, len(sampling.pi))
            self.stretch, self.cluster_variance = _uneven_clusters(totals, sampling.pi)
        # No interval crosses zero unless the values do.
        self.bounds = (0.0 if self.values[0] >= 0 else -math.inf, 0.0 if self.values[-1] <= 0 else math.inf)

    def widening(self, variance: float) -> float:
        """As with Student's t, an interval is wider the less is known of its standard error."""
        return math.exp((1 + self.z * self.z) / 2 * variance)

    def ends_on_curve(self, problem: Problem, p: float, reach: float, widening: float) -> tuple[float, float]:
        levels = np.array([max(p - reach, p * FURTHEST), p, min(p + reach, 1 - (1 - p) * FURTHEST)])
        low, centre, high = self.scale.back(normal_scores(levels))
        return problem.estimate + widening * (low - centre), problem.estimate + widening * (high - centre)

    def finished(self, problem: Problem, drawn: Replicates, off_level: Floats, error: float) -> Replicates:
        """`off_level` are the replicates' errors in the distribution function, and `error` is its standard error."""
        p, curve = problem.p or 0.5, self.scale.curve
        tie, spike, woodruff, slope, variance = _examine(
            curve,
            self.scale.sample,
            self.values,
            self.cumulative,
            p,
            error,
            MOST_OF_TAIL if self.supplied else math.inf,
        )
        falls_back = not math.isnan(woodruff)
        variance = 0.0 if falls_back else variance
        widening = self.widening(self.cluster_variance + variance)
        if falls_back or self.supplied:
            # Replicate weights may move the function by much more or less than chance does, so only a slope will do.
            estimates, parameters = off_level * (woodruff if falls_back else slope), np.zeros(len(off_level))
        else:
            estimates, parameters = _along_curve(curve, p, self.stretch, drawn.estimates, drawn.parameters)

        observed = self.resampler.interval in ("percentile", "t") and (falls_back or tie >= HEAP * error > 0)
        if self.supplied:
            error = _cautious_error(error, p, problem.effective_size, self.df)
            widening *= math.exp(CAUTION * variance)  # The slope was lowered for the sake of the MSE alone.
        reach, ends = self.critical * self.widening(self.cluster_variance) * error, None
        if observed:
            low, high = weighted_quantiles(self.values, self.weights, [p - reach, p + reach])
            ends = (low, high)
        elif self.supplied:
            ends = self.ends_on_curve(problem, p, reach, widening)
        return Replicates(
            estimates,
            parameters,
            origin=problem.estimate,
            widening=widening,
            ends=ends,
            bounds=self.bounds,
            warning=IN_A_SPIKE if spike else None,
            diagnostics={"tied_share": tie, "ends_observed": observed, "woodruff": falls_back},
        )


def _safeguarded(scale: RankScale, pairs: list[tuple[Problem, Replicates]]) -> list[Replicates]:
    domain = _Domain(scale, pairs[0][0])
    off_levels = domain.stretch * np.array([level_errors(drawn.estimates, drawn.parameters) for _, drawn in pairs])
    errors = np.nan_to_num(domain.resampler.standard_errors(off_levels)).tolist()
    return [domain.finished(*pair, *found) for pair, *found in zip(pairs, off_levels, errors, strict=True)]


def finish(problems: Sequence[Problem], replicates: Sequence[Replicates]) -> list[Replicates]:
    finished = []
    for scale, pairs in groupby(zip(problems, replicates, strict=True), lambda pair: pair[0].scale):
        if isinstance(scale, RankScale):
            finished += _safeguarded(scale, list(pairs))
        else:
            finished += [drawn for _, drawn in pairs]  # These are on the original scale already.
    return finished
