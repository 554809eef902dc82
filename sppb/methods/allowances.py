"""The one rule for what a linearised interval allows for: its degrees of freedom, and how far it is widened."""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.runs import cells_of
from sppb.engine.tuning import TUNING
from sppb.estimands.estimator import Estimator
from sppb.samples.domains import Domains
from sppb.samples.labels import label_text
from sppb.samples.survey import StagedSurvey
from sppb.support.arrays import Floats, Ints, over_runs
from sppb.support.columns import Objects, first_text, text_where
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

    df: Floats
    leverage: Floats
    warning: Objects

    def take(self, domain: Ints) -> "Clusters":
        return Clusters(self.df[domain], self.leverage[domain], self.warning[domain])


def _dominant(domains: Domains, row: int, of_weight: float, of_variance: float) -> str:
    survey, table_row = domains.survey, domains.table_rows[row]
    assert isinstance(survey, StagedSurvey)
    labels = {name: survey.table.labels(name) for name in survey.cluster_columns}
    named = ", ".join(f"{name} = {label_text(levels[codes[table_row]])}" for name, (codes, levels) in labels.items())
    return (
        f"the cluster ({named}) holds {of_weight:.0%} of the weight and up to {of_variance:.0%} of the variance, so "
        "the standard error is very uncertain"
    )


@np.errstate(divide="ignore", invalid="ignore")
def _known_clusters(domains: Domains) -> Clusters:
    ranked, sampling = domains.ranked, domains.survey.sampling
    cell, units, start = cells_of(sampling.cluster[ranked.rows], ranked.start, len(sampling.pi))
    if sampling.cluster is not sampling.unit:  # A cluster's probability may differ between periods. The last counts.
        units[:] = 0
        np.maximum.at(units, cell, sampling.unit[ranked.rows])
    of_rows, slack, first = ranked.shares, 1 - sampling.pi[units], start[:-1]
    shares = np.bincount(cell, of_rows)
    parts, of_pairs = slack * shares**2, slack * np.maximum(shares**2 - np.bincount(cell, of_rows**2), 0.0)
    reached = np.add.reduceat((shares > 0) & (slack > 0), first, dtype=float)
    jackknife = over_runs(1 - 1 / np.maximum(reached, 2.0), start) / (1 - np.minimum(shares, TUNING.most_leverage))
    variance, noise, hidden = np.add.reduceat([parts, of_pairs**2, of_pairs * (jackknife**2 - 1)], first, axis=1)

    warnings, largest = np.empty(len(domains), object), np.maximum.reduceat(parts, first) / variance
    for d in ((noise > 0) & (largest - 1 / reached >= DOMINANT)).nonzero()[0]:
        dominant, own = start[d] + parts[start[d] : start[d + 1]].argmax(), slice(ranked.start[d], ranked.start[d + 1])
        warnings[d] = _dominant(domains, ranked.rows[own][cell[own] == dominant].min(), shares[dominant], largest[d])
    leverage = np.where(noise > 0, np.maximum(1 + hidden / variance, 1.0), 1.0)
    return Clusters(np.where(noise > 0, variance**2 / noise, math.inf), leverage, warnings)


def clusters_of(source: Source, domains: Domains, size_variances: Floats | float = 0.0) -> Clusters:
    """The clusters of each domain. Replicate weights show them only in the relative variance of its estimated size.

    That is the sum of their squared shares, less the inverse of the number of all clusters, for which the number of
    replicates stands in. Rows that come one by one account for 1/n of it.
    """
    count = len(domains)
    if source.sampling.design is None:
        of_pairs = np.maximum(size_variances - 1 / domains.ranked.effective_size, 0.0)
        df = np.where(of_pairs > 0, 1 / (of_pairs + 1 / source.n_replicates), math.inf)
        return Clusters(df, np.ones(count), text_where(of_pairs > 1 / TUNING.fewest_degrees, HIDDEN))
    if source.sampling.clustered:
        return _known_clusters(domains)
    return Clusters(np.full(count, math.inf), np.ones(count), np.empty(count, object))


def _may_have_clusters(source: Source) -> bool:
    return source.sampling.clustered or source.sampling.design is None


def warnings_of_clusters(source: Source, estimator: Estimator, clusters: Clusters) -> Objects:
    """`clusters` has a row for each figure."""
    if estimator.rests_on_quantiles or not _may_have_clusters(source):
        return clusters.warning
    is_few = source.interval_df(estimator.domains)[estimator.domain] < TOO_FEW_DEGREES
    return first_text(text_where(is_few, FEW_CLUSTERS), clusters.warning)


def degrees_of_freedom(design_df: Floats, clusters: Clusters, of_tails: Floats | float = math.inf) -> Floats:
    """The design's, or fewer where uneven clusters or a statistic's heavy tails leave fewer."""
    return np.minimum(design_df, np.maximum(np.minimum(clusters.df, of_tails), TUNING.fewest_degrees))


def widening(source: Source, design_df: Floats, clusters: Clusters, independent: Floats) -> Floats:
    """The factor on a standard error, given that of independent rows as a multiple of it.

    Where there may be clusters, a variance below that of independent rows is more likely luck than design. So it is
    raised towards that (Korn and Graubard, 1998), by no more than twice its own uncertainty.
    """
    most = 1 + _may_have_clusters(source) * np.sqrt(2 / np.maximum(design_df, 1.0))
    return np.sqrt(clusters.leverage) * np.minimum(np.maximum(independent, 1.0), most)
