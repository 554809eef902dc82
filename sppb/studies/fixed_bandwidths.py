"""The fixed bandwidths that a study measures beside its methods, as constants C in h = C · n^(−1/5)."""

import numpy as np
from scipy.special import ndtr, ndtri

from sppb.engine.summaries import weighted_quantiles
from sppb.selectors.reference import normal_constant
from sppb.studies.targets import Target
from sppb.support.arrays import Floats, sorted_shares

PLOTTED = np.linspace(0, 2.5, 26)
SEARCHED = np.append(0.0, 2.0 ** np.linspace(-4, 2, 25))


def _moments(target: Target) -> tuple[float, float]:
    values, weights = target.population.values, target.population.row_weights
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def plotted_constants(target: Target, roughness: float) -> Floats:
    """A row for each level: multiples of the plug-in constant that the whole population gives."""
    mean, sigma = _moments(target)
    return np.outer([normal_constant(sigma, z, roughness) for z in (target.truth - mean) / (sigma or 1.0)], PLOTTED)


def searched_constants(target: Target, roughness: float) -> Floats:
    """A row for each level, among which to look for a kernel's best.

    They are multiples of the constant of a normal law that has the population's spread around that level. The standard
    deviation of a skewed population can be a hundred times that.
    """
    ascending, shares = sorted_shares(target.population.values, target.population.row_weights)
    scores = ndtri(target.levels)
    low, high = (weighted_quantiles(ascending, shares, ndtr(scores + step)) for step in (-1, 1))
    spreads = np.where(high > low, (high - low) / 2, _moments(target)[1])
    return np.outer([normal_constant(*pair, roughness) for pair in zip(spreads, scores, strict=True)], SEARCHED)
