"""Several weighted distributions end to end, each in ascending order of value."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sppb.engine import runs
from sppb.engine.brackets import Brackets
from sppb.engine.rules import ACROSS_TIES, DEFAULT_RULE, Rule, quantiles_by_rule, step_quantiles
from sppb.support.arrays import Bools, Floats, Ints, offsets, ranges, run_index, run_sizes, run_starts
from sppb.support.blocks import once
from sppb.support.sorting import sort_order


@dataclass(frozen=True, eq=False)
class Ranked:
    """Domain `d` holds the entries from `start[d]` to `start[d + 1]`.

    A method that takes `domain` answers for each of those, and broadcasts it against its other argument. A count is a
    number of a domain's smallest values.

    Attributes:
        start: Where each domain begins.
        rows: Each entry's row in the sample.
        values, weights: Its value and its weight.
        rule: The user's definition of a quantile, or the brackets in which it is interpolated.
        portions: The share of its row's weight that each entry has, if any row is split between domains.
    """

    start: Ints
    rows: Ints
    values: Floats
    weights: Floats
    rule: Rule
    portions: Floats | None = None

    @staticmethod
    def of(values: Floats, weights: Floats, rows: Ints | None = None, rule: Rule = DEFAULT_RULE) -> "Ranked":
        """One domain, from values in any order."""
        rows = np.arange(len(values)) if rows is None else rows
        if (values[1:] < values[:-1]).any():
            values, weights, rows = values[order := values.argsort()], weights[order], rows[order]
        return Ranked(np.array([0, len(values)]), rows, values, weights, rule)

    @staticmethod
    def in_groups(values: Floats, weights: Floats, group: Ints, count: int, rule: Rule = DEFAULT_RULE) -> "Ranked":
        """The rows of each group. Ties keep their order, and the rows of the group `count` are left out."""
        start = offsets(np.bincount(group, minlength=count)[:count])
        keys = (values,) if start[1] == len(values) else (group, values)
        rows = sort_order(*keys)[: start[-1]]
        return Ranked(start, rows, values[rows], weights[rows], rule)

    def with_values(self, values: Floats) -> "Ranked":
        """The same domains, with another value for each entry. Those for which it is NaN are left out."""
        group = np.where(np.isnan(values), len(self), self.domain)
        found = Ranked.in_groups(values, self.weights, group, len(self), self.rule)
        return replace(found, rows=self.rows[found.rows])

    def __len__(self) -> int:
        return len(self.start) - 1

    @once
    def n(self) -> Ints:
        """How many rows each domain has."""
        return run_sizes(self.start)

    @once
    def each(self) -> Ints:
        return np.arange(len(self))

    @once
    def domain(self) -> Ints:
        """That of each entry."""
        return run_index(self.start)

    def spread(self, of_domains: np.ndarray) -> np.ndarray:
        """For each entry, the value of its domain."""
        return of_domains.repeat(self.n)

    @once
    def _are_all_filled(self) -> bool:
        return bool(self.n.all())

    def reduced(self, function: np.ufunc, terms: np.ndarray, if_empty: Any) -> np.ndarray:
        if self._are_all_filled:
            return function.reduceat(terms, self.start[:-1])
        found = function.reduceat(terms, self.start[:-1][self.n > 0])
        return np.append(if_empty, found)[(self.n > 0).cumsum() * (self.n > 0)]

    def sums(self, terms: np.ndarray) -> np.ndarray:
        return self.reduced(np.add, terms, 0)

    def running_sums(self, terms: Floats) -> Floats:
        return runs.running_sums(terms, self.start)

    def before(self, running: Floats, domain: Ints, counts: Ints) -> Floats:
        """What some running sums have reached at each count."""
        return np.where(counts > 0, running[self.start[domain] + counts - 1], 0.0)

    @once
    def size(self) -> Floats:
        """The sum of each domain's weights."""
        return self.sums(self.weights)

    @property
    def shares(self) -> Floats:
        """Each entry's share of its domain's weight."""
        return self.weights / self.spread(self.size)

    def means(self, terms: Floats) -> Floats:
        return self.sums(self.shares * terms)

    @once
    def effective_size(self) -> Floats:
        """Kish's effective number of rows."""
        largest = self.reduced(
            np.maximum, self.weights, 1.0
        )  # In these units, equal weights give exactly their number.
        relative = self.weights / self.spread(largest)
        return np.divide(
            self.sums(relative) ** 2, self.sums(np.square(relative)), out=np.zeros(len(self)), where=self.n > 0
        )

    def _at(self, entries: Ints) -> Floats:
        """The value of one entry in each domain, or NaN if that has none."""
        return (
            self.values[entries]
            if self._are_all_filled
            else np.where(self.n > 0, np.append(self.values, 0)[entries], np.nan)
        )

    @once
    def smallest(self) -> Floats:
        return self._at(self.start[:-1])

    @once
    def largest(self) -> Floats:
        return self._at(self.start[1:] - 1)

    @once
    def cumulative(self) -> Floats:
        return self.running_sums(self.weights)

    @once
    def squares(self) -> Floats:
        """The running sums of the squared shares of the weight."""
        return self.running_sums(np.square(self.shares))

    @once
    def _ties(self) -> tuple[Ints, Floats]:
        """The first entry of each tied value, and its share of the weight without one of its rows."""
        is_repeat = np.zeros(len(self.values) + 1, bool)
        np.equal(self.values[1:], self.values[:-1], out=is_repeat[1:-1])
        is_repeat[self.start] = False
        first, last = (is_repeat[1:] != is_repeat[:-1]).nonzero()[0].reshape(-1, 2).T
        domain = self.start.searchsorted(first, side="right") - 1
        below, through = self.share_of(domain, np.array([first, last + 1]) - self.start[domain])
        return first, np.append((through - below) * (1 - 1 / (last + 1 - first)), 0.0)

    def largest_ties(self, domain: Ints, below: Ints, through: Ints) -> Floats:
        """The largest share of the weight that one value holds between two counts, not counting one of its rows."""
        entries, shares = self._ties
        first, last = entries.searchsorted(self.start[domain] + [below, through])
        return np.where(first < last, np.maximum.reduceat(shares, np.column_stack([first, last]).ravel())[::2], 0.0)

    def tie_at(self, domain: Ints, entries: Ints) -> Ints:
        """A row with the count below the value of each entry, and a row with the count through it."""
        return np.array(
            [self.count_below(domain, self.values[entries]), self.count_through(domain, self.values[entries])]
        )

    def ties_of_entries(self) -> Floats:
        """A row with the share of the weight below the value of each entry, and a row with the share through it."""
        start = run_starts(self.domain, self.values)
        domain = self.domain[start[:-1]]
        return self.share_of(domain, np.array([start[:-1], start[1:]]) - self.start[domain]).repeat(
            run_sizes(start), axis=1
        )

    @property
    def interpolates(self) -> bool:
        """Whether the rule draws a line across a tie."""
        return isinstance(self.rule, Brackets) or self.rule in ACROSS_TIES

    @once
    def _is_stepped(self) -> bool:
        return self.rule == DEFAULT_RULE and self.weights.min(initial=1.0) > 0

    def count_below(self, domain: Ints, points: Floats) -> Ints:
        return runs.count_below(self.values, self.start, domain, points)

    def count_through(self, domain: Ints, points: Floats) -> Ints:
        return runs.count_through(self.values, self.start, domain, points)

    def share_of(self, domain: Ints, counts: Ints) -> Floats:
        """The share of the weight that each count holds."""
        return self.before(self.cumulative, domain, counts) / self.cumulative[self.start[domain + 1] - 1]

    def entry_at(self, domain: Ints, levels: Floats) -> Ints:
        """The entry at which the distribution function reaches each level."""
        last = self.start[domain + 1] - 1
        counts = runs.count_below(self.cumulative, self.start, domain, levels * self.cumulative[last])
        return np.minimum(self.start[domain] + counts, last)

    def quantiles(self, domain: Ints, levels: Floats) -> Floats:
        if self._is_stepped:
            return step_quantiles(self.values, self.cumulative, self.start, domain, levels)
        return quantiles_by_rule(self.values, self.weights, self.start, domain, levels, self.rule)

    def quantiles_at(self, levels: Floats | list[float]) -> Floats:
        """A row of quantiles for each domain. They are NaN where it has no weight."""
        if (self.size > 0).all():
            return self.quantiles(self.each[:, np.newaxis], np.tile(levels, (len(self), 1)))
        found, weighted = np.full((len(self), len(levels)), np.nan), (self.size > 0).nonzero()[0]
        if len(weighted):
            found[weighted] = self.take(weighted).quantiles_at(levels)
        return found

    def _of_entries(self, start: Ints, entries: Ints | slice) -> "Ranked":
        portions = None if self.portions is None else self.portions[entries]
        return Ranked(start, self.rows[entries], self.values[entries], self.weights[entries], self.rule, portions)

    def take(self, domains: Ints) -> "Ranked":
        if len(domains) == 1:
            return self._of_entries(offsets(self.n[domains]), slice(*self.start[domains[0] : domains[0] + 2]))
        if np.array_equal(domains, self.each):
            return self
        return self._of_entries(offsets(self.n[domains]), ranges(self.start[domains], self.n[domains]))

    def only(self, kept: Bools) -> "Ranked":
        """The same domains, with only some of their entries."""
        entries = kept.nonzero()[0]
        return self._of_entries(entries.searchsorted(self.start), entries)

    def regrouped(self, group: Ints, count: int) -> "Ranked":
        """The entries in `count` groups, each of which lies within one domain. Those of group `count` are left out."""
        start = offsets(np.bincount(group, minlength=count)[:count])
        return self._of_entries(start, sort_order(group)[: start[-1]])

    def with_weights(self, weights: Floats) -> "Ranked":
        """The entries with other weights of their whole rows, less those whose weight is 0."""
        changed = replace(self, weights=weights if self.portions is None else weights * self.portions)
        return changed if weights.all() else changed.only(weights != 0)

    @staticmethod
    def stack(parts: "list[Ranked]") -> "Ranked":
        if len(parts) == 1:
            return parts[0]
        sizes, rows, values, weights = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("n", "rows", "values", "weights")
        )
        portions = None
        if any(part.portions is not None for part in parts):
            portions = np.concatenate(
                [np.ones(len(one.rows)) if one.portions is None else one.portions for one in parts]
            )
        return Ranked(offsets(sizes), rows, values, weights, parts[0].rule, portions)
