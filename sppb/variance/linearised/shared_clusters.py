"""The first stage's covariance where stacked periods share clusters."""

import numpy as np

from sppb.samples.design.overlap import Overlap
from sppb.samples.design.stages import Units
from sppb.support.arrays import Floats, Ints, run_index
from sppb.variance.linearised.bins import Bins


def covariance_over_periods(
    bins: Bins, weights: Floats, unit: Ints, units: Units, factors: Floats, overlap: Overlap
) -> Floats:
    """Each unit is measured from the mean of its own stratum and period, and a cluster's deviations are added up.

    So one period has the covariance of `engine.covariance.add_stage`, and two are correlated by the clusters of both.
    """
    from scipy.sparse import csr_array

    count, slack, stratum = len(units.pi), 1 - units.pi, run_index(units.start)
    amounts = weights * (bins.values if bins.values.shape[1] else 1.0) * (bins.numbers > 0)
    totals = csr_array((amounts.ravel(), (np.tile(unit, len(amounts)), bins.numbers.ravel())), (count, bins.size))
    shares = slack / np.maximum(np.bincount(stratum, slack), 1e-300)[stratum] * units.fixed_size
    means = csr_array((shares, (stratum, np.arange(count)))) @ totals
    roots = np.sqrt(slack * factors[stratum])
    of_clusters = csr_array((roots, (overlap.cluster, np.arange(count))), (count, count)) @ totals
    in_strata = csr_array((roots, (overlap.cluster, stratum)), (count, len(factors)))
    # The deviations are `of_clusters - in_strata @ means`, which would not be sparse.
    cross = (of_clusters.T @ in_strata) @ means
    return (of_clusters.T @ of_clusters - cross - cross.T + means.T @ (in_strata.T @ in_strata) @ means).toarray()
