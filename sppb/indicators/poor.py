"""The indices of poverty at a line that is a share of a median, with their influence functions."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.estimands.anchors import anchor_at, jumps_of, nearest_count
from sppb.estimands.estimand import Statistic
from sppb.estimands.scores import NO_INFLUENCE, Influence, NuisanceEstimator, Ranked, Scores, Slopes, Tally, added
from sppb.samples.domain import Domain
from sppb.support.arrays import Floats, Ints, sorted_shares

POWERS = {"poverty-rate": 0, "fgt0": 0, "fgt1": 1, "fgt2": 2}  # Of the shortfall, in the indices that are means of it.


class PovertyLine(NamedTuple):
    """A `share` of the median of the whole "sample", or of each "domain", by some `rule`."""

    share: float
    whose: str
    rule: str

    def of(self, values: Floats, weights: Floats) -> float:
        return self.share * float(quantiles_by_rule(*sorted_shares(values, weights), [0.5], self.rule)[0])


def _median_below(ranked: Ranked, count: int) -> float:
    weights = ranked.weights[:count]
    return (
        float(quantiles_by_rule(ranked.values[:count], weights, [0.5], ranked.rule)[0]) if weights.sum() > 0 else np.nan
    )


def shortfalls(power: int, values: Floats, lines: Floats | float) -> Floats:
    """The terms of Foster, Greer and Thorbecke's (1984) index: (1 − y/z) to some power below the line z, and else 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values < lines, (1 - values / lines) ** power, 0.0)


class Among(NamedTuple):
    """The rows for which a statistic of poverty is wanted. The arrays have an entry for each row of the sample.

    Attributes:
        group, n_groups: The domain of each row, or `n_groups` if it is in none of them.
        classes: The class whose median sets each row's line, if there are several.
    """

    group: Ints
    n_groups: int
    classes: Ints | None

    def by_class(self, ranked: Ranked) -> list[Ranked]:
        return [ranked] if self.classes is None else ranked.groups(self.classes, int(self.classes.max()) + 1)


def _figures(name: str, line: PovertyLine, among: Among, values: Floats, weights: Floats, rows: Ints) -> Floats:
    order, (group, count, classes) = np.argsort(values), among
    everyone = Ranked(rows[order], values[order], weights[order], line.rule)
    medians = [one.quantiles([0.5])[0] if one.weights.sum() > 0 else np.nan for one in among.by_class(everyone)]
    thresholds = line.share * np.array(medians)
    if name in POWERS:
        terms = shortfalls(POWERS[name], values, thresholds[0 if classes is None else classes[rows]])
        poor, total = (np.bincount(group[rows], w, count + 1) for w in (weights * terms, weights))
        return np.append(poor.sum() / total.sum(), poor[:-1] / np.where(total > 0, total, np.nan)[:-1])
    parts, threshold = [everyone, *everyone.groups(group, count)], float(thresholds[0])
    of_poor = np.array([_median_below(part, int(part.values.searchsorted(threshold))) for part in parts])
    return of_poor if name == "median-of-poor" else 1 - of_poor / (threshold or np.nan)


