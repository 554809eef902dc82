"""How the cuts between groups at quantiles move with the weights, and which rows cross them."""

from typing import NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.runs import count_below
from sppb.engine.tuning import TUNING
from sppb.estimands.anchors import response, ties_matter
from sppb.estimands.scores import Scores, scores_within_ties
from sppb.samples.cuts import LOWER
from sppb.samples.partition import Cutting
from sppb.smoothing.normal import normal_levels
from sppb.support.arrays import Bools, Floats, Ints, offsets, ranges
from sppb.support.critical_values import NORMAL_SLICES
from sppb.support.sorting import renumber

REACH = 3.0  # Rows further from a cut, in widths of its Gaussian weights, get none.
HEAP_AT_A_CUT = (
    "a heap of tied values lies at or near a cut, and changes group as a whole from sample to sample, so the interval "
    "misses too often; leave out `ties=` to split it"
)


class Cuts(NamedTuple):
    """Each cut of each class.

    Attributes:
        near: The rows near it, with its value, and the weight that each brings across as the share below it rises by 1.
        scores: Those of that share at a fixed value, times how far the cut follows it. In an unsplit tie it stays.
        rest: The standard deviation of the share's jumps, as unsplit rows and ties cross the cut.
    """

    near: Ranked
    scores: Scores
    rest: Floats


def _by_class(cutting: Cutting) -> tuple[Ranked, Ints, Floats]:
    """The rows of each class that has any, and the class and the level of each cut."""
    everyone, levels = cutting.everyone.ranked, cutting.ntiles.levels
    group, found = renumber(cutting.classes[everyone.rows], int(cutting.classes.max()) + 1)
    classes = everyone.regrouped(group, len(found))
    return classes, classes.each.repeat(len(levels)), np.tile(levels, len(classes))


def jumps_at_heaps(cutting: Cutting) -> Bools:
    """For each group, whether a heap that is not split lies near one of its cuts."""
    is_heaped = np.zeros(cutting.ntiles.count + 1, bool)
    if cutting.ntiles.ties == LOWER and cutting.everyone.ranked.n[0]:
        is_heaped[1:-1] = ties_matter(*_by_class(cutting)).reshape(-1, cutting.ntiles.count - 1).any(axis=0)
    return is_heaped[:-1] | is_heaped[1:]


def cuts_of(cutting: Cutting) -> Cuts:
    """A row's nearness to a cut is a Gaussian weight, at the levels where it would cross.

    A tie that is split crosses evenly, as the level passes through it. Otherwise it crosses whole, at its lower end.
    """
    (classes, own, p), is_split = _by_class(cutting), cutting.ntiles.ties != LOWER
    values, parts = (one.ravel() for one in cutting.ntiles.cuts(classes))
    errors, across = np.sqrt(p * (1 - p) / classes.effective_size[own]), own[:, np.newaxis]
    scores = scores_within_ties(
        classes, own, np.array([classes.count_below(own, values), classes.count_through(own, values)]), parts
    )
    rest = np.zeros(len(p))
    if not is_split:
        moved = classes.values[classes.entry_at(across, p[:, np.newaxis] + np.outer(errors, NORMAL_SLICES))]
        shares = classes.share_of(across, classes.count_through(across, moved))
        follows, rest = response(shares - shares.mean(axis=1, keepdims=True), errors)
        scores = scores.times(follows)

    (below, through), widths = classes.ties_of_entries(), TUNING.window * errors
    first = count_below(through if is_split else below, classes.start, own, p - REACH * widths * (1 + 1e-9))
    last = count_below(below, classes.start, own, p + REACH * widths * (1 + 1e-9))  # Rounding must not decide.
    entries, cut = ranges(classes.start[own] + first, last - first), np.arange(len(p)).repeat(last - first)
    low, high = ((one[entries] - p[cut]) / widths[cut] for one in (below, through))
    nearness = np.exp(-(low**2) / 2)
    if is_split:
        mass = normal_levels(high.clip(-REACH, REACH)) - normal_levels(low.clip(-REACH, REACH))
        nearness = mass / np.maximum(high - low, 1e-300)
    weights = classes.weights[entries] * nearness
    weights *= classes.size[own[cut]] / np.bincount(cut, weights, len(p))[cut]
    return Cuts(Ranked(offsets(last - first), classes.rows[entries], values[cut], weights, classes.rule), scores, rest)
