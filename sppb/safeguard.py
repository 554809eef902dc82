"""The default's last step for a quantile: from normal scores back to the values, with a check against the data.

The replicates say how far the distribution function is in error, whatever the shape of the data. Read back through the
sample's own quantiles, that gives Woodruff's interval, which takes over where a smooth curve cannot hold.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from sppb.arrays import Floats, Ints, effective_size, weighted_quantiles
from sppb.frame import Frame
from sppb.intervals import interval_offsets, root_mean_squares
from sppb.options import Options
from sppb.parts import Part
from sppb.result import Row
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


def _largest_ties(part: Part, lows: Floats, highs: Floats) -> Floats:
    """The largest share of the weight that one value in each range holds, not counting one of its units."""
    assert isinstance(part.scale, NormalScale)
    if len(part.scale.distribution.values) == len(part.ascending):
        return np.zeros(len(lows))
    start = np.flatnonzero(np.append(True, part.ascending[1:] != part.ascending[:-1]))
    values, counts = part.ascending[start], np.diff(start, append=len(part.ascending))
    shares = np.add.reduceat(part.weights, start) / part.weights.sum() * (1 - 1 / counts)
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
    if frame.unit is None:
        return 1.0, 0.0
    leverage = np.bincount(frame.unit[rows], frame.weights[rows], len(frame.first.pi)) / frame.weights[rows].sum()
    shares = leverage**2 * (1 - frame.first.pi)
    if not shares.any():
        return 1.0, 0.0
    hidden = (1 - 1 / np.count_nonzero(leverage)) / max(1 - np.average(leverage, weights=shares), 0.25)
    return math.sqrt(max(hidden, 1.0)), 0.5 / max(effective_size(shares) - 1, FEWEST_DEGREES)


def safeguarded(frame: Frame, part: Part, rows: list[Row], options: Options) -> list[Row]:
    """The rows of a ranked part, whose replicates are normal scores, in the column's units and summarised."""
    scale, p = part.scale, np.array([row.p for row in rows])
    assert isinstance(scale, NormalScale)
    scores = np.array([[row.estimates for row in rows], [row.parameters for row in rows]])
    scores[0] = np.where(np.abs(scores[0] - scores[1]) < 1e-12, scores[1], scores[0])  # Rounding is not an error.
    stretch, variance = _uneven_clusters(frame, part.domain.rows)
    level_errors = np.subtract(*normal_levels(scores)) * stretch
    error, z = root_mean_squares(level_errors), -NormalDist().inv_cdf((1 - options.confidence_level) / 2)
    # As with Student's t, an interval is wider the less is known of its standard error.
    per_variance = (1 + z * z) / 2
    few_clusters = math.exp(per_variance * variance)
    reaches = np.array([[-WINDOW], [WINDOW], [-z * few_clusters], [z * few_clusters]])
    below, above, *observed_ends = weighted_quantiles(part.ascending, part.weights, p + reaches * np.nan_to_num(error))
    ties = _largest_ties(part, below, above)
    spike = (error > 0) & (ties > 0) & ((ties >= SPIKE * error) | (below == above))

    # Both quantiles are measured from the curve's own, so that they lie round the estimate.
    centres, fallen = normal_scores(p), []
    moves = (scale.tame(scores) - scale.tame(centres)[:, np.newaxis]) * (stretch * scale.unit)
    for k in range(len(rows)):
        fallen.append(bool(spike[k] or abs(_misfit(scale, p[k], error[k])) > MISFIT))
        if fallen[k]:
            moves[0, k], moves[1, k] = level_errors[k] / error[k] * ((above[k] / 2 - below[k] / 2) / WINDOW), 0.0
    errors = moves[0] - moves[1]
    figures = zip(
        rows,
        root_mean_squares(errors),
        *interval_offsets(errors, options.interval, options.confidence_level),
        strict=True,
    )

    mended = []
    for k, (row, standard_error, down, up) in enumerate(figures):
        widening = few_clusters * (1.0 if fallen[k] else math.exp(per_variance * scale.slope_variance(centres[k])))
        low, high = row.estimate + widening * down, row.estimate + widening * up
        observed = options.interval == "percentile" and (fallen[k] or ties[k] >= HEAP * error[k] > 0)
        low, high = (observed_ends[0][k], observed_ends[1][k]) if observed else (low, high)
        found = {"tied_share": float(ties[k]), "ends_observed": bool(observed), "woodruff": fallen[k]}
        mended.append(
            replace(
                row,
                estimates=moves[0, k],
                parameters=moves[1, k],
                origin=row.estimate,
                widening=widening,
                standard_error=standard_error,
                # No interval crosses zero unless the values do.
                low=max(low, 0.0) if part.ascending[0] >= 0 else low,
                high=min(high, 0.0) if part.ascending[-1] <= 0 else high,
                warning=IN_A_SPIKE if spike[k] else row.warning,
                diagnostics={**row.diagnostics, **found},
            )
        )
    return mended
