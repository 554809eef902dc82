"""Figures of groups that were cut at estimated quantiles. Each replicate cuts anew, and the scores allow for that.

To first order a figure gains, at each of its group's two cuts, the error of the share below the cut times the mean
influence of the rows that lie there.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.anchors import errors_where, jumps_of, nearest_count, ties_matter
from sppb.estimands.cut_scores import HEAP_AT_A_CUT, cuts_of, jumps_at_heaps
from sppb.estimands.estimands import Estimands, Recipe
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, StandardErrors, moments_of_shares
from sppb.estimands.quantiles import Quantiles
from sppb.estimands.scores import Scores, scores_within_ties, share_scores
from sppb.samples.partition import Cutting
from sppb.smoothing.slopes import FittedSlopes
from sppb.support.arrays import Bools, Floats, Ints, offsets, ranges, run_starts
from sppb.support.blocks import once
from sppb.support.columns import first_text, for_distinct, text_where
from sppb.support.critical_values import NORMAL_SLICES
from sppb.support.errors import InputError
from sppb.support.sorting import combine, sort_order

OWN_LINE = (
    "A poverty line that is estimated from the whole sample cannot be crossed with groups that are cut at quantiles. "
    "Give `poverty_line=` a number, or cut the groups at fixed bounds."
)
FEW_BEYOND = "fewer than 3 units lie beyond the quantile"


@dataclass(frozen=True, eq=False, kw_only=True)
class Regrouped(Estimator):
    """The figures of an `inner` estimator in such groups, as a function of all the rows that are cut.

    They are of one layer of domains, in which `others` is each row's combination of the other labels.
    """

    inner: Estimator
    cutting: Cutting
    others: Ints
    is_ragged: bool = True

    @once
    def estimates(self) -> Floats:
        return self.inner.estimates

    @property
    def shares_noise_with(self) -> Hashable:
        return Regrouped

    @property
    def levels(self) -> Floats:
        return self.inner.levels

    def take(self, figures: Ints) -> Self:
        return _regrouped(self.inner.take(figures), self.cutting, self.others)  # type: ignore[return-value]

    def criterion(self, ranked: Ranked) -> float:
        return float(np.median(ranked.values))

    @property
    def _is_cut(self) -> bool:
        """Whether the values that it reads are those that are cut."""
        return self.inner.domains.column is self.domains.column

    @once
    def _cells(self) -> tuple[Ints, Ints]:
        """Each inner domain's combination of the other labels, and its group from 0."""
        domains = self.inner.domains
        groups = domains.facts.labels[self.cutting.ntiles.column].astype(np.int64) - 1
        return self.others[domains.ranked.rows[domains.ranked.start[:-1]]], groups

    def _domain_of(self, rows: Ints, groups: Ints) -> Ints:
        """The inner domain that each row would be in, were it in some group. It is their count if there is none."""
        others, count = self.others, len(self.inner.domains)
        lookup = np.full((int(others.max()) + 1, self.cutting.ntiles.count), count)
        lookup[self._cells] = np.arange(count)
        return np.where(self.inner.domains.is_known[rows], lookup[others[rows], groups], count)

    def _values_of(self, ranked: Ranked) -> Floats:
        return ranked.values if self._is_cut else self.inner.domains.column[ranked.rows]

    def values(self, ranked: Ranked) -> Floats:
        entries, groups, portions = self.cutting.ntiles.members(
            ranked.values, ranked.weights, self.cutting.classes[ranked.rows]
        )
        rows, values, weights = (
            ranked.rows[entries],
            self._values_of(ranked)[entries],
            ranked.weights[entries] * portions,
        )
        inner = self.inner.domains
        parts = Ranked.in_groups(values, weights, self._domain_of(rows, groups), len(inner), inner.ranked.rule)
        return self.inner.values_in(replace(parts, rows=rows[parts.rows]))

    def _moves(self) -> tuple[Scores, Floats]:
        """What the cuts add to each figure's scores, and the standard deviation that their jumps add."""
        (near, scores, rest), inner = cuts_of(self.cutting), self.inner
        # A row near a cut leaves the group below it, and enters the one above. So do the figures of their domains.
        entry, side = np.divmod(np.arange(2 * len(near.rows)), 2)
        domain = self._domain_of(near.rows[entry], near.domain[entry] % (self.cutting.ntiles.count - 1) + side)
        sizes = np.bincount(inner.domain, minlength=len(inner.domains) + 1)
        figure = ranges(offsets(sizes)[domain], sizes[domain])
        entry, signs = entry.repeat(sizes[domain]), 2.0 * side.repeat(sizes[domain]) - 1
        if not len(entry):
            return Scores.zeros(len(self)), np.zeros(len(self))
        figure, entry, signs = figure[order := sort_order(figure, near.domain[entry])], entry[order], signs[order]

        first = (start := run_starts(figure, near.domain[entry]))[:-1]
        crossing = Ranked(start, near.rows[entry], self._values_of(near)[entry], near.weights[entry], near.rule)
        figure, cut = figure[first], near.domain[entry[first]]
        slopes = inner.gains(figure, crossing)
        jumps = np.zeros(len(self))
        np.hypot.at(jumps, figure, slopes * rest[cut])
        return scores.take(cut).times(signs[first] * slopes).summed(figure, len(self)), jumps

    def _around(self) -> tuple[Ranked, Ints, Floats]:
        """For each quantile, the values to which its slope is fitted, and its level among those.

        The values that are cut end abruptly in a group. So their slope is fitted across all the groups of its class, if
        it lies in one.
        """
        inner, everyone, parts, classes = (
            self.inner,
            self.domains.ranked,
            self.inner.domains.ranked,
            self.cutting.classes,
        )
        lowest, highest = (parts.reduced(extreme, classes[parts.rows], 0) for extreme in (np.minimum, np.maximum))
        if not self._is_cut or (lowest < highest).any():
            return parts, inner.domain, inner.item
        cell, firsts = combine(self.others, classes), parts.rows[parts.start[:-1]]
        cells, own = np.unique(cell[firsts], return_inverse=True)
        lookup = np.full(int(cell.max()) + 1, len(cells))
        lookup[cells] = np.arange(len(cells))
        group = np.where(inner.domains.is_known[everyone.rows], lookup[cell[everyone.rows]], len(cells))
        around = everyone.regrouped(group, len(cells))
        # Below a group lie the smaller values, and the portion of its least value that is in lower groups.
        entries, groups, portions = self.cutting.ntiles.members(
            everyone.values, everyone.weights, classes[everyone.rows]
        )
        weights = np.zeros((len(cells) + 1, self.cutting.ntiles.count + 1))
        np.add.at(weights, (group[entries], groups + 1), everyone.weights[entries] * portions)
        first, share = weights.cumsum(axis=1)[own, self._cells[1]] / around.size[own], parts.size / around.size[own]
        return around, own[inner.domain], first[inner.domain] + inner.item * share[inner.domain]

    def _of_quantiles(
        self, inner: Quantiles, moves: Scores, rest: Floats, standard_errors: StandardErrors
    ) -> Influences:
        parts, domain, p, (around, own, levels) = inner.domains.ranked, inner.domain, inner.item, self._around()
        counts = nearest_count(parts, domain, p, inner.estimates)
        if parts.interpolates:  # The line across a tie has a known slope.
            below, variances = scores_within_ties(parts, domain, *inner.within_ties()), np.zeros(len(p))
            errors = np.sqrt(levels * (1 - levels) / around.effective_size[own])
            slopes = jumps_of(around, own, levels, errors, NORMAL_SLICES).std(axis=1) / errors
        else:
            below, (slopes, variances) = (
                share_scores(parts, domain, counts, None),
                FittedSlopes(around).at_levels(own, levels),
            )
        scores = below.times(-1.0) + moves
        shares, is_tied = parts.size[domain] / around.size[own], ties_matter(parts, domain, p)
        errors = errors_where(is_tied, scores, standard_errors) * shares

        def jumps(multiples: Floats) -> Floats:
            return np.where(is_tied[:, np.newaxis], jumps_of(around, own, levels, errors, multiples), np.nan)

        moments = moments_of_shares(parts.take(domain), counts, self.domains.survey)
        return Influences(
            scores.times(slopes * shares), below, moments, False, rest * slopes * shares, variances, jumps=jumps
        )

    def influences(self, standard_errors: StandardErrors) -> Influences:
        moves, rest = self._moves()
        if isinstance(self.inner, Quantiles):
            return self._of_quantiles(self.inner, moves, rest, standard_errors)
        own = self.inner.influences(standard_errors)
        varies = own.scores.largest() > 0
        return replace(
            own,
            scores=own.scores + moves.only(varies[moves.figure]),
            remainder=np.hypot(own.remainder, np.where(varies, rest, 0.0)),
        )


