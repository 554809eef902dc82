"""The working scale that the fitted slopes define, on which a sample's values come out nearly standard normal."""

import numpy as np

from sppb.contracts import Problem, Scale
from sppb.engine.ranked import Ranked
from sppb.smoothing.slopes import FittedSlopes
from sppb.smoothing.spacings import LOG_SLOPE, SCORE, UNITS, UPPER_EDGE, weight_of_observed
from sppb.support.arrays import Floats


def _slopes_of_bins(slopes: FittedSlopes) -> Floats:
    """The fitted rise for each normal score in each bin, which gives way to the bin's own where they disagree."""
    table = slopes.table
    fitted, own = slopes.lines(np.zeros(table.shape[1], np.int64), table[SCORE])[0], table[LOG_SLOPE]
    weight = weight_of_observed((own - fitted) * np.sqrt(table[UNITS]), 0.0)
    return (1 - weight) * np.exp(fitted) + weight * np.exp(own)


class NormalScale(Scale):
    """Straight lines between some ascending `values` and their `scores`, which go on beyond the two ends."""

    name = "normal scores"

    def __init__(self, values: Floats, scores: Floats) -> None:
        self._values, self._scores, self._slopes = values, scores, np.diff(values) / np.diff(scores)

    def forward(self, values: Floats, weights: Floats) -> Floats:
        return np.interp(values, self._values, self._scores)

    def back(self, scaled: Floats) -> Floats:
        k = self._scores[1:-1].searchsorted(scaled)
        return self._values[k] + self._slopes[k] * (scaled - self._scores[k])

    def slope(self, scaled: float) -> float:
        return float(self._slopes[self._scores[1:-1].searchsorted(scaled)])


def invertible_scale(problem: Problem) -> Scale:
    """What `transform=True` gives a selector that has no scale of its own.

    Each bin of the spacings spans its rise over its fitted slope. It is the original scale if that cannot keep the
    values apart.
    """
    values = problem.values
    if values[0] == values[-1]:
        return Scale()
    slopes = FittedSlopes(Ranked.of(values, problem.weights))
    edges = np.concatenate([values[:1], slopes.table[UPPER_EDGE, :-1] * slopes.units, values[-1:]])
    scores = np.append(0.0, np.cumsum(np.diff(edges) / _slopes_of_bins(slopes)))
    scores = scores - scores[len(scores) // 2] if np.isfinite(scores[-1]) else scores
    rises = np.append(True, np.diff(edges) > 0)
    is_usable = np.isfinite(scores[-1]) and (np.diff(scores[rises]) > 0).all()
    return NormalScale(edges[rises], scores[rises]) if is_usable else Scale()
