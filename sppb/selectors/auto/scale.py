"""The default's working scale: the normal scores of the ranks."""

import math

import numpy as np

from sppb.contracts import Problem, Scale
from sppb.engine.summaries import count_below, effective_size, running_total
from sppb.smoothing.curve import Curve, value_at
from sppb.smoothing.normal import normal_score, scores_of_ranks
from sppb.smoothing.scales import NormalScale
from sppb.support.arrays import Floats, read_only
from sppb.support.jit import compiled

PROBES = 20  # The curve is compared with the sample at the multiples of 1/20.
LARGEST_MISFIT = 1.5  # The Kolmogorov distance of the values from their curve, times √n.
HARMLESS_MISFIT = 0.03  # The same distance, at any n.
CAUTION = 1.5  # See `fit_curve`. Clusters get none, since their variance errs low already.


class RankScale(NormalScale):
    """Going back from the scores of the ranks puts each value on the smooth curve.

    That removes the noise in the spacings, and keeps every relation between the ranks and the design.
    """

    def forward(self, values: Floats, weights: Floats) -> Floats:
        return scores_of_ranks(read_only(weights))


class Unsmoothed(Scale):
    """The original scale, for values that are to get no noise."""


@compiled
def _follows(curve: Curve, ascending: Floats, weights: Floats) -> bool:
    cumulative, distance = running_total(weights), 0.0
    for k in range(1, PROBES):
        below = count_below(ascending, value_at(curve, normal_score(k / PROBES)), np.bool_(False))
        share = cumulative[below - 1] / cumulative[-1] if below else 0.0
        distance = max(distance, abs(share - k / PROBES))
    return distance <= max(LARGEST_MISFIT / math.sqrt(effective_size(weights)), HARMLESS_MISFIT)


def fit_scale(problem: Problem) -> Scale:
    values, weights = read_only(problem.values), read_only(problem.weights)
    if not problem.rests_on_quantiles or values[0] == values[-1]:
        return Unsmoothed()
    scale = RankScale(problem, 0.0 if problem.sampling and problem.sampling.clustered else CAUTION)
    # Only quantiles are safeguarded against spikes and gaps, so other statistics need a curve that fits throughout.
    return scale if problem.p is not None or _follows(scale.curve, values, weights) else Unsmoothed()
