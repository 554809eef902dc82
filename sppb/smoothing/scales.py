"""The working scale that a fitted curve defines, on which a sample's values come out nearly standard normal."""

import numpy as np

from sppb.contracts import Problem, Scale
from sppb.smoothing.curve import fit_curve, values_at
from sppb.support.arrays import Floats, read_only


class NormalScale(Scale):
    """Straight lines between the knots of the curve fitted to a problem's values. See `fit_curve` for `caution`."""

    name = "normal scores"

    def __init__(self, problem: Problem, caution: float = 0.0) -> None:
        population = problem.sampling.population(problem.weights) if problem.sampling else np.inf
        self.curve, self.sample = fit_curve(read_only(problem.values), read_only(problem.weights), population, caution)

    def forward(self, values: Floats, weights: Floats) -> Floats:
        return np.interp(values, self.curve.knots, self.curve.scores)

    def back(self, scaled: Floats) -> Floats:
        return values_at(self.curve, read_only(scaled).ravel()).reshape(np.shape(scaled))

    def slope(self, scaled: float) -> float:
        scores, knots, _ = self.curve
        k = scores[1:-1].searchsorted(scaled)
        return float((knots[k + 1] - knots[k]) / (scores[k + 1] - scores[k]))


def invertible_scale(problem: Problem) -> Scale:
    """What `transform=True` gives a selector that has no scale of its own.

    It is the original scale if the curve cannot keep the values apart.
    """
    if problem.values[0] == problem.values[-1]:
        return Scale()
    scale = NormalScale(problem)
    knots = scale.curve.knots
    knots[0], knots[-1] = min(knots[0], problem.values[0]), max(knots[-1], problem.values[-1])
    return scale if (knots[1:] > knots[:-1]).all() else Scale()
