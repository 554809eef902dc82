"""The one rule for what a linearised interval allows for: its degrees of freedom, and how far it is widened."""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.tuning import TUNING
from sppb.estimands.distributions import Distribution
from sppb.samples.domain import Domain
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.jit import compiled, lean_helper
from sppb.variance.source import Source

DOMINANT = 0.4  # A cluster is named if its share of the variance can exceed an even share by this much.
TOO_FEW_DEGREES = 8  # Of the design, for a figure that far values move. The NCHS flags estimates with fewer, too.

HIDDEN = (
    "the replicate weights show that a few clusters hold much of the weight, so the standard error is very uncertain"
)
FEW_CLUSTERS = (
    "the clusters are so few that they may lack a skewed population's far values, and the interval then misses often"
)


class Clusters(NamedTuple):
    """What the sizes of a domain's clusters do to its variances, were the rows of each cluster alike.

    Attributes:
        df: Satterthwaite's degrees of freedom.
        leverage: The factor by which a jackknife's variance is larger, because a large cluster hides its own residual.
        warning: The warning that they call for, if any.
    """

    df: float = math.inf
    leverage: float = 1.0
    warning: str | None = None


@compiled
def _sizes(weights: Floats, rows: Ints, unit: Ints, pi: Floats) -> tuple[float, float, int, float, float]:
    """The degrees of freedom and the leverage, then the largest cluster, its share of the variance, and an even one."""
    shares, squares, total = np.zeros(len(pi)), np.zeros(len(pi)), 0.0
    for weight in weights:
        total += weight
    for i in range(len(rows)):
        shares[unit[rows[i]]] += weights[i] / total
        squares[unit[rows[i]]] += (weights[i] / total) ** 2
    reached = variance = noise = hidden = largest = 0.0
    for c in range(len(pi)):
        reached += shares[c] > 0 and pi[c] < 1
    dominant = 0
    for c in range(len(pi)):
        part, of_pairs = (1 - pi[c]) * shares[c] ** 2, (1 - pi[c]) * max(shares[c] ** 2 - squares[c], 0.0)
        jackknife = (1 - 1 / max(reached, 2.0)) / (1 - min(shares[c], TUNING.most_leverage))
        variance, noise, hidden = variance + part, noise + of_pairs**2, hidden + of_pairs * (jackknife**2 - 1)
        dominant, largest = (c, part) if part > largest else (dominant, largest)
    if not noise > 0:
        return np.inf, 1.0, 0, 0.0, 0.0
    return variance**2 / noise, max(1 + hidden / variance, 1.0), dominant, largest / variance, 1 / reached


def clusters_of(source: Source, domain: Domain, size_variance: float = 0.0) -> Clusters:
    """The clusters of a domain. Replicate weights show them only in the relative variance of its estimated size.

    That is the sum of their squared shares, less the inverse of the number of all clusters, for which the number of
    replicates stands in. Rows that come one by one account for 1/n of it.
    """
    sampling = source.sampling
    if sampling.design is None:
        of_pairs = size_variance - 1 / domain.effective_size
        df = 1 / (of_pairs + 1 / source.n_replicates) if of_pairs > 0 else math.inf
        return Clusters(df, 1.0, HIDDEN if of_pairs > 1 / TUNING.fewest_degrees else None)
    if not sampling.clustered:
        return Clusters()
    pi = sampling.pi
    if sampling.cluster is not sampling.unit:  # A cluster's probability may differ between periods.
        pi = pi.copy()
        pi[sampling.cluster[domain.rows]] = sampling.pi[sampling.unit[domain.rows]]
    df, leverage, unit, share, even = _sizes(read_only(domain.weights), domain.rows, sampling.cluster, read_only(pi))
    if share - even < DOMINANT:
        return Clusters(df, leverage)
    members = sampling.cluster[domain.rows] == unit
    warning = (
        f"{source.cluster_name(domain.table_rows[domain.rows[members][0]])} holds "
        f"{domain.weights[members].sum() / domain.size:.0%} of the weight and up to {share:.0%} of the variance, so "
        "the standard error is very uncertain"
    )
    return Clusters(df, leverage, warning)


def warning_for_a_statistic(source: Source, distribution: Distribution, clusters: Clusters) -> str | None:
    statistic, sampling = distribution.statistic, source.sampling
    feels_far_values = statistic and not statistic.rests_on_quantiles and (sampling.clustered or not sampling.design)
    is_few = feels_far_values and source.interval_df(distribution.domain) < TOO_FEW_DEGREES
    return FEW_CLUSTERS if is_few else clusters.warning


def degrees_of_freedom(design_df: float, clusters: Clusters, of_tails: float = math.inf) -> float:
    """The design's, or fewer where uneven clusters or a statistic's heavy tails leave fewer."""
    return min(design_df, max(min(clusters.df, of_tails), TUNING.fewest_degrees))


class Widening(NamedTuple):
    """The factor on a standard error for uneven clusters, and the most by which it is raised again for good luck."""

    leverage: float
    most: float


def widening(source: Source, design_df: float, clusters: Clusters) -> Widening:
    """Where there may be clusters, a variance below that of independent rows is more likely luck than design.

    So it is raised towards that (Korn and Graubard, 1998), by no more than twice its own uncertainty.
    """
    may_be_luck = source.sampling.clustered or source.sampling.design is None
    return Widening(math.sqrt(clusters.leverage), 1 + may_be_luck * math.sqrt(2 / max(design_df, 1.0)))


@lean_helper
def factor_of(widened: Widening, independent: float) -> float:
    """The whole factor, given the variance of independent rows as a multiple of the design's."""
    return widened.leverage * min(math.sqrt(max(independent, 1.0)), widened.most)