def _regrouped(inner: Estimator, cutting: Cutting, others: Ints) -> Regrouped:
    """A figure that has no smooth influence is resampled."""
    if inner.parts is not None:
        raise InputError(OWN_LINE)
    return Regrouped(
        domains=cutting.everyone,
        domain=0 * inner.domain,
        item=inner.item,
        parts=inner.domains,
        part=inner.domain,
        has_influence=isinstance(inner, Quantiles) or (inner.has_influence and not inner.rests_on_quantiles),
        inner=inner,
        cutting=cutting,
        others=others,
    )


def _has_few_beyond(estimator: Estimator) -> Bools:
    p = estimator.levels
    return np.minimum(p, 1 - p) * estimator.domains.ranked.effective_size[estimator.domain] < 3


def regrouped(table: Estimands, cutting: Cutting) -> list[Estimands]:
    """The same rows, with errors that allow for the cuts in those that are of a group."""
    if not cutting.others:
        return [table]
    labels, (about, domain) = table.headings.labels[cutting.ntiles.column], table.recipe.estimators[0].about
    if table.recipe.estimators[0].domains.facts.labels.keys() != table.headings.labels.keys():
        raise InputError(OWN_LINE)
    is_of_a_group = for_distinct(lambda label: isinstance(label, int), labels).astype(bool) & ~table.reason.astype(bool)
    for domains, own in (one.about for one in table.recipe.estimators):
        is_of_a_group &= ~domains.facts.reason[own].astype(bool)
    is_of_a_group &= ~np.isin(table.recipe.estimators[0].levels, [0, 1])
    found, is_heaped = [table.take((~is_of_a_group).nonzero()[0])], jumps_at_heaps(cutting)
    for layer, others in cutting.others.items():
        if len(rows := (is_of_a_group & (about.facts.layer[domain] == layer)).nonzero()[0]):
            groups = table.take(rows)
            estimators, operation = groups.recipe
            few_beyond = text_where(np.any([_has_few_beyond(one) for one in estimators], axis=0), FEW_BEYOND)
            heaps = text_where(is_heaped[labels[rows].astype(int) - 1], HEAP_AT_A_CUT)
            recipe = Recipe(tuple(_regrouped(one, cutting, others) for one in estimators), operation)
            found.append(groups.changed(recipe=recipe, caution=first_text(heaps, groups.caution, few_beyond)))
    return found
