"""The clusters that stacked periods share. Each period has strata and units of its own, and this ties them together."""

from typing import NamedTuple

import numpy as np

from sppb.support.arrays import Ints, marked, one_per_group, run_index
from sppb.support.sorting import combine


class Overlap(NamedTuple):
    """Which units of the first stage are one cluster in several periods.

    Attributes:
        cluster: For each unit, one unit that stands for its cluster in all the periods.
        family: For each stratum, the number of the set of strata that shared clusters join it to.
    """

    cluster: Ints
    family: Ints


def overlap_of(start: Ints, row_unit: Ints, row_cluster: Ints) -> Overlap | None:
    """The overlap, if there is any. Stratum `s` holds the units `start[s]` to `start[s + 1]`."""
    from scipy.sparse import csgraph, csr_array

    stratum, units, n_strata = run_index(start), np.arange(start[-1]), len(start) - 1
    cluster = units.copy()
    cluster[row_unit] = one_per_group(row_unit, row_cluster)[row_cluster]
    if np.array_equal(cluster, units):
        return None
    joined = csr_array((np.ones(len(units)), (stratum, stratum[cluster])), (n_strata, n_strata))
    family = csgraph.connected_components(joined, directed=False)[1].astype(np.int64)
    # Units without rows have no labels. They come last in their strata, and are matched by their places there.
    if len(empty := (~marked(row_unit, len(units))).nonzero()[0]):
        place = combine(family[stratum[empty]], start[stratum[empty] + 1] - empty)
        cluster[empty] = one_per_group(empty, place)[place]
    return Overlap(cluster, family)
