"""What a few rows of replicate weights show of each domain: its degrees of freedom, and whether it has a variance."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from sppb.engine.supplied import look_at_groups, rank_of_rows
from sppb.samples.domain import INSIDE_ONE_CLUSTER, Domain
from sppb.samples.replicate_weights.supplied import Supplied
from sppb.support.arrays import Floats, Ints, offsets
from sppb.support.blocks import map_blocks

SPARE_ROWS = 24  # A first look takes this many more rows than there are replicates, if that many weights can be kept.
FEWEST_ROWS, MOST_WEIGHTS = 12, 20_000_000
SECOND_LOOK = 1024  # The rows of a domain that the first look leaves in doubt.
ROWS_AT_ONCE, DOMAINS_AT_ONCE = 20_000, 200

# Rows of one cluster share their factors, but for rounding and for the agency's adjustments. Those may make this
# share of the factors' variance. A few rows with less than the second share are looked at again.
WITHIN_A_CLUSTER, SUSPECT = 0.05, 0.4
# Rows whose replicates are all 0 may hold this share of a domain's weight, since a bootstrap can miss a row by chance.
MOST_UNREPLICATED = 0.05


@cache
def _likely_rank(rank: int, rows: int, most: int) -> int:
    """The likeliest number of equal clusters, up to `most`, if so many rows fall in `rank` of them."""
    if rank in (0, rows) or rank >= most:
        return most if rank else 0
    return max(range(rank, most + 1), key=lambda k: math.lgamma(k + 1) - math.lgamma(k - rank + 1) - rows * math.log(k))


class Look:
    """Up to so many rows of each domain, evenly spread. Going by value keeps the order of the file out of it."""

    def __init__(self, domains: Sequence[Domain], most: int) -> None:
        self.domains, rows, weights = domains, [], []
        for domain in domains:
            own, _, own_weights = domain.ascending
            places = slice(None) if len(own) <= most else np.arange(most) * len(own) // most
            rows.append(domain.table_rows[own[places]])
            weights.append(own_weights[places] / (1.0 if domain.multiples is None else domain.multiples[own[places]]))
        self.rows, self._weights, self.sizes = np.concatenate(rows), np.concatenate(weights), list(map(len, rows))

    def found(self, kept: Floats, places: Ints, factors: Floats, workers: int) -> list[list[float]]:
        """Each domain's rank and share of variance between rows, from the columns of `kept` at the rows' `places`."""
        start = offsets(self.sizes)

        def some(first: int) -> Floats:
            return look_at_groups(kept, places, self._weights, start[first : first + DOMAINS_AT_ONCE + 1], factors)

        return np.vstack(map_blocks(some, range(0, len(self.sizes), DOMAINS_AT_ONCE), workers, len(places))).tolist()


class HiddenClusters:
    """The ranks and the reasons of one call's domains. `matrix` reads the replicate weights of some rows.

    Attributes:
        first_look: The rows that the next pass over the weights should keep, until `see` has been given them.
    """

    def __init__(self, supplied: Supplied, matrix: Callable[[Ints, Any], Floats], workers: int) -> None:
        self._supplied, self._matrix, self._workers, self._count = supplied, matrix, workers, len(supplied.factors)
        self._ranks: dict[Domain, int] = {}
        self._exact_ranks: dict[Domain, int] = {}
        self._inside_one: set[Domain] = set()
        self.first_look: Look | None = None

    def expect(self, domains: Sequence[Domain]) -> None:
        self._settle()
        if new := [one for one in domains if one not in self._ranks]:
            affordable = max(MOST_WEIGHTS // (self._count * len(new)), FEWEST_ROWS)
            self.first_look = Look(new, min(self._count + SPARE_ROWS, affordable))

    def see(self, kept: Floats, rows: Ints) -> None:
        """Take what a pass has kept of some ascending rows."""
        if self.first_look:
            self._settle((kept, rows.searchsorted(self.first_look.rows)))

    def _read(self, look: Look) -> tuple[Floats, Ints]:
        return np.ascontiguousarray(self._matrix(look.rows, np.float32)), np.arange(len(look.rows))

    def _settle(self, seen: tuple[Floats, Ints] | None = None) -> None:
        """Rows that have all the rank that they can have are taken to stand for a domain that has it too.

        Other domains are looked at again. If they are too many for one more pass, their rank is estimated.
        """
        look, self.first_look, factors = self.first_look, None, self._supplied.factors
        if look is None:
            return
        kept, places = seen or self._read(look)
        most, suspects, doubtful = self._rank_of_all(kept, places), [], []
        found = look.found(kept, places, factors, self._workers)
        for domain, size, (rank, between) in zip(look.domains, look.sizes, found, strict=True):
            if size == len(domain.rows):
                self._record(domain, rank, between)
                continue
            self._ranks[domain] = max(min(_likely_rank(int(rank), size, most), len(domain.rows)), int(rank))
            if between < SUSPECT:
                suspects.append(domain)
            elif rank < min(size, most) and not self._supplied.df:
                doubtful.append(domain)
        if sum(min(len(one.rows), SECOND_LOOK) for one in doubtful) * self._count <= MOST_WEIGHTS:
            suspects += doubtful
        batch = offsets([min(len(one.rows), SECOND_LOOK) for one in suspects])[:-1] * self._count // MOST_WEIGHTS
        for number in np.unique(batch):
            look = Look([suspects[k] for k in np.flatnonzero(batch == number)], SECOND_LOOK)
            for domain, own in zip(look.domains, look.found(*self._read(look), factors, self._workers), strict=True):
                self._record(domain, *own)

    def _rank_of_all(self, kept: Floats, places: Ints) -> int:
        """The rank of the whole file, where so many rows have been kept that they show it."""
        if len(places) < ROWS_AT_ONCE:
            return self._count
        return rank_of_rows(np.ascontiguousarray(kept[:, places[:: len(places) // SECOND_LOOK]], np.float64))

    def _record(self, domain: Domain, rank: float, between: float) -> None:
        self._ranks[domain] = int(rank)
        if between < WITHIN_A_CLUSTER:
            self._inside_one.add(domain)

    def _exact_rank(self, rows: Ints) -> int:
        triangle = np.empty((0, self._count))  # It has the columns' lengths and angles, in no more rows than columns.
        for first in range(0, len(rows), ROWS_AT_ONCE):
            stacked = np.vstack([triangle, self._matrix(rows[first : first + ROWS_AT_ONCE], np.float64).T])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r")) if len(stacked) > self._count else stacked
        return rank_of_rows(np.ascontiguousarray(triangle.T))

    def rank(self, domain: Domain, exactly: bool) -> int:
        """The rank of the domain's replicate weights or, unless `exactly`, of rows that are spread through it."""
        if domain not in self._ranks:
            self.expect([domain])
            self._settle()
        if not exactly or len(domain.rows) <= SECOND_LOOK or self._ranks[domain] == self._count:
            return self._ranks[domain]
        if domain not in self._exact_ranks:
            self._exact_ranks[domain] = self._exact_rank(domain.table_rows[domain.rows])
        return self._exact_ranks[domain]

    def _lacks_replicates(self, domain: Domain) -> str | None:
        rows = domain.table_rows[domain.rows]
        if blanks := self._supplied.blanks_in(rows):
            return blanks
        if (share := domain.weights[self._supplied.known_gaps()[1][rows]].sum() / domain.size) > MOST_UNREPLICATED:
            return f"{share:.0%} of the domain has no replicate weights: all of them are 0 there"
        return None

    def reasons(self, domains: Sequence[Domain]) -> dict[Domain, str]:
        """Those of some domains that can have no standard error, each with the reason."""
        self._settle()
        inside = f"{INSIDE_ONE_CLUSTER}, or nearly, as its replicate weights show"
        reasons = {domain: inside for domain in domains if domain in self._inside_one}
        if any(marks.any() for marks in self._supplied.known_gaps()):
            reasons |= {domain: reason for domain in domains if (reason := self._lacks_replicates(domain))}
        return reasons
