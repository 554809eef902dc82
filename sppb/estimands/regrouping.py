"""Figures of groups that were cut at estimated quantiles. Each replicate cuts anew, and the scores allow for that.

To first order a figure gains, at each of its group's two cuts, the error of the share below the cut times the mean
influence of the rows that lie there.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.runs import count_below
from sppb.engine.tuning import TUNING
from sppb.estimands.anchors import errors_where, jumps_of, nearest_count, response, ties_matter
from sppb.estimands.estimands import Estimands, Recipe
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, StandardErrors, moments_of_shares
from sppb.estimands.quantiles import Quantiles
from sppb.estimands.scores import Scores, share_scores
from sppb.samples.partition import Cutting
from sppb.smoothing.slopes import FittedSlopes
from sppb.support.arrays import Bools, Floats, Ints, offsets, ranges, run_starts
from sppb.support.blocks import once
from sppb.support.columns import first_text, for_distinct, text_where
from sppb.support.critical_values import NORMAL_SLICES
from sppb.support.errors import InputError
from sppb.support.sorting import renumber, sort_order

REACH = 3 + 1e-9  # Rows further from a cut, in widths of its Gaussian weights, get none. Rounding must not decide.
FEW_BEYOND = "fewer than 3 units lie beyond the quantile"


class Cuts(NamedTuple):
    """Each cut of each class.

    Attributes:
        near: The rows near it, with its value, and the weight that each brings across as the share below it rises by 1.
        scores: Those of that share at a fixed value, times how far the cut follows it. Inside a tie it stays.
        rest: The standard deviation of the share's jumps, as whole rows and ties cross the cut.
    """

    near: Ranked
    scores: Scores
    rest: Floats


def _cuts(cutting: Cutting) -> Cuts:
    """A row crosses when the level passes the share below its value. Its nearness to that is a Gaussian weight."""
    everyone, levels = cutting.everyone.ranked, cutting.ntiles.levels
    group, found = renumber(cutting.classes[everyone.rows], int(cutting.classes.max()) + 1)
    classes = everyone.regrouped(group, len(found))
    own, p, values = (
        classes.each.repeat(len(levels)),
        np.tile(levels, len(classes)),
        cutting.ntiles.cuts(classes).ravel(),
    )
    errors, across = np.sqrt(p * (1 - p) / classes.effective_size[own]), own[:, np.newaxis]
    moved = classes.values[classes.entry_at(across, p[:, np.newaxis] + np.outer(errors, NORMAL_SLICES))]
    shares = classes.share_of(across, classes.count_through(across, moved))
    follows, rest = response(shares - shares.mean(axis=1, keepdims=True), errors)

    below, widths = (
        classes.share_of(classes.domain, classes.count_below(classes.domain, classes.values)),
        TUNING.window * errors,
    )
    first, last = count_below(below, classes.start, own, p + np.outer([-REACH, REACH], widths))
    entries, cut = ranges(classes.start[own] + first, last - first), np.arange(len(p)).repeat(last - first)
    weights = classes.weights[entries] * np.exp(-(((below[entries] - p[cut]) / widths[cut]) ** 2) / 2)
    weights *= classes.size[own[cut]] / np.bincount(cut, weights, len(p))[cut]
    near = Ranked(offsets(last - first), classes.rows[entries], values[cut], weights, classes.rule)
    return Cuts(near, share_scores(classes, own, classes.count_through(own, values), None).times(follows), rest)


@dataclass(frozen=True, eq=False, kw_only=True)
class Regrouped(Estimator):
    """The figures of an `inner` estimator in such groups, as a function of all the rows that are cut."""

    inner: Estimator
    cutting: Cutting
    is_ragged: bool = True

    @once
    def estimates(self) -> Floats:
        return self.inner.estimates

    @property
    def shares_noise_with(self) -> Hashable:
        return Regrouped

    def take(self, figures: Ints) -> Self:
        return _regrouped(self.inner.take(figures), self.cutting)  # type: ignore[return-value]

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
        return self.cutting.others[domains.ranked.rows[domains.ranked.start[:-1]]], groups

    def _domain_of(self, rows: Ints, groups: Ints) -> Ints:
        """The inner domain that each row would be in, were it in some group. It is their count if there is none."""
        others, count = self.cutting.others, len(self.inner.domains)
        lookup = np.full((int(others.max()) + 1, self.cutting.ntiles.count), count)
        lookup[self._cells] = np.arange(count)
        return np.where(self.inner.domains.is_known[rows], lookup[others[rows], groups], count)

    def _values_of(self, ranked: Ranked) -> Floats:
        return ranked.values if self._is_cut else self.inner.domains.column[ranked.rows]

    def values(self, ranked: Ranked) -> Floats:
        groups = self.cutting.ntiles.groups(ranked.values, ranked.weights, self.cutting.classes[ranked.rows])
        domain, count = self._domain_of(ranked.rows, groups), len(self.inner.domains)
        parts = Ranked.in_groups(self._values_of(ranked), ranked.weights, domain, count, ranked.rule)
        return self.inner.values_in(replace(parts, rows=ranked.rows[parts.rows]))

    def _moves(self) -> tuple[Scores, Floats]:
        """What the cuts add to each figure's scores, and the standard deviation that their jumps add."""
        (near, scores, rest), inner = _cuts(self.cutting), self.inner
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

        The values that are cut end abruptly in a group, so their slope is fitted across all the groups.
        """
        inner, everyone, parts = self.inner, self.domains.ranked, self.inner.domains.ranked
        if not self._is_cut or np.ptp(self.cutting.classes[everyone.rows]):
            return parts, inner.domain, inner.item
        others, own = np.unique(self._cells[0], return_inverse=True)
        lookup = np.full(int(self.cutting.others.max()) + 1, len(others))
        lookup[others] = np.arange(len(others))
        group = np.where(inner.domains.is_known[everyone.rows], lookup[self.cutting.others[everyone.rows]], len(others))
        around = everyone.regrouped(group, len(others))
        first, share = around.share_of(own, around.count_below(own, parts.smallest)), parts.size / around.size[own]
        return around, own[inner.domain], first[inner.domain] + inner.item * share[inner.domain]

    def _of_quantiles(self, moves: Scores, rest: Floats, standard_errors: StandardErrors) -> Influences:
        parts, domain, p = self.inner.domains.ranked, self.inner.domain, self.inner.item
        counts = nearest_count(parts, domain, p, self.inner.estimates)
        below, (around, own, levels) = share_scores(parts, domain, counts, None), self._around()
        scores, (slopes, variances) = below.times(-1.0) + moves, FittedSlopes(around).at_levels(own, levels)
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
            return self._of_quantiles(moves, rest, standard_errors)
        own = self.inner.influences(standard_errors)
        varies = own.scores.largest() > 0
        return replace(
            own,
            scores=own.scores + moves.only(varies[moves.figure]),
            remainder=np.hypot(own.remainder, np.where(varies, rest, 0.0)),
            is_skewed=own.is_skewed & (not self._is_cut),
        )


def _regrouped(inner: Estimator, cutting: Cutting) -> Regrouped:
    """A figure that has no smooth influence is resampled."""
    if inner.parts is not None:
        raise InputError(
            "A poverty line that is estimated from the whole sample cannot be crossed with groups that are cut at "
            "quantiles. Give `poverty_line=` a number, or cut the groups at fixed bounds."
        )
    return Regrouped(
        domains=cutting.everyone,
        domain=0 * inner.domain,
        item=inner.item,
        parts=inner.domains,
        part=inner.domain,
        has_influence=isinstance(inner, Quantiles) or (inner.has_influence and not inner.rests_on_quantiles),
        inner=inner,
        cutting=cutting,
    )


def _has_few_beyond(estimator: Estimator) -> Bools:
    p = estimator.levels
    return np.minimum(p, 1 - p) * estimator.domains.ranked.effective_size[estimator.domain] < 3


def regrouped(table: Estimands, cutting: Cutting) -> list[Estimands]:
    """The same rows, with errors that allow for the cuts in those that are of a group."""
    is_of_a_group = for_distinct(lambda label: isinstance(label, int), table.headings.labels[cutting.ntiles.column])
    is_of_a_group = is_of_a_group.astype(bool) & ~table.reason.astype(bool)
    for domains, domain in (one.about for one in table.recipe.estimators):
        is_of_a_group &= ~domains.facts.reason[domain].astype(bool)
    is_of_a_group &= ~np.isin(table.recipe.estimators[0].levels, [0, 1])
    groups, others = table.take(is_of_a_group.nonzero()[0]), table.take((~is_of_a_group).nonzero()[0])
    if not len(groups):
        return [table]
    estimators, operation = groups.recipe
    few_beyond = text_where(np.any([_has_few_beyond(one) for one in estimators], axis=0), FEW_BEYOND)
    recipe = Recipe(tuple(_regrouped(one, cutting) for one in estimators), operation)
    return [groups.changed(recipe=recipe, caution=first_text(groups.caution, few_beyond)), others]
