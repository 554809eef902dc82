"""The default's last step for a quantile: from normal scores back to the values, with a check against the data.

The replicates say how far the distribution function is in error, whatever the shape of the data. Read back through the
sample's own quantiles, that gives Woodruff's interval, which takes over where a smooth curve cannot hold.
"""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sppb.arrays import Bools, Floats, Ints, effective_size, run_starts, weighted_quantiles
from sppb.frame import Frame
from sppb.intervals import root_mean_squares
from sppb.options import Options
from sppb.parts import Part
from sppb.result import Row, summarised
from sppb.scales import NormalScale
from sppb.spacings import normal_levels, normal_scores

# These are in standard errors of the distribution function.
WINDOW = 2.0  # How far from p the values are looked at.
HEAP = 0.5  # With a tie this large among them, the interval ends on observed values.
SPIKE = 4.0  # With one this large, the standard error is Woodruff's too.

MISFIT = 3.0  # Standard deviations by which the observed spacing may differ from the curve's.
SPARED = 3  # The outermost values are left out of that test, since a heavy tail would fail it.
FEWEST_DEGREES = 3.0  # Of freedom, that uneven clusters are taken to leave.

IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"


def _largest_ties(part: Part, scale: NormalScale, lows: Floats, highs: Floats) -> Floats:
    """The largest share of the weight that one value in each range holds, not counting one of its units."""
    if len(scale.distribution.values) == len(part.ascending):
        return np.zeros(len(lows))
    start = run_starts(part.ascending)
    values, counts = part.ascending[start[:-1]], np.diff(start)
    shares = np.add.reduceat(part.weights, start[:-1]) / part.weights.sum() * (1 - 1 / counts)
    return np.array([shares[(values >= a) & (values <= b)].max(initial=0.0) for a, b in zip(lows, highs, strict=True)])


def _misfit(scale: NormalScale, p: float, error: float) -> float:
    """By how many standard deviations the observed spacing round p differs from the curve's."""
    levels = scale.distribution.levels
    spared = min(SPARED, (len(levels) - 1) // 4)
    ends = np.array([max(p - WINDOW * error, levels[spared]), min(p + WINDOW * error, levels[-1 - spared])])
    if ends[0] >= ends[1]:
        return 0.0
    (low, high), (units,) = scale.distribution.spacings(ends)
    first, last = scale.tame(normal_scores(ends)).tolist()
    # The cube root of a gamma variable is nearly normal.
    ratio = float(high - low) / (last - first) if last > first else math.inf
    return 3 * math.sqrt(units) * (ratio ** (1 / 3) - 1 + 1 / (9 * units))


def _uneven_clusters(frame: Frame, rows: Ints) -> tuple[float, float]:
    """What a few large clusters do to a standard error: the factor that undoes its bias, and its logarithm's variance.

    A large cluster pulls the estimate towards itself, and so hides its own residual. The factor is the leverage
    correction of Bell and McCaffrey (2002). The variance is 1/(2ν), with Satterthwaite's degrees of freedom.
    """
    if not frame.clustered:
        return 1.0, 0.0
    leverage = np.bincount(frame.row_unit[rows], frame.weights[rows], len(frame.first.pi)) / frame.weights[rows].sum()
    shares = leverage**2 * (1 - frame.first.pi)
    if not shares.any():
        return 1.0, 0.0
    hidden = (1 - 1 / np.count_nonzero(leverage)) / max(1 - np.average(leverage, weights=shares), 0.25)
    return math.sqrt(max(hidden, 1.0)), 0.5 / max(effective_size(shares) - 1, FEWEST_DEGREES)


class _Findings(NamedTuple):
    """For each level: the distribution function's standard error, and what the values round the quantile say."""

    error: Floats
    woodruff: Floats  # The standard error by his method.
    tie: Floats
    spike: Bools
    falls_back: Bools


def _examine(part: Part, scale: NormalScale, p: Floats, level_errors: Floats) -> _Findings:
    error = np.nan_to_num(root_mean_squares(level_errors))
    below, above = weighted_quantiles(part.ascending, part.weights, p + np.array([[-WINDOW], [WINDOW]]) * error)
    tie = _largest_ties(part, scale, below, above)
    spike = (error > 0) & (tie > 0) & ((tie >= SPIKE * error) | (below == above))
    misfit = np.array([abs(_misfit(scale, *pair)) > MISFIT for pair in zip(p.tolist(), error.tolist(), strict=True)])
    return _Findings(error, (above / 2 - below / 2) / WINDOW, tie, spike, spike | misfit)


def _bounded(part: Part, row: Row, observed_reach: float | None) -> Row:
    """With `observed_reach`, the interval runs between the sample's quantiles at that distance from p."""
    low, high = row.low, row.high
    if observed_reach is not None:
        low, high = weighted_quantiles(part.ascending, part.weights, row.p + np.array([-1, 1]) * observed_reach)
    # No interval crosses zero unless the values do.
    low, high = max(low, 0.0) if part.ascending[0] >= 0 else low, min(high, 0.0) if part.ascending[-1] <= 0 else high
    return replace(row, low=low, high=high)


def safeguarded(frame: Frame, part: Part, rows: list[Row], options: Options) -> list[Row]:
    """The rows of a ranked part, whose replicates are normal scores, in the column's units and summarised."""
    scale, p = part.scale, np.array([row.p for row in rows])
    assert isinstance(scale, NormalScale)
    scores = np.array([[row.estimates for row in rows], [row.parameters for row in rows]])
    scores[0] = np.where(np.abs(scores[0] - scores[1]) < 1e-12, scores[1], scores[0])  # Rounding is not an error.
    stretch, cluster_variance = _uneven_clusters(frame, part.domain.rows)
    level_errors, centres = np.subtract(*normal_levels(scores)) * stretch, normal_scores(p)
    found, z = _examine(part, scale, p, level_errors), -NormalDist().inv_cdf((1 - options.confidence_level) / 2)
    # Both quantiles are measured from the curve's own, so that they lie round the estimate.
    moves = (scale.tame(scores) - scale.tame(centres)[:, np.newaxis]) * (stretch * scale.unit)

    mended, reaches = [], []
    for k, (error, woodruff, tie, spike, falls_back) in enumerate(zip(*(item.tolist() for item in found), strict=True)):
        if falls_back:
            moves[0, k], moves[1, k] = level_errors[k] / error * woodruff, 0.0
        # As with Student's t, an interval is wider the less is known of its standard error.
        variances = np.array([cluster_variance, 0.0 if falls_back else scale.slope_variance(centres[k])])
        for_clusters, for_slope = np.exp((1 + z * z) / 2 * variances).tolist()
        observed = options.interval == "percentile" and (falls_back or tie >= HEAP * error > 0)
        row = replace(
            rows[k],
            estimates=moves[0, k],
            parameters=moves[1, k],
            origin=rows[k].estimate,
            widening=for_clusters * for_slope,
            warning=IN_A_SPIKE if spike else None,
            diagnostics={**rows[k].diagnostics, "tied_share": tie, "ends_observed": observed, "woodruff": falls_back},
        )
        mended.append(row)
        reaches.append(z * for_clusters * error if observed else None)
    mended = summarised(mended, options.interval, options.confidence_level)
    return [_bounded(part, row, reach) for row, reach in zip(mended, reaches, strict=True)]
