"""Which quantiles may have the summed effect of their noise taken as normal."""

from typing import NamedTuple

import numpy as np

from sppb.bootstrap.shortcuts.bins import BELOW, Anchors, Bins
from sppb.bootstrap.smoothing import SmoothedDomain
from sppb.bootstrap.trials import Needs
from sppb.support.arrays import Bools, Floats, Ints

# θ̂* needs many rows within reach of the noise, or else a small ratio of Berry and Esseen: the sum of the noise's third
# moments, over the cubed standard deviation of the whole error.
FEWEST_NOISY_ROWS, LARGEST_RATIO = 3.0, 0.18
LARGEST_IN_TRIALS = 0.5  # An MSE may then be off by 15%, which is less than the chance error of 50 resamples.
# Below this design effect of the weights, their sums lie near a lattice, which any normal noise would blur. Then three
# times as many noisy rows are needed, or a smaller ratio, of the rows' whole third moments.
NEARLY_EQUAL, LARGEST_ON_LATTICE = 1.06, 0.15
FEWEST_BETWEEN = 10.0  # Effective rows between two levels, whose difference rests on them.
# A heavy row has so many times the mean weight, and this share of the squared weights.
HEAVY_WEIGHT, HEAVY_SQUARE = 5.0, 1 / 50
# θ* needs so many copies within a standard deviation, and more where its noise is not fresh: to follow literal
# noise at its own level or another, and in Algorithm 2.
FEWEST_RANKS, FEWEST_RANKS_TO_FOLLOW = 8.0, 50.0


class Verdict(NamedTuple):
    """The rule's answer for one domain.

    Attributes:
        estimates, parameters: Whether the approximation suits each smoothing's θ̂*, and its θ*.
        heavy: The rows that must get noise of their own for that.
    """

    estimates: Bools
    parameters: Bools
    heavy: Ints


def _is_noisy(variance: Floats, cubes: Floats, strictness: int = 1) -> Bools:
    """Whether the noise may take enough rows across the anchor. Their effective number is variance³/cubes²."""
    return (variance**3 >= strictness * FEWEST_NOISY_ROWS * cubes**2) & (variance > 1e-60)


def _is_noisy_without(heavy: Ints, shares: Floats, bins: Bins, anchors: Anchors) -> Bools:
    own = bins.of_row[:, heavy] - bins.start[:-1, np.newaxis]
    below = np.take_along_axis(bins.shapes[:, BELOW], own[bins.partition], axis=1)
    variance, cubes = (below * (1 - below) @ shares[heavy] ** power for power in (2, 3))
    return _is_noisy(anchors.noise - variance, anchors.cubes - cubes) & (anchors.noise > 1.001 * variance)


def _suits_estimates(domain: SmoothedDomain, bins: Bins, anchors: Anchors, jointly: bool) -> tuple[Bools, Ints]:
    shares, squares = domain.shares, domain.squares
    on_lattice = bool(squares * len(shares) / domain.n_samples < NEARLY_EQUAL)
    is_noisy = _is_noisy(anchors.noise, anchors.cubes, 3 if on_lattice else 1)
    largest = LARGEST_ON_LATTICE if on_lattice else LARGEST_RATIO if jointly else LARGEST_IN_TRIALS
    suits = is_noisy | ((anchors.third if on_lattice else anchors.cubes) <= largest * anchors.variance**1.5)
    if jointly and len(domain.p) > 1:
        is_apart = np.concatenate([[True], np.diff(domain.p) >= FEWEST_BETWEEN * squares, [True]])
        suits &= is_apart[:-1] & is_apart[1:] | is_noisy & (not on_lattice)
    if domain.n_samples == 1 and not suits.all():
        heavy = ((shares * len(shares) > HEAVY_WEIGHT) & (shares**2 > HEAVY_SQUARE * squares)).nonzero()[0]
        if len(heavy) and (suits | _is_noisy_without(heavy, shares, bins, anchors)).all():
            return np.ones_like(suits), heavy
    return suits, np.empty(0, np.int64)


def verdict(domain: SmoothedDomain, bins: Bins, anchors: Anchors, needs: Needs, is_infinite: bool) -> Verdict:
    """In an infinite population θ* is the anchor, which is no approximation."""
    suits, heavy = _suits_estimates(domain, bins, anchors, needs.jointly)
    if needs.exact or needs.keeps_noise:
        suits, heavy = np.zeros_like(suits), heavy[:0]
    ranks = np.sqrt(anchors.variance) / domain.one_copy
    is_fresh = suits & (needs.target == "mse") & (not needs.jointly or bool((ranks >= FEWEST_RANKS).all()))
    is_in_gap = anchors.population < FEWEST_NOISY_ROWS * domain.one_copy**2
    has_copies = (ranks >= np.where(is_fresh, FEWEST_RANKS, FEWEST_RANKS_TO_FOLLOW)) & (suits | ~is_in_gap)
    parameters = np.isfinite(anchors.value) & (is_infinite or has_copies & (not needs.exact))
    if len(heavy) and not parameters.all():  # The heavy rows' noise could not be shared with a literal figure.
        suits, heavy = np.zeros_like(suits), heavy[:0]
    return Verdict(suits & parameters, parameters, heavy)
