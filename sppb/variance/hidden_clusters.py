"""What a few rows of replicate weights show of each domain: its degrees of freedom, and whether it has a variance."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.supplied import look_at_groups, rank_of_rows
from sppb.samples.domains import INSIDE_ONE_CLUSTER, Domains
from sppb.samples.replicate_weights.supplied import Supplied
from sppb.samples.survey import Survey
from sppb.support.arrays import Bools, Floats, Ints, marked, offsets, ranges
from sppb.support.blocks import map_blocks
from sppb.support.columns import Objects, for_distinct, text_where

SPARE_ROWS = 24  # A first look takes this many more rows than there are replicates, if that many weights can be kept.
FEWEST_ROWS, MOST_WEIGHTS = 12, 20_000_000
SECOND_LOOK = 1024  # The rows of a domain that the first look leaves in doubt.
ROWS_AT_ONCE, DOMAINS_AT_ONCE = 20_000, 400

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
    """Up to so many rows of some domains, evenly spread. Going by value keeps the order of the file out of it."""

    def __init__(self, ranked: Ranked, domains: Ints, most: int, survey: Survey) -> None:
        self.ranked, self.domains, self.sizes = ranked, domains, np.minimum(ranked.n[domains], most)
        first, n, size = (
            column.repeat(self.sizes) for column in (ranked.start[domains], ranked.n[domains], self.sizes)
        )
        rows = ranked.rows[first + ranges(0 * self.sizes, self.sizes) * n // size]
        self.rows, self._weights = survey.table_rows[rows], survey.weights[rows]

    def found(self, kept: Floats, places: Ints, factors: Floats, workers: int) -> tuple[Ints, Floats]:
        """Each domain's rank and share of variance between rows, from the columns of `kept` at the rows' `places`."""
        start = offsets(self.sizes)

        def some(first: int) -> Floats:
            own = start[first : first + DOMAINS_AT_ONCE + 1]
            columns = slice(own[0], own[-1])
            return look_at_groups(kept.T[places[columns]], self._weights[columns], own - own[0], factors)

        ranks, between = np.vstack(map_blocks(some, range(0, len(self.sizes), DOMAINS_AT_ONCE), workers, len(places))).T
        return ranks.astype(np.int64), between


class HiddenClusters:
    """The ranks and the reasons of one call's domains. `matrix` reads the replicate weights of some rows.

    Attributes:
        first_look: The rows that the next pass over the weights should keep, until `see` has been given them.
    """

    def __init__(self, supplied: Supplied, matrix: Callable[[Ints, Any], Floats], workers: int) -> None:
        self._supplied, self._matrix, self._workers, self._count = supplied, matrix, workers, len(supplied.factors)
        self._found: dict[Domains, tuple[Ints, Bools]] = {}  # The ranks, and which domains lie inside one cluster.
        self._exact_ranks: dict[Domains, Ints] = {}
        self._expected: list[Domains] = []
        self.first_look: Look | None = None

    def expect(self, domains: Sequence[Domains]) -> None:
        self._settle()
        if new := [one for one in dict.fromkeys(domains) if one not in self._found]:
            ranked, self._expected = Ranked.stack([one.ranked for one in new]), new
            affordable = max(MOST_WEIGHTS // (self._count * len(ranked)), FEWEST_ROWS)
            self.first_look = Look(ranked, ranked.each, min(self._count + SPARE_ROWS, affordable), new[0].survey)

    def see(self, kept: Floats, rows: Ints) -> None:
        """Take what a pass has kept of some ascending rows."""
        if self.first_look:
            places = marked(rows, self._supplied.size).cumsum()[self.first_look.rows] - 1
            self._settle((kept, places))

    def _read(self, look: Look) -> tuple[Floats, Ints]:
        return np.asfortranarray(self._matrix(look.rows, np.float32)), np.arange(len(look.rows))

    def _settle(self, seen: tuple[Floats, Ints] | None = None) -> None:
        """Rows that have all the rank that they can have are taken to stand for a domain that has it too.

        Other domains are looked at again. If they are too many for one more pass, their rank is estimated.
        """
        look, self.first_look, factors = self.first_look, None, self._supplied.factors
        if look is None:
            return
        kept, places = seen or self._read(look)
        most, (ranks, between) = self._rank_of_all(kept, places), look.found(kept, places, factors, self._workers)
        ranked, is_partial = look.ranked, look.sizes < look.ranked.n
        is_doubtful = (
            is_partial & (between >= SUSPECT) & (ranks < np.minimum(look.sizes, most)) & (not self._supplied.df)
        )
        likely = for_distinct(partial(_likely_rank, most=most), ranks[is_partial], look.sizes[is_partial]).astype(int)
        ranks[is_partial] = np.maximum(np.minimum(likely, ranked.n[is_partial]), ranks[is_partial])

        costs = np.minimum(ranked.n, SECOND_LOOK) * self._count
        again = ((is_partial & (between < SUSPECT)) | (is_doubtful & (costs @ is_doubtful <= MOST_WEIGHTS))).nonzero()[
            0
        ]
        batch = offsets(costs[again])[:-1] // MOST_WEIGHTS
        for number in np.unique(batch):
            look = Look(ranked, again[batch == number], SECOND_LOOK, self._expected[0].survey)
            ranks[look.domains], between[look.domains] = look.found(*self._read(look), factors, self._workers)
        first = offsets(list(map(len, self._expected)))[1:-1]
        each = zip(np.split(ranks, first), np.split(between < WITHIN_A_CLUSTER, first), strict=True)
        self._found.update(zip(self._expected, each, strict=True))

    def _rank_of_all(self, kept: Floats, places: Ints) -> int:
        """The rank of the whole file, where so many rows have been kept that they show it."""
        if len(places) < ROWS_AT_ONCE:
            return self._count
        return rank_of_rows(np.ascontiguousarray(kept[:, places[:: len(places) // SECOND_LOOK]], np.float64))

    def _exact_rank(self, rows: Ints) -> int:
        triangle = np.empty((0, self._count))  # It has the columns' lengths and angles, in no more rows than columns.
        for first in range(0, len(rows), ROWS_AT_ONCE):
            stacked = np.vstack([triangle, self._matrix(rows[first : first + ROWS_AT_ONCE], np.float64).T])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r")) if len(stacked) > self._count else stacked
        return rank_of_rows(np.ascontiguousarray(triangle.T))

    def _of(self, domains: Domains) -> tuple[Ints, Bools]:
        if domains not in self._found:
            self.expect([domains])
            self._settle()
        return self._found[domains]

    def ranks(self, domains: Domains, exactly: bool) -> Ints:
        """The rank of each domain's replicate weights or, unless `exactly`, of rows that are spread through it."""
        if not exactly:
            return self._of(domains)[0]
        if domains not in self._exact_ranks:
            ranks, ranked = self._of(domains)[0].copy(), domains.ranked
            for d in ((ranked.n > SECOND_LOOK) & (ranks < self._count)).nonzero()[0].tolist():
                ranks[d] = self._exact_rank(_table_rows(domains, d))
            self._exact_ranks[domains] = ranks
        return self._exact_ranks[domains]

    def reasons(self, domains: Domains) -> Objects:
        """Why each domain can have no standard error, if so."""
        reasons = text_where(self._of(domains)[1], f"{INSIDE_ONE_CLUSTER}, or nearly, as its replicate weights show")
        (is_blank, is_zero), ranked = self._supplied.known_gaps(), domains.ranked
        if is_zero.any():
            shares = ranked.means(is_zero[domains.table_rows[ranked.rows]])
            for d in (shares > MOST_UNREPLICATED).nonzero()[0].tolist():
                reasons[d] = f"{shares[d]:.0%} of the domain has no replicate weights: all of them are 0 there"
        if is_blank.any():
            for d in ranked.sums(is_blank[domains.table_rows[ranked.rows]]).nonzero()[0].tolist():
                reasons[d] = self._supplied.blanks_in(_table_rows(domains, d))
        return reasons


def _table_rows(domains: Domains, d: int) -> Ints:
    return np.sort(domains.table_rows[domains.ranked.rows[domains.ranked.start[d] : domains.ranked.start[d + 1]]])
