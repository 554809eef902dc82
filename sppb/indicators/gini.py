"""The Gini coefficient: half the mean absolute difference, over the mean."""

from functools import partial

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.indicators.built_in import of_inequality, smooth
from sppb.indicators.long_tails import OfInequality
from sppb.support.arrays import Floats

IF_NEGATIVE = (
    "some values are negative, so the Gini coefficient can exceed 1, does not exist unless the mean is positive, "
    "and cannot be compared with one of values that are all positive"
)


def _gini(ranked: Ranked) -> Floats:
    shares, mean = ranked.shares, ranked.means(ranked.values)
    below_less_above = 2 * ranked.running_sums(shares) - shares - 1
    spread = ranked.sums(shares * (ranked.values - ranked.spread(ranked.smallest)) * below_less_above)
    return spread / np.where(mean > 0, mean, np.nan)


def _derivatives(ranked: Ranked) -> Floats:
    values, shares, mean = ranked.values, ranked.shares, ranked.spread(ranked.means(ranked.values))
    mean_distances = values * (2 * ranked.running_sums(shares) - 1) + mean - 2 * ranked.running_sums(shares * values)
    per_weight = (ranked.smallest < ranked.largest) / ranked.size
    return (mean_distances - ranked.spread(_gini(ranked)) * (mean + values)) / mean * ranked.spread(per_weight)


GINI = smooth(
    "gini",
    _gini,
    _derivatives,
    partial(of_inequality, IF_NEGATIVE),
    OfInequality,
    bounds=(0.0, 1.0),
    description="The Gini coefficient",
)
