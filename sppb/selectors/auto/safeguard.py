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
from sppb.selectors.auto.scale import RankScale
from sppb.smoothing.curve import Curve, MidDistribution, slope_variance, spacing, value_at
from sppb.smoothing.normal import level_errors, normal_score
from sppb.support.arrays import Floats, read_only
from sppb.support.distributions import student
from sppb.support.jit import compiled, lean_helper

# These are in standard errors of the distribution function.
WINDOW = 2.0  # How far from p the values are looked at.
HEAP = 0.5  # With a tie this large among them, the interval ends on observed values.
SPIKE = 4.0  # With one this large, the standard error is Woodruff's too.

MISFIT = 3.0  # Standard deviations by which the observed spacing may differ from the curve's.
SPARED = 3  # The outermost values are left out of that test, since a heavy tail would fail it.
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
def _read_back(
    curve: Curve,
    sample: MidDistribution,
    ascending: Floats,
    cumulative: Floats,
    p: float,
    stretch: float,
    error: float,
    off_level: Floats,
    estimates: Floats,
    parameters: Floats,
) -> tuple[float, float, bool, bool]:
    """Turn the replicates of one quantile, in place, from normal scores into distances from the estimate.

    `off_level` are their errors in the distribution function, and `error` its standard error. Returns the variance of
    the log slope that was used, the largest tie near the quantile, whether that is a spike, and whether Woodruff's
    slope took over from the curve's.
    """
    below = quantile_at(ascending, cumulative, p - WINDOW * error)
    above = quantile_at(ascending, cumulative, p + WINDOW * error)
    tie = _largest_tie(sample, below, above)
    spike = error > 0 and tie > 0 and (tie >= SPIKE * error or below == above)
    if spike or abs(_misfit(curve, sample, p, error)) > MISFIT:
        woodruff = (above / 2 - below / 2) / WINDOW
        for r in range(len(estimates)):
            estimates[r], parameters[r] = off_level[r] / error * woodruff, 0.0
        return 0.0, tie, spike, True
    # Both quantiles are measured from the curve's own, so that they lie round the estimate.
    centre = value_at(curve, normal_score(p))
    for r in range(len(estimates)):
        score = parameters[r] if abs(estimates[r] - parameters[r]) < 1e-12 else estimates[r]
        estimates[r] = stretch * (value_at(curve, score) - centre)
        parameters[r] = stretch * (value_at(curve, parameters[r]) - centre)
    return slope_variance(curve, normal_score(p)), tie, False, False


def _safeguarded(scale: RankScale, pairs: list[tuple[Problem, Replicates]]) -> list[Replicates]:
    """The quantiles of one domain."""
    first = pairs[0][0]
    assert first.sampling is not None
    assert first.resampler is not None
    values, cumulative, sampling = read_only(first.original), first.weights.cumsum(), first.sampling
    resampler = first.resampler
    z, by_formula = student(math.inf, resampler.confidence_level), resampler.interval == "t"
    critical = student(resampler.degrees_of_freedom(first), resampler.confidence_level) if by_formula else z
    stretch, cluster_variance = 1.0, 0.0
    if sampling.clustered:
        totals = np.bincount(sampling.unit[first.rows], first.weights, len(sampling.pi))
        stretch, cluster_variance = _uneven_clusters(totals, sampling.pi)
    # No interval crosses zero unless the values do.
    bounds = (0.0 if values[0] >= 0 else -math.inf, 0.0 if values[-1] <= 0 else math.inf)

    def widening(variance: float) -> float:
        """As with Student's t, an interval is wider the less is known of its standard error."""
        return math.exp((1 + z * z) / 2 * variance)

    off_levels = stretch * np.array([level_errors(drawn.estimates, drawn.parameters) for _, drawn in pairs])
    errors, finished = np.nan_to_num(resampler.standard_errors(off_levels)).tolist(), []
    for (problem, drawn), error, off_level in zip(pairs, errors, off_levels, strict=True):
        p, estimates, parameters, ends = problem.p or 0.5, drawn.estimates.copy(), drawn.parameters.copy(), None
        variance, tie, spike, falls_back = _read_back(
            scale.curve, scale.sample, values, cumulative, p, stretch, error, off_level, estimates, parameters
        )
        observed = resampler.interval in ("percentile", "t") and (falls_back or tie >= HEAP * error > 0)
        reach = critical * widening(cluster_variance) * error
        if observed:
            low, high = weighted_quantiles(values, first.weights, [p - reach, p + reach])
            ends = (low, high)
        finished.append(
            Replicates(
                estimates,
                parameters,
                origin=problem.estimate,
                widening=widening(cluster_variance + variance),
                ends=ends,
                bounds=bounds,
                warning=IN_A_SPIKE if spike else None,
                diagnostics={"tied_share": tie, "ends_observed": observed, "woodruff": falls_back},
            )
        )
    return finished


def finish(problems: Sequence[Problem], replicates: Sequence[Replicates]) -> list[Replicates]:
    finished = []
    for scale, pairs in groupby(zip(problems, replicates, strict=True), lambda pair: pair[0].scale):
        if isinstance(scale, RankScale):
            finished += _safeguarded(scale, list(pairs))
        else:
            finished += [drawn for _, drawn in pairs]  # These are on the original scale already.
    return finished
