"""How a figure follows a quantile that it rests on, such as the median that sets a poverty line.

Among distinct values it follows smoothly. Among ties it jumps, and a straight line through the jumps stands in.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import effective_size
from sppb.engine.tuning import TUNING
from sppb.estimands.scores import NuisanceEstimator, Ranked, Scores
from sppb.support.arrays import Floats, root_mean_squares, run_sizes, run_starts
from sppb.support.critical_values import NORMAL_SLICES


class Anchor(NamedTuple):
    """A quantile of some values.

    Attributes:
        value: The quantile.
        cut: How many of the smallest values hold the share whose error moves it.
        scores: That share's.
        error: Its standard error, where ties matter, and otherwise 0.
        moved: Where ties matter, the quantile at each of some equally likely errors of that share.
    """

    value: float
    cut: int
    scores: Scores
    error: float
    moved: Floats | None

    def response(self, moves: Floats) -> tuple[float, float]:
        """Given a figure's moves at `moved`: its slope on the share, and the standard deviation left."""
        per_error = float(np.mean(moves * NORMAL_SLICES))
        left = float(root_mean_squares((moves - per_error * NORMAL_SLICES)[np.newaxis])[0])
        return per_error / self.error if self.error else 0.0, left


def _largest_tie(ranked: Ranked, low: float, high: float) -> float:
    """The largest share of the weight that one value between these two holds, not counting one of its rows."""
    first, last = ranked.values.searchsorted(low), ranked.values.searchsorted(high, side="right")
    if first >= last:
        return 0.0
    start = run_starts(ranked.values[first:last])
    weights = np.add.reduceat(ranked.weights[first:last], start[:-1])
    return float(np.max(weights * (1 - 1 / run_sizes(start)))) / ranked.total_weight


def nearest_count(ranked: Ranked, p: float, value: float) -> int:
    """Of the counts below a value and through it, the one whose share is nearer p and is neither 0 nor 1."""
    counts = np.array([ranked.values.searchsorted(value), ranked.values.searchsorted(value, side="right")])
    distances = np.abs(ranked.shares(counts) - p) + ((counts == 0) | (counts == len(ranked.values)))
    return int(counts[int(distances[1] <= distances[0] + 1e-12)])


def anchor_at(ranked: Ranked, p: float, nuisance: NuisanceEstimator, multiple: float = 1.0) -> Anchor:
    """The quantile at level p. Ties matter near it, and near that `multiple` of it."""
    rough = math.sqrt(p * (1 - p) / effective_size(ranked.weights))
    low, value, high = ranked.quantiles(
        [max(p - TUNING.contradicts * rough, 0.0), p, min(p + TUNING.contradicts * rough, 1.0)]
    ).tolist()
    count = nearest_count(ranked, p, value)
    scores = ranked.share_scores(np.array([count]))
    if (
        max(_largest_tie(ranked, low, high), _largest_tie(ranked, multiple * low, multiple * high))
        < TUNING.heap * rough
    ):
        return Anchor(value, count, scores, 0.0, None)
    error = nuisance.standard_error(scores) or rough * (count in (0, len(ranked.values)))
    return Anchor(value, count, scores, error, ranked.quantiles(np.clip(p - error * NORMAL_SLICES, 0, 1)))


def jumps_of(ranked: Ranked, level: float, error: float, multiples: Floats) -> Floats:
    """How far a quantile moves as its level moves by some multiples of its standard error."""
    return ranked.quantiles(np.clip(level + error * multiples, 0, 1)) - ranked.quantiles([level])
