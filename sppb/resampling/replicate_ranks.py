"""The rank of a domain's replicate weights, which gives its degrees of freedom."""

from collections.abc import Iterable

import numpy as np

from sppb.engine.supplied import rank_of_rows
from sppb.estimands.distributions import Distribution
from sppb.samples.replicates import Supplied
from sppb.support.arrays import Floats, Ints, offsets

SKETCH, SKETCHED_ROWS = 256, 1024  # A large domain's rank is that of so many random sums, of so many of its rows.
SPARE_ROWS = 16  # A probe takes this many more rows than there are replicates.
ROWS_AT_ONCE = 20_000


class Ranks:
    """Those of one call's domains, each found once."""

    def __init__(self, supplied: Supplied) -> None:
        self._supplied, self._count = supplied, len(supplied.factors)
        self._is_full: dict[Distribution, bool] = {}
        self._found: dict[tuple[Distribution, bool], int] = {}

    def _matrix(self, rows: Ints) -> Floats:
        return np.array([self._supplied.column(r, rows) for r in range(self._count)], np.float64)

    def probe(self, distributions: Iterable[Distribution]) -> None:
        """See whether a few rows of each large domain have the full rank already. It is quicker for many at once."""
        new = [one for one in dict.fromkeys(distributions) if one not in self._is_full and len(one.rows) > SKETCH]
        if not new or 2 * self._count > SKETCH:
            return
        rows = [one.table_rows(len(one.rows) // (self._count + SPARE_ROWS)) for one in new]
        matrix, start = self._matrix(np.concatenate(rows)), offsets(list(map(len, rows)))
        for k, one in enumerate(new):
            self._is_full[one] = rank_of_rows(matrix[:, start[k] : start[k + 1]].copy()) == self._count

    def _exact(self, rows: Ints) -> int:
        triangle = np.empty((0, self._count))  # It has the columns' lengths and angles, in no more rows than columns.
        for first in range(0, len(rows), ROWS_AT_ONCE):
            stacked = np.vstack([triangle, self._matrix(rows[first : first + ROWS_AT_ONCE]).T])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r")) if len(stacked) > self._count else stacked
        return rank_of_rows(np.ascontiguousarray(triangle.T))

    def _sketched(self, distribution: Distribution) -> int:
        self.probe([distribution])
        if self._is_full.get(distribution):
            return self._count
        size = len(distribution.rows)
        matrix = self._matrix(distribution.table_rows(-(-size // SKETCHED_ROWS)))
        matrix *= np.random.default_rng(0).standard_normal(matrix.shape[1])
        sums = np.zeros((self._count, SKETCH))
        for first in range(0, matrix.shape[1], SKETCH):
            sums[:, : matrix.shape[1] - first] += matrix[:, first : first + SKETCH]
        rank = rank_of_rows(sums)
        return min(self._count, size) if rank > 0.9 * SKETCH else rank

    def of(self, distribution: Distribution, exactly: bool) -> int:
        """The rank, or unless `exactly`, that of random sums of rows spread through the domain."""
        key = distribution, exactly or len(distribution.rows) <= SKETCH
        if key not in self._found:
            self._found[key] = self._exact(distribution.table_rows()) if key[1] else self._sketched(distribution)
        return self._found[key]
