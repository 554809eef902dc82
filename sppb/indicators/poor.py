"""The share of the poor, their median and its gap to the line, with their influence functions."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.estimands.anchors import anchor_at, nearest_count
from sppb.estimands.estimand import Statistic
from sppb.estimands.scores import NO_INFLUENCE, Influence, NuisanceEstimator, Ranked, Slopes, added
from sppb.samples.domains import Domain
from sppb.support.arrays import Floats, Ints, sorted_shares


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


def _figures(
    name: str, line: PovertyLine, group: Ints, count: int, values: Floats, weights: Floats, rows: Ints
) -> Floats:
    order = np.argsort(values)
    everyone = Ranked(rows[order], values[order], weights[order], line.rule)
    threshold = line.share * float(everyone.quantiles([0.5])[0])
    if name == "poverty-rate":
        poor_weights = weights * (values < threshold)
        poor, total = (np.bincount(group[rows], w, count + 1) for w in (poor_weights, weights))
        return np.append(poor.sum() / total.sum(), poor[:-1] / np.where(total > 0, total, np.nan)[:-1])
    parts = [everyone, *everyone.groups(group, count)]
    medians = np.array([_median_below(part, int(part.values.searchsorted(threshold))) for part in parts])
    return medians if name == "median-of-poor" else 1 - medians / (threshold or np.nan)


def _jumps(ranked: Ranked, level: float, error: float, multiples: Floats) -> Floats:
    """How far a quantile moves as its level moves by some multiples of its standard error."""
    return ranked.quantiles(np.clip(level + error * multiples, 0, 1)) - ranked.quantiles([level])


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

    def rate(self, part: Ranked, slopes: Slopes | None = None) -> Influence:
        """The share below the line as it stands, and what the line's own error adds."""
        count = np.array([part.values.searchsorted(self.value)])
        if self.moved is None:
            slope, rest = (slopes or self._slopes(part)).density(self.value) * self.value * self.relative_slope, 0.0
        else:
            slope, rest = self.median.response(part.shares(part.values.searchsorted(self.moved)) - part.shares(count))
        below = part.share_scores(count)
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
        return influence._replace(jumps=partial(_jumps, part, level, error))

    def gap(self, part: Ranked) -> Influence:
        poor = self.median_of_poor(part)
        if poor is NO_INFLUENCE or self.value == 0:
            return NO_INFLUENCE
        per_score = poor.unit / self.value
        ratio = _median_below(part, int(part.values.searchsorted(self.value))) / self.value

        def jumps(multiples: Floats) -> Floats:
            """The larger of those that the poor's median and the line give it."""
            assert poor.jumps is not None
            of_line = _jumps(self.everyone, 0.5, self.median.error, multiples) * ratio / self.median.value
            return np.sign(multiples) * np.maximum(np.abs(poor.jumps(-multiples) / self.value), np.abs(of_line))

        return poor._replace(
            jumps=poor.jumps and jumps,
            scores=added((-per_score, poor.scores), (ratio * self.relative_slope, self.median.scores)),
            unit=1.0,
            remainder=math.hypot(per_score * poor.remainder, ratio * self.relative_rest),
        )


def _influences(
    name: str, line: PovertyLine, group: Ints, count: int, everyone: Ranked, nuisance: NuisanceEstimator
) -> list[Influence]:
    drawn = _Line(line, everyone, nuisance)
    influence = drawn.rate if name == "poverty-rate" else drawn.gap if name == "poverty-gap" else drawn.median_of_poor
    return [influence(part) if len(part.rows) else NO_INFLUENCE for part in (everyone, *everyone.groups(group, count))]


def poverty_statistic(name: str, line: PovertyLine, groups: list[Domain], n_rows: int) -> Statistic:
    """The named figure of everyone that the line is drawn from, and then of each domain among them."""
    group = np.full(n_rows, len(groups), np.min_scalar_type(len(groups)))
    for g, domain in enumerate(groups):
        group[domain.rows] = g
    about = name, line, group, len(groups)
    return Statistic(
        partial(_figures, *about), 1 + len(groups), True, partial(_influences, *about), parts=tuple(groups)
    )
