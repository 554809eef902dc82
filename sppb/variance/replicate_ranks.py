"""The rank of a domain's replicate weights, which gives its degrees of freedom."""

from collections.abc import Iterable

import numpy as np

from sppb.engine.supplied import rank_of_rows
from sppb.samples.domains import Domain
from sppb.samples.replicate_weights.description import Supplied
from sppb.support.arrays import Ints, offsets

SKETCH, SKETCHED_ROWS = 256, 1024  # A large domain's rank is that of so many random sums, of so many of its rows.
SPARE_ROWS = 16  # A probe takes this many more rows than there are replicates.
ROWS_AT_ONCE = 20_000


def _spread(domain: Domain, step: int) -> Ints:
    """The table's rows of every `step`-th value. Going by value keeps the order of the file out of it."""
    return domain.table_rows[domain.ascending[0][::step]]


class Ranks:
    """The rank of the replicate weights in each of a call's domains, found once for each."""

    def __init__(self, supplied: Supplied) -> None:
        self._supplied, self._count = supplied, len(supplied.factors)
        self._is_full: dict[Domain, bool] = {}
        self._found: dict[tuple[Domain, bool], int] = {}

    def probe(self, domains: Iterable[Domain]) -> None:
        """See whether a few rows of each large domain have the full rank already. It is quicker for many at once."""
        new = [one for one in dict.fromkeys(domains) if one not in self._is_full and len(one.rows) > SKETCH]
        if not new or 2 * self._count > SKETCH:
            return
        rows = [_spread(one, len(one.rows) // (self._count + SPARE_ROWS)) for one in new]
        matrix, start = self._supplied.matrix(np.concatenate(rows)), offsets(list(map(len, rows)))
        for k, one in enumerate(new):
            self._is_full[one] = rank_of_rows(matrix[:, start[k] : start[k + 1]].copy()) == self._count

    def _exact(self, rows: Ints) -> int:
        triangle = np.empty((0, self._count))  # It has the columns' lengths and angles, in no more rows than columns.
        for first in range(0, len(rows), ROWS_AT_ONCE):
            stacked = np.vstack([triangle, self._supplied.matrix(rows[first : first + ROWS_AT_ONCE]).T])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r")) if len(stacked) > self._count else stacked
        return rank_of_rows(np.ascontiguousarray(triangle.T))

    def _sketched(self, domain: Domain) -> int:
        self.probe([domain])
        if self._is_full.get(domain):
            return self._count
        size = len(domain.rows)
        matrix = self._supplied.matrix(_spread(domain, -(-size // SKETCHED_ROWS)))
        matrix *= np.random.default_rng(0).standard_normal(matrix.shape[1])
        sums = np.zeros((self._count, SKETCH))
        for first in range(0, matrix.shape[1], SKETCH):
            sums[:, : matrix.shape[1] - first] += matrix[:, first : first + SKETCH]
        rank = rank_of_rows(sums)
        return min(self._count, size) if rank > 0.9 * SKETCH else rank

    def of(self, domain: Domain, exactly: bool) -> int:
        """The rank, or unless `exactly`, that of random sums of rows spread through the domain."""
        key = domain, exactly or len(domain.rows) <= SKETCH
        if key not in self._found:
            self._found[key] = self._exact(domain.table_rows[domain.rows]) if key[1] else self._sketched(domain)
        return self._found[key]
