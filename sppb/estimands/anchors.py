"""How a figure follows a quantile that it rests on, such as the median that sets a poverty line.

Among distinct values it follows smoothly. Among ties it jumps, and a straight line through the jumps stands in.
"""

from typing import NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.tuning import TUNING
from sppb.estimands.influences import StandardErrors
from sppb.estimands.scores import Scores, share_scores
from sppb.samples.single_imputation import Nonresponse
from sppb.support.arrays import Bools, Floats, Ints, root_mean_squares
from sppb.support.critical_values import NORMAL_SLICES


class Anchors(NamedTuple):
    """A quantile in each of some domains.

    Attributes:
        value: The quantile.
        cut: How many of the smallest values hold the share whose error moves it.
        scores: That share's.
        is_tied: Ties matter there.
        error: The share's standard error where they do, and otherwise 0.
        moved: A row with the quantile at each of some equally likely errors of that share.
    """

    value: Floats
    cut: Ints
    scores: Scores
    is_tied: Bools
    error: Floats
    moved: Floats


def response(moves: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Given each figure's moves at equally likely errors of a share: its slope on that, and the deviation left."""
    per_error = np.mean(moves * NORMAL_SLICES, axis=1)
    left = root_mean_squares(moves - np.outer(per_error, NORMAL_SLICES))
    return np.divide(per_error, errors, out=np.zeros(len(errors)), where=errors != 0), left


def _rough_error(ranked: Ranked, domain: Ints, p: Floats) -> Floats:
    return np.sqrt(p * (1 - p) / ranked.effective_size[domain])


def ties_matter(ranked: Ranked, domain: Ints, p: Floats, line: tuple[float, Ranked] | None = None) -> Bools:
    """Whether large ties lie near each quantile or, for a `line`, near a multiple of it among some other values."""
    error = _rough_error(ranked, domain, p)
    low, high = ranked.quantiles(domain, np.clip(p + np.outer([-1, 1], TUNING.contradicts * error), 0, 1))
    near = [
        own.largest_ties(domain, own.count_below(domain, times * low), own.count_through(domain, times * high))
        for times, own in filter(None, [(1.0, ranked), line])
    ]
    return np.max(near, axis=0) >= TUNING.heap * error


def nearest_count(ranked: Ranked, domain: Ints, p: Floats, value: Floats) -> Ints:
    """Of the counts below a value and through it, the one whose share is nearer p and is neither 0 nor 1."""
    counts = np.array([ranked.count_below(domain, value), ranked.count_through(domain, value)])
    distances = np.abs(ranked.share_of(domain, counts) - p) + ((counts == 0) | (counts == ranked.n[domain]))
    return np.where(distances[1] <= distances[0] + 1e-12, counts[1], counts[0])


def errors_where(wanted: Bools, scores: Scores, standard_errors: StandardErrors) -> Floats:
    """The standard errors of some figures, with 0 for the others. Most samples need none, which saves a pass."""
    errors = np.zeros(len(wanted))
    if wanted.any():
        errors[wanted] = standard_errors(scores.take(wanted.nonzero()[0]))
    return errors


def anchors_at(
    ranked: Ranked,
    p: float,
    nonresponse: Nonresponse | None,
    standard_errors: StandardErrors,
    line: tuple[float, Ranked] | None = None,
) -> Anchors:
    """The quantile at level p in each domain. Ties matter near it, and near any `line` that it sets."""
    each, levels = ranked.each, np.full(len(ranked), p)
    value, is_tied = ranked.quantiles(each, levels), ties_matter(ranked, each, levels, line)
    count = nearest_count(ranked, each, levels, value)
    scores, is_at_an_end = share_scores(ranked, each, count, nonresponse), (count == 0) | (count == ranked.n)
    error = errors_where(is_tied, scores, standard_errors)
    error = np.where(is_tied & is_at_an_end, _rough_error(ranked, each, levels), error)
    moved = ranked.quantiles(each[:, np.newaxis], np.clip(p - np.outer(error, NORMAL_SLICES), 0, 1))
    return Anchors(value, count, scores, is_tied, error, moved)


def jumps_of(ranked: Ranked, domain: Ints, levels: Floats, errors: Floats, multiples: Floats) -> Floats:
    """How far each quantile moves as its level moves by a row of multiples of its standard error."""
    moved = np.clip(levels[:, np.newaxis] + errors[:, np.newaxis] * multiples, 0, 1)
    return ranked.quantiles(domain[:, np.newaxis], moved) - ranked.quantiles(domain, levels)[:, np.newaxis]
