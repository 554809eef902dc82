"""The proportion of each domain's weight that lies in each group at quantiles, such as each national quintile."""

import math
from dataclasses import dataclass

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.cut_scores import HEAP_AT_A_CUT, cuts_of, jumps_at_heaps
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, Moments, StandardErrors, unsampled_shares
from sppb.estimands.scores import Bins
from sppb.samples.partition import Cutting, Partition
from sppb.support.arrays import Floats, Ints, offsets
from sppb.support.blocks import once
from sppb.support.columns import objects, text_where
from sppb.support.sorting import sort_order


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread(Estimator):
    """It reads all the rows that are cut. Each `item` is a group, and the `parts` share no row."""

    cutting: Cutting
    is_ragged: bool = True
    is_scale_free: bool = True

    @once
    def _part_of_row(self) -> Ints:
        parts = self.about[0].ranked
        part = np.full(len(self.domains.column), len(parts))
        part[parts.rows] = parts.domain
        return part

    @property
    def _cell(self) -> Ints:
        return self.about[1] * self.cutting.ntiles.count + self.item

    def _members(self, ranked: Ranked) -> tuple[Ints, Ints, Floats]:
        """Each entry in each of its groups, with its cell of a part and a group, and its portion there."""
        ntiles = self.cutting.ntiles
        entries, groups, portions = ntiles.members(ranked.values, ranked.weights, self.cutting.classes[ranked.rows])
        return entries, self._part_of_row[ranked.rows[entries]] * ntiles.count + groups, portions

    @once
    def _own_members(self) -> tuple[Ints, Ints, Floats]:
        return self._members(self.domains.ranked)

    def values(self, ranked: Ranked) -> Floats:
        entries, cells, portions = self._own_members if ranked is self.domains.ranked else self._members(ranked)
        (parts, part), width = self.about, self.cutting.ntiles.count
        sums = np.bincount(cells, ranked.weights[entries] * portions, (len(parts) + 1) * width)
        return sums[self._cell] / sums.reshape(-1, width).sum(axis=1)[part]

    def influences(self, standard_errors: StandardErrors) -> Influences:
        """Those of a proportion at fixed cuts, and the part's weight that crosses the group's two cuts."""
        everyone, (parts, part), p, width = self.domains.ranked, self.about, self.estimates, self.cutting.ntiles.count
        (entries, cells, portions), ranked, count = self._own_members, parts.ranked, len(parts) * width
        start = offsets(np.bincount(cells, minlength=count)[:count])
        order, per_weight = sort_order(cells)[: start[-1]], 1 / ranked.size[part]
        groups = Bins(everyone.rows[entries[order]], start, np.arange(len(parts) + 1) * width, portions[order])
        own = groups.scores(per_weight, self._cell) + Bins.of(ranked, np.ones(len(ranked.rows))).scores(
            -p * per_weight, part
        )

        near, of_cuts, rest = cuts_of(self.cutting)
        crossing = np.zeros((len(parts) + 1, len(near)))
        np.add.at(crossing, (self._part_of_row[near.rows], near.domain), near.weights)
        level = np.arange(len(near)) % (width - 1)
        signs = 1.0 * (level == self.item[:, np.newaxis] - 1) - (level == self.item[:, np.newaxis])
        slopes = signs * crossing[part] * per_weight[:, np.newaxis]
        figure, cut = slopes.nonzero()
        scores = own + of_cuts.take(cut).times(slopes[figure, cut]).summed(figure, len(self))
        per_row = unsampled_shares(ranked, parts.survey.sampling) / np.maximum(ranked.n - 1, 1)
        moments = Moments(np.sqrt(p * (1 - p) * per_row[part]), 0 * p, 0 * p, np.full(len(p), math.inf))
        return Influences(scores, scores, moments, remainder=np.sqrt(slopes**2 @ rest**2))


def spreads(partition: Partition) -> list[Estimands]:
    """A table for each layer of domains, with a row for each of its domains and groups."""
    (domains,), cutting = partition.by_column, partition.cutting
    assert cutting is not None
    tables, width, labels = [], cutting.ntiles.count, objects(list(map(str, cutting.ntiles.labels)))
    for layer in range(domains.facts.layer[-1] + 1):
        members = (domains.facts.layer == layer).nonzero()[0]
        part, item = np.divmod(np.arange(len(members) * width), width)
        estimator = Spread(
            domains=cutting.everyone,
            domain=0 * part,
            item=item,
            parts=domains.take(members),
            part=part,
            cutting=cutting,
        )
        caution = text_where(jumps_at_heaps(cutting)[item], HEAP_AT_A_CUT)
        table = estimands_of("proportion", estimator, least=0.0, most=1.0, caution=caution)
        tables.append(
            table.changed(place=members[part] * width + item).with_headings(is_proportion=True, category=labels[item])
        )
    return tables