class _Line:
    """A poverty line in the sample, and how it moves with the error of the share below the median."""

    def __init__(self, line: PovertyLine, everyone: Ranked, nuisance: NuisanceEstimator) -> None:
        self.nuisance, self.everyone, self.everyones_slopes = nuisance, everyone, nuisance.slopes(everyone)
        self.median = median = anchor_at(everyone, 0.5, nuisance, line.share)
        self.value, self.moved = line.share * median.value, None if median.moved is None else line.share * median.moved
        if self.moved is None:
            self.relative_slope, self.relative_rest = -self.everyones_slopes.at_level(0.5)[0] / (median.value or 1), 0.0
        else:
            self.relative_slope, self.relative_rest = median.response(
                self.moved / (self.value or 1) - (self.value != 0)
            )

    def _slopes(self, part: Ranked) -> Slopes:
        return self.everyones_slopes if part is self.everyone else self.nuisance.slopes(part)

    def response(self, part: Ranked, power: int, slopes: Slopes | None = None) -> tuple[float, float]:
        """The slope of a part's index on the share below the median, and the standard deviation that ties leave."""
        count = np.array([part.values.searchsorted(self.value)])
        if power:
            poor = part.values[: count[0]] / self.value
            growth = power * float(part.weights[: count[0]] @ ((1 - poor) ** (power - 1) * poor)) / part.total_weight
            return growth * self.relative_slope, growth * self.relative_rest
        if self.moved is None:
            return (slopes or self._slopes(part)).density(self.value) * self.value * self.relative_slope, 0.0
        return self.median.response(part.shares(part.values.searchsorted(self.moved)) - part.shares(count))

    def rate(self, part: Ranked, slopes: Slopes | None = None) -> Influence:
        """The share below the line as it stands, and what the line's own error adds."""
        (slope, rest), below = (
            self.response(part, 0, slopes),
            part.share_scores(np.array([part.values.searchsorted(self.value)])),
        )
        return Influence(added((1.0, below), (slope, self.median.scores)), below, remainder=rest)

    def median_of_poor(self, part: Ranked) -> Influence:
        """The influence of the median of the poor, which is the quantile at half the poverty rate."""
        count = int(part.values.searchsorted(self.value))
        if count == 0:
            return NO_INFLUENCE
        slopes, level = self._slopes(part), float(part.shares(np.array([count]))[0]) / 2
        rate, (slope, variance) = self.rate(part, slopes), slopes.at_level(level)
        below = part.share_scores(np.array([nearest_count(part, level, _median_below(part, count))]))
        scores = added((0.5, rate.scores), (-1.0, below))
        influence = Influence(scores, below, slope, skewed=False, remainder=rate.remainder / 2, slope_variance=variance)
        if self.moved is None and anchor_at(part, level, self.nuisance).moved is None:
            return influence
        error = math.hypot(self.nuisance.standard_error(scores), influence.remainder)
        return influence._replace(jumps=partial(jumps_of, part, level, error))

    def gap(self, part: Ranked) -> Influence:
        poor = self.median_of_poor(part)
        if poor is NO_INFLUENCE or self.value == 0:
            return NO_INFLUENCE
        per_score = poor.unit / self.value
        ratio = _median_below(part, int(part.values.searchsorted(self.value))) / self.value

        def jumps(multiples: Floats) -> Floats:
            """The larger of those that the poor's median and the line give it."""
            assert poor.jumps is not None
            of_line = jumps_of(self.everyone, 0.5, self.median.error, multiples) * ratio / self.median.value
            return np.sign(multiples) * np.maximum(np.abs(poor.jumps(-multiples) / self.value), np.abs(of_line))

        return poor._replace(
            jumps=poor.jumps and jumps,
            scores=added((-per_score, poor.scores), (ratio * self.relative_slope, self.median.scores)),
            unit=1.0,
            remainder=math.hypot(per_score * poor.remainder, ratio * self.relative_rest),
        )


def _of_index(power: int, lines: list[_Line | None], among: Among, part: Ranked) -> Influence:
    """The mean of the shortfalls at the lines as they stand, and what the error of each line adds."""
    pieces = [(line, own) for line, own in zip(lines, among.by_class(part), strict=True) if line and len(own.rows)]
    terms = [shortfalls(power, own.values, line.value) for line, own in pieces]
    index = sum(own.weights @ term for (_, own), term in zip(pieces, terms, strict=True)) / part.total_weight

    def about_the_index(rows: Ints, terms: Floats) -> Scores:
        return {Tally(rows, np.array([0, len(rows)]), terms - index): np.array([[1 / part.total_weight]])}

    scores, rests = [], []
    for (line, own), term in zip(pieces, terms, strict=True):
        (slope, rest), share = line.response(own, power), own.total_weight / part.total_weight
        scores += [(1.0, about_the_index(own.rows, term)), (share * slope, line.median.scores)]
        rests.append(share * rest)
    main = (
        scores[0][1]
        if len(pieces) == 1
        else about_the_index(np.concatenate([own.rows for _, own in pieces]), np.concatenate(terms))
    )
    return Influence(added(*scores), main, remainder=math.hypot(*rests))


def _influences(
    name: str, line: PovertyLine, among: Among, everyone: Ranked, nuisance: NuisanceEstimator
) -> list[Influence]:
    lines = [_Line(line, one, nuisance) if len(one.rows) else None for one in among.by_class(everyone)]
    influence: Callable[[Ranked], Influence]
    if POWERS.get(name) or among.classes is not None:
        influence = partial(_of_index, POWERS[name], lines, among)
    else:
        drawn = lines[0]
        assert drawn is not None
        influence = drawn.rate if name in POWERS else drawn.gap if name == "poverty-gap" else drawn.median_of_poor
    parts = everyone, *everyone.groups(among.group, among.n_groups)
    return [influence(part) if len(part.rows) else NO_INFLUENCE for part in parts]


def poverty_statistic(
    name: str, line: PovertyLine, groups: list[Domain], n_rows: int, classes: Ints | None = None
) -> Statistic:
    """The named figure of everyone that the lines are drawn from, and then of each domain among them."""
    group = np.full(n_rows, len(groups), np.min_scalar_type(len(groups)))
    for g, domain in enumerate(groups):
        group[domain.rows] = g
    about = name, line, Among(group, len(groups), classes)
    return Statistic(
        partial(_figures, *about), 1 + len(groups), True, partial(_influences, *about), parts=tuple(groups)
    )
