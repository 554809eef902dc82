"""Figures as weighted totals. To first order, an estimate's error is that of the total of its rows' scores.

The scores of a table are one sparse matrix, with a row for each figure and a column for each row of the sample. It is
held as a product, coefficients × bins, and is never made dense.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.samples.single_imputation import Nonresponse
from sppb.support.arrays import Bools, Floats, Ints, marked, offsets, over_runs, ranges, run_sizes
from sppb.support.blocks import once

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Bins:
    """Weighted totals over some rows. Bin `k` sums weight × value over the entries from `start[k]` to `start[k + 1]`.

    Attributes:
        rows: Each entry's row in the sample.
        start: Where each bin begins.
        domains: The bins of domain `d` are those from `domains[d]` to `domains[d + 1]`.
        values: Each entry's value. Left out, the bins sum the weights.
        is_cumulative: Each bin includes the earlier ones of its domain. So a share below a cut needs only two.
        nonresponse: The imputation that a replicate would redo, if any. A domain's rows then ascend in its column.
        ceilings: The largest value of that column which belongs in each bin, if that is not the largest that it holds.
        portions: The share of its row's weight that each entry has, if any row is split between domains.
    """

    rows: Ints
    start: Ints
    domains: Ints
    values: Floats | None = None
    is_cumulative: bool = False
    nonresponse: Nonresponse | None = None
    ceilings: Floats | None = None
    portions: Floats | None = None

    def __len__(self) -> int:
        return len(self.start) - 1

    @staticmethod
    def of(ranked: Ranked, values: Floats | None = None, nonresponse: Nonresponse | None = None) -> Bins:
        """One bin for each domain."""
        each = np.arange(len(ranked) + 1)
        return Bins(ranked.rows, ranked.start, each, values, nonresponse=nonresponse, portions=ranked.portions)

    def of_domain(self, d: int) -> Bins:
        first, last = self.domains[d : d + 2]
        start, entries = self.start[first : last + 1] - self.start[first], slice(self.start[first], self.start[last])
        values, portions = (None if one is None else one[entries] for one in (self.values, self.portions))
        ceilings = None if self.ceilings is None else self.ceilings[first:last]
        own = np.array([0, last - first])
        return Bins(self.rows[entries], start, own, values, self.is_cumulative, self.nonresponse, ceilings, portions)

    @property
    def amounts(self) -> Floats | None:
        """What multiplies the weight of each entry's row, unless that is 1 for all."""
        if self.values is None or self.portions is None:
            return self.portions if self.values is None else self.values
        return self.values * self.portions

    def times(self, multiples: Floats) -> Bins:
        """The bins if each row of the sample counted so many times."""
        return replace(self, values=multiples[self.rows] * (1.0 if self.values is None else self.values))

    def scores(self, coefficients: Floats, bins: Ints | None = None) -> Scores:
        """A figure for each coefficient, which multiplies its own bin."""
        figures = np.arange(len(coefficients))
        return Scores(len(figures), (self,), figures, figures if bins is None else bins, coefficients)


