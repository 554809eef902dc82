"""The standard normal distribution, from a table. Compiled code cannot call SciPy."""

import math

import numpy as np

from sppb.engine.summaries import interpolate, interpolate_evenly
from sppb.support.arrays import Floats
from sppb.support.jit import helper

REACH = 6.5
SCORES = np.linspace(-REACH, REACH, 1301)
LEVELS = np.array([0.5 * math.erfc(-z / math.sqrt(2)) for z in SCORES.tolist()])


def normal_levels(scores: Floats) -> Floats:
    """`normal_level` of each score."""
    return np.interp(scores, SCORES, LEVELS)


def normal_scores(levels: Floats) -> Floats:
    """`normal_score` of each level."""
    return np.interp(levels, LEVELS, SCORES)


@helper
def normal_score(level: float) -> float:
    """Equals `scipy.special.ndtri(level)` to 1e-4, within ±6.5."""
    return interpolate(level, LEVELS, SCORES)


@helper
def normal_level(score: float) -> float:
    """The inverse of `normal_score`."""
    return interpolate_evenly(score, REACH, LEVELS)


@helper
def normal_density(score: float) -> float:
    return math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
