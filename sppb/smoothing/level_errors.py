"""The standard error of the distribution function at a quantile, steadied by its variances at the levels round it."""

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_level, normal_score, normal_scores
from sppb.smoothing.spacings import Sorted, part_of, row_at, tie_at
from sppb.support.arrays import Floats, Ints
from sppb.support.critical_values import normal_slices
from sppb.support.jit import compiled, helper

# Where the cuts lie on either side of a quantile, in multiples of their spread.
PLACES = np.delete(normal_slices(TUNING.cuts), TUNING.cuts // 2)
FOLLOWED = 2  # The cuts that come before those, at the quantile itself.


@helper
def _nearest_cut(sample: Sorted, level: float) -> int:
    """The count of values that holds most nearly a level's share of the weight, parts no tie, and leaves some out."""
    target, (first, last) = level * sample.cumulative[-1], tie_at(sample.values, row_at(sample, level))
    if first == 0 or last == len(sample.values):
        return first if first else last
    return (
        first if (target - sample.cumulative[first - 1]) * (1 + 1e-9) < sample.cumulative[last - 1] - target else last
    )


@compiled
def cuts_round(domains: Sorted, start: Ints, domain: Ints, levels: Floats, spreads: Floats) -> Ints:
    """A row of cuts for each level: half a row below it and above it, and then some whose scores have a spread.

    The quantile follows the mean of the first two shares, so that its own row counts half. A whole count would
    overstate how far the quantiles of two nearly equal columns can part.
    """
    cuts = np.empty((len(levels), FOLLOWED + len(PLACES)), np.int64)
    for k in range(len(levels)):
        sample, score = part_of(domains, start, domain[k]), normal_score(levels[k])
        half = 0.5 / len(sample.values)
        cuts[k, 0], cuts[k, 1] = _nearest_cut(sample, levels[k] - half), _nearest_cut(sample, levels[k] + half)
        for j in range(len(PLACES)):
            cuts[k, FOLLOWED + j] = _nearest_cut(sample, normal_level(score + spreads[k] * PLACES[j]))
    return cuts


def _of_clusters(levels: Floats) -> Floats:
    """How the variance that clusters add changes with the level, up to a constant.

    Under a normal model it follows φ(z)² if their rows are hardly alike, and p(1 − p) if they are the same. This is
    the geometric mean of the two.
    """
    return np.exp(-(normal_scores(levels) ** 2) / 2) * np.sqrt(levels * (1 - levels))


@np.errstate(divide="ignore", invalid="ignore")
def level_variances(ranked: Ranked, domain: Ints, p: Floats, cuts: Ints, variances: Floats) -> tuple[Floats, Floats]:
    """The variance at each level, from those at its cuts, and the one that independent rows would give there."""
    ends, last = ranked.start[domain, np.newaxis] + cuts - 1, ranked.start[domain + 1, np.newaxis] - 1
    levels, below = ranked.cumulative[ends] / ranked.cumulative[last], ranked.squares[ends]
    of_rows = below * (1 - levels) ** 2 + (ranked.squares[last] - below) * levels**2
    terms = [variances, of_rows, _of_clusters(levels), of_rows / (levels * (1 - levels))]
    by_design, by_rows, of_clusters, relative = np.where((levels > 0) & (levels < 1), terms, 0.0).sum(axis=2)
    independent = relative / cuts.shape[1] * p * (1 - p)
    with_clusters = independent + (by_design - by_rows) / of_clusters * _of_clusters(p)
    return np.where(
        by_design > by_rows, with_clusters, independent * by_design / np.where(by_rows > 0, by_rows, 1)
    ), independent