class Packed(NamedTuple):
    """Several `Bins` end to end. The `values` are empty if all are 1, and a chain is a run of cumulative bins."""

    rows: Ints
    start: Ints
    values: Floats
    chains: Ints


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@dataclass(frozen=True, eq=False)
class Scores:
    """The scores of `count` figures, each a sum of the totals of some bins times coefficients.

    The bins are numbered through all the `bins`. The three arrays list the coefficients, in any order.
    """

    count: int
    bins: tuple[Bins, ...]
    figure: Ints
    bin: Ints
    coefficient: Floats

    @staticmethod
    def zeros(count: int) -> Scores:
        return Scores(count, (), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @once
    def first_bins(self) -> Ints:
        """The number of the first bin of each `Bins`, and then the count of all."""
        return offsets([len(bins) for bins in self.bins])

    def of_each_bin(self, marks: list[bool]) -> Bools:
        return over_runs(np.array(marks, bool), self.first_bins)

    @staticmethod
    def _together(parts: Sequence[Scores], first_figures: Sequence[int], count: int) -> Scores:
        bins = tuple(dict.fromkeys(one for part in parts for one in part.bins))
        first = dict(zip(bins, offsets([len(one) for one in bins]).tolist(), strict=False))

        def renumbered(part: Scores) -> Ints:
            shifts = np.array([first[one] for one in part.bins], np.int64) - part.first_bins[:-1]
            return part.bin + shifts[part.first_bins.searchsorted(part.bin, side="right") - 1]

        figure = np.concatenate([part.figure + shift for part, shift in zip(parts, first_figures, strict=False)])
        numbers = np.concatenate(
            [part.bin if part.bins == bins[: len(part.bins)] else renumbered(part) for part in parts]
        )
        return Scores(count, bins, figure, numbers, np.concatenate([part.coefficient for part in parts]))

    @staticmethod
    def stack(parts: Sequence[Scores]) -> Scores:
        """The figures of them all, end to end."""
        first = offsets([part.count for part in parts]).tolist()
        return parts[0] if len(parts) == 1 else Scores._together(parts, first, first[-1])

    def __add__(self, other: Scores) -> Scores:
        return Scores._together([self, other], [0, 0], self.count)

    def times(self, factors: Floats | float) -> Scores:
        """Each figure times a number."""
        return replace(
            self, coefficient=self.coefficient * (factors[self.figure] if isinstance(factors, np.ndarray) else factors)
        )

    def by_row(self, multiples: Floats) -> Scores:
        """Each row's scores times a number."""
        return replace(self, bins=tuple(bins.times(multiples) for bins in self.bins))

    def only(self, entries: Bools) -> Scores:
        """The same figures, with only some of their coefficients."""
        return Scores(self.count, self.bins, self.figure[entries], self.bin[entries], self.coefficient[entries])

    def take(self, figures: Ints) -> Scores:
        """Some figures, by their positions, which may repeat."""
        order, sizes = self.figure.argsort(kind="stable"), np.bincount(self.figure, minlength=self.count)
        entries = order[ranges(offsets(sizes)[figures], sizes[figures])]
        figure = np.arange(len(figures)).repeat(sizes[figures])
        return Scores(len(figures), self.bins, figure, self.bin[entries], self.coefficient[entries])

    def summed(self, into: Ints, count: int) -> Scores:
        """So many sums of figures. Each figure goes `into` one of them."""
        return Scores(count, self.bins, into[self.figure], self.bin, self.coefficient)

    def largest(self) -> Floats:
        """The size of each figure's largest coefficient."""
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.figure, np.abs(self.coefficient))
        return largest

    def pruned(self) -> Scores:
        """The same scores, without the `Bins` that no figure uses."""
        block = self.first_bins.searchsorted(self.bin, side="right") - 1
        if (is_used := marked(block, len(self.bins))).all():
            return self
        dropped = offsets(run_sizes(self.first_bins) * ~is_used)
        return replace(self, bins=tuple(compress(self.bins, is_used)), bin=self.bin - dropped[block])

    def packed(self) -> Packed:
        bins, first_entries = self.bins, offsets([len(one.rows) for one in self.bins])
        start = [one.start[:-1] + first for one, first in zip(bins, first_entries, strict=False)]
        chains = [
            (one.domains[:-1] if one.is_cumulative else np.arange(len(one))) + first
            for one, first in zip(bins, self.first_bins, strict=False)
        ]
        amounts, values = [one.amounts for one in bins], [np.empty(0)]
        if any(own is not None for own in amounts):
            values = [np.ones(len(one.rows)) if own is None else own for one, own in zip(bins, amounts, strict=True)]
        return Packed(
            _joined([one.rows for one in bins] or [self.bin]),
            np.concatenate([*start, first_entries[-1:]]),
            _joined(values),
            np.concatenate([*chains, self.first_bins[-1:]]),
        )

    def matrices(self, n_rows: int) -> tuple[csr_array, csr_array]:
        """Coefficients and bins whose product is the scores. Those bins are the steps between the ones in use."""
        from scipy.sparse import csr_array

        (rows, start, values, chains), bins = (pruned := self.pruned()).packed(), pruned.bin
        used = marked(bins, len(start) - 1).nonzero()[0]
        begins, previous = chains[chains.searchsorted(used, side="right") - 1], np.append(-1, used)[:-1]
        low = start[np.maximum(previous + 1, begins)]
        entries = ranges(low, sizes := start[used + 1] - low)
        amounts = values[entries] if len(values) else np.ones(len(entries))
        steps = csr_array((amounts, rows[entries], offsets(sizes)), (len(used), n_rows))
        lowest = used.searchsorted(begins)[last := used.searchsorted(bins)]
        counts = last - lowest + 1
        places = self.figure.repeat(counts), ranges(lowest, counts)
        return csr_array((self.coefficient.repeat(counts), places), (self.count, len(used))), steps


def share_scores(ranked: Ranked, domain: Ints, counts: Ints, nonresponse: Nonresponse | None) -> Scores:
    """For each count, the share of its domain's weight that so many of the smallest values hold."""
    ends, last = ranked.start[domain] + counts, ranked.start[domain + 1]
    is_edge = marked(ends, ranked.start[-1] + 1)
    is_edge[ranked.start] = True
    edges = is_edge.nonzero()[0]
    bins = replace(
        Bins.of(ranked, None, nonresponse), start=edges, domains=edges.searchsorted(ranked.start), is_cumulative=True
    )
    below, whole, figures = edges.searchsorted(ends) - 1, bins.domains[domain + 1] - 1, np.arange(len(counts))
    per_weight = ((counts > 0) & (ends < last)) / ranked.cumulative[last - 1]
    return Scores(
        len(counts),
        (bins,),
        np.concatenate([figures, figures]),
        np.concatenate([np.where(counts > 0, below, whole), whole]),
        np.concatenate([per_weight, -ranked.share_of(domain, counts) * per_weight]),
    )


def scores_within_ties(ranked: Ranked, domain: Ints, counts: Ints, parts: Floats) -> Scores:
    """For a row of counts below some ties and a row of counts through them: the share below each, and a part of it."""
    both = share_scores(ranked, np.tile(domain, 2), counts.ravel(), None).times(np.append(1 - parts, parts))
    return both.summed(np.tile(np.arange(len(parts)), 2), len(parts))


def total_scores(ranked: Ranked, terms: Floats, nonresponse: Nonresponse | None) -> Scores:
    """For each domain, the weighted total of its entries' terms. Where those overflow, it has no scores."""
    largest = ranked.reduced(np.maximum, np.abs(terms), 0.0)
    largest = np.where(largest < np.inf, largest, 0.0)
    values = np.divide(terms, ranked.spread(largest), out=np.zeros(len(terms)), where=ranked.spread(largest > 0))
    return Bins.of(ranked, values, nonresponse).scores(largest)
