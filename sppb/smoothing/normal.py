"""The standard normal distribution, from a table. SciPy takes longer to import than a whole analysis."""

import math

import numpy as np

from sppb.engine.summaries import interpolate, interpolate_evenly
from sppb.support.arrays import Floats
from sppb.support.jit import compiled, lean_helper

REACH = 6.5
SCORES = np.linspace(-REACH, REACH, 1301)
LEVELS = np.array([0.5 * math.erfc(-z / math.sqrt(2)) for z in SCORES.tolist()])


def normal_scores(levels: Floats | float) -> Floats:
    """`normal_score` of each level."""
    return np.interp(np.asarray(levels), LEVELS, SCORES)


def normal_levels(scores: Floats) -> Floats:
    """`normal_level` of each score."""
    return np.interp(scores, SCORES, LEVELS)


@lean_helper
def normal_score(level: float) -> float:
    """Equals `scipy.special.ndtri(level)` to 1e-4, within ±6.5."""
    return interpolate(level, LEVELS, SCORES)


@lean_helper
def normal_level(score: float) -> float:
    """The inverse of `normal_score`."""
    return interpolate_evenly(score, REACH, LEVELS)


@compiled
def scores_of_ranks(weights: Floats) -> Floats:
    """The normal score of the middle of each weight, for values in ascending order."""
    scores, total, reached, cell = np.empty(len(weights)), 0.0, 0.0, 1
    for i in range(len(weights)):
        total += weights[i]
    for i in range(len(weights)):
        reached += weights[i]
        level = (reached - weights[i] / 2) / total
        while cell < len(LEVELS) - 1 and LEVELS[cell] <= level:  # The levels rise, so no search is needed.
            cell += 1
        share = (level - LEVELS[cell - 1]) / (LEVELS[cell] - LEVELS[cell - 1])
        scores[i] = SCORES[cell - 1] + min(max(share, 0.0), 1.0) * (SCORES[cell] - SCORES[cell - 1])
    return scores


@compiled
def level_errors(estimates: Floats, parameters: Floats) -> Floats:
    """Errors of a quantile of normal scores, as errors of its level. Rounding is not an error."""
    errors = np.empty(len(estimates))
    for r in range(len(errors)):
        same = abs(estimates[r] - parameters[r]) < 1e-12
        errors[r] = 0.0 if same else normal_level(estimates[r]) - normal_level(parameters[r])
    return errors
