"""A domain's values on the scale on which they are smoothed."""

from dataclasses import dataclass

import numpy as np

from sppb.arrays import Floats, Ints, effective_size, sort_order
from sppb.domains import Domain
from sppb.frame import Frame
from sppb.scales import NormalScale, Scale, fit_scale, plain_scale
from sppb.spacings import normal_scores

PROBED = np.arange(1, 20) / 20
LARGEST_MISFIT = 1.5  # The Kolmogorov distance of the values from their curve, times √n.
HARMLESS_MISFIT = 0.03  # The same distance, at any n.
CAUTION = 1.5  # See `normal_quantile_curve`. Clusters get none, since their variance errs low already.
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Part:
    """The domain's rows of the frame in ascending order of their values, with those values and their weights.

    If `ranked`, the scaled values are the exact normal scores of the ranks. Going back then puts each value on the
    smooth curve, which removes the noise in the spacings and keeps every relation between the ranks and the design.
    """

    domain: Domain
    scale: Scale
    rows: Ints
    ascending: Floats
    scaled: Floats
    weights: Floats
    final: Floats
    ranked: bool


def _follows(scale: Scale, ascending: Floats, weights: Floats) -> bool:
    shares = np.append(0.0, weights.cumsum()) / weights.sum()
    distance = np.abs(shares[ascending.searchsorted(scale.back(normal_scores(PROBED)))] - PROBED).max()
    return bool(distance <= max(LARGEST_MISFIT / effective_size(weights) ** 0.5, HARMLESS_MISFIT))


def _ascending_order(values: Floats) -> Ints:
    """Ties come in an order that is unrelated to the strata and the clusters."""
    order = np.argsort(values)
    ascending = values[order]
    return sort_order(values, np.arange(len(values)) * GOLDEN % 1) if (ascending[1:] == ascending[:-1]).any() else order


def make_part(domain: Domain, frame: Frame, transform: bool, ranked: bool, must_fit: bool) -> Part:
    """With `must_fit`, values whose spikes or gaps no smooth curve follows are not ranked, and stay as they are."""
    ranked = ranked and transform
    order = _ascending_order(domain.values)
    rows = domain.rows[order]
    ascending, weights = domain.values[order], frame.weights[rows]
    caution = CAUTION if ranked and not frame.clustered else 0.0
    scale = fit_scale(ascending, weights, not ranked, caution) if transform else plain_scale(ascending)
    if ranked and not (isinstance(scale, NormalScale) and (not must_fit or _follows(scale, ascending, weights))):
        ranked, scale = False, plain_scale(ascending)
    scaled = normal_scores((weights.cumsum() - weights / 2) / weights.sum()) if ranked else scale.forward(ascending)
    return Part(domain, scale, rows, ascending, scaled, weights, domain.weights[order], ranked)
