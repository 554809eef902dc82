"""What the clusters' own residuals say of a variance: how much of it is the luck of a few large ones, or of strata."""

import math
from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.scores import Ranked
from sppb.methods.steady_quantiles.pooled_levels import NEARBY
from sppb.methods.weight_spread import LEAST_CORRELATION
from sppb.smoothing.normal import normal_score
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.jit import compiled, lean_helper

EVENING = 0.6  # The share of the way, in logarithms, that the variance moves to the one from evenly weighted clusters.
FEW_TO_COLLAPSE = 6.0  # Degrees of freedom at which `collapsing` is halved, since with fewer it biases much.
STEADY_ENOUGH = 1000.0  # Degrees of freedom at which these factors are 1 to within a few percent.

# A table of the clusters has these rows: their share of the weight, the sum of their rows' squared shares, their share
# below a cut, and their part in the relative variance with and without the strata.
SHARE, SQUARES, BELOW, STRATIFIED, UNSTRATIFIED = range(5)


class Factors(NamedTuple):
    """What a relative variance is multiplied by.

    Attributes:
        evening: A large cluster's residual is one observation, so it counts for less than the cluster's size.
        collapsing: Strata cannot add variance, so where they seem to, the variance that ignores them is the better
            one (Klotz, Milton and Zacks, 1969).
    """

    evening: float = 1.0
    collapsing: float = 1.0


@lean_helper
def _add_level(table: Floats, start: Ints, pi: Floats, level: float, weight: float) -> None:
    """Add each cluster's part in the variance of the share below one cut."""
    for s in range(len(start) - 1):
        total = corrections = uncertain = 0.0
        for c in range(start[s], start[s + 1]):
            total += (1 - pi[c]) * (table[BELOW, c] - level * table[SHARE, c])
            corrections, uncertain = corrections + 1 - pi[c], uncertain + (pi[c] < 1)
        if uncertain < 2:
            continue
        for c in range(start[s], start[s + 1]):
            residual, factor = table[BELOW, c] - level * table[SHARE, c], weight * (1 - pi[c])
            table[STRATIFIED, c] += factor * (residual - total / corrections) ** 2 * uncertain / (uncertain - 1)
            table[UNSTRATIFIED, c] += factor * residual**2


@compiled
def _cluster_table(shares: Floats, unit: Ints, cuts: Ints, start: Ints, pi: Floats) -> Floats:
    """The parts are means over the ascending `cuts`, weighted as in `central_variance`."""
    table = np.zeros((5, len(pi)))
    for i in range(len(shares)):
        table[SHARE, unit[i]] += shares[i]
        table[SQUARES, unit[i]] += shares[i] ** 2
    row, level, mass = 0, 0.0, 0.0
    for cut in cuts:
        while row < cut:
            table[BELOW, unit[row]] += shares[row]
            row, level = row + 1, level + shares[row]
        if 0 < level < 1:
            weight = math.exp(-(normal_score(level) ** 2) / 4)
            _add_level(table, start, pi, level, weight / (level * (1 - level)))
            mass += weight
    for c in range(len(pi)):
        table[STRATIFIED, c] /= mass
        table[UNSTRATIFIED, c] /= mass
    return table


@compiled
def _factors(table: Floats, start: Ints, pi: Floats) -> tuple[float, float, float]:
    """The relative variance that the table holds, and the fields of `Factors` for it."""
    variance = unstratified = independent = most = reached = 0.0
    for c in range(len(pi)):
        variance, unstratified = variance + table[STRATIFIED, c], unstratified + table[UNSTRATIFIED, c]
        independent += (1 - pi[c]) * table[SQUARES, c]
        most += (1 - pi[c]) * (table[SHARE, c] ** 2 - table[SQUARES, c])
        reached += pi[c] < 1 and table[SHARE, c] > 0
    if not variance > 0 or reached < 2:
        return 0.0, 1.0, 1.0
    correlation = min(max((variance - independent) / most, LEAST_CORRELATION), 1.0) if most > 0 else 0.0
    model, expected = independent + correlation * most, np.empty(len(pi))
    for c in range(len(pi)):
        expected[c] = (1 - pi[c]) * ((1 - correlation) * table[SQUARES, c] + correlation * table[SHARE, c] ** 2)

    seen = foreseen = 0.0
    for s in range(len(start) - 1):
        in_stratum = uncertain = 0.0
        for c in range(start[s], start[s + 1]):
            in_stratum, uncertain = in_stratum + expected[c], uncertain + (pi[c] < 1)
        for c in range(start[s], start[s + 1]):
            if pi[c] < 1 and uncertain > 1:
                # A residual is measured from its stratum's mean, and so holds some of the other clusters' variance.
                part = (expected[c] * (uncertain - 2) + in_stratum / uncertain) / (uncertain - 1)
                weight = 1 / (1 + part * reached / model)
                seen, foreseen = seen + weight * table[STRATIFIED, c], foreseen + weight * part
    evening = (seen / foreseen * model / variance) ** EVENING
    return variance, evening, min(unstratified * reached / (reached - 1) / variance, 1.0)


def residual_factors(sampling: Sampling, ranked: Ranked, cuts: Ints, relative: float, df: float) -> Factors:
    """Those of a clustered sample's domain, whose mean relative variance is `relative` on `df` degrees of freedom.

    They hold only as far as the first stage's residuals give that variance, which calibration or later stages change.
    """
    if df > STEADY_ENOUGH or not (sampling.design and sampling.design.fixed_size):
        return Factors()
    shares, design = ranked.weights / ranked.weights.sum(), (sampling.start, read_only(sampling.pi))
    table = _cluster_table(shares, sampling.unit[ranked.rows], cuts[1 + NEARBY :], *design)
    variance, evening, collapsing = _factors(table, *design)
    if not (variance > 0 and relative > 0):
        return Factors()
    relevance = min(variance / relative, relative / variance) ** 2
    return Factors(evening**relevance, collapsing ** (relevance / (1 + (FEW_TO_COLLAPSE / df) ** 2)))
