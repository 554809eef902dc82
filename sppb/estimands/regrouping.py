"""Figures of groups that were cut at estimated quantiles. Each replicate cuts anew, and the scores allow for that.

To first order a figure gains, at each of its group's two cuts, the error of the share below the cut times the mean
influence of the rows that lie there.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import effective_size
from sppb.engine.tuning import TUNING
from sppb.estimands.anchors import Anchor, anchor_at, jumps_of, nearest_count
from sppb.estimands.estimand import Estimand, Reading, Statistic
from sppb.estimands.scores import NO_INFLUENCE, Influence, NuisanceEstimator, Ranked, Scores, added
from sppb.samples.domain import Domain
from sppb.samples.domains import Cutting
from sppb.support.arrays import Floats, Ints
from sppb.support.critical_values import NORMAL_SLICES
from sppb.support.errors import InputError

REACH = 3 + 1e-9  # Rows further from a cut, in widths of its Gaussian weights, get none. Rounding must not decide.
STEP = 1e-6  # The share by which a weight grows for a numerical derivative.
FEW_BEYOND = "fewer than 3 units lie beyond the quantile"


class Cut(NamedTuple):
    """One cut of one class.

    Attributes:
        value: The largest value of the group below it.
        rows, weights: The rows near it, and the weight that each brings across as the share below it rises by 1.
        scores: Those of that share at a fixed value, times how far the cut follows it. Inside a tie it stays.
        rest: The standard deviation of the share's jumps, as whole rows and ties cross the cut.
    """

    value: float
    rows: Ints
    weights: Floats
    scores: Scores
    rest: float


def _cuts(cutting: Cutting, ranked: Ranked) -> list[Cut]:
    """A row crosses when the level passes the share below its value. Its nearness to that is a Gaussian weight."""
    levels, values = cutting.ntiles.levels, cutting.ntiles.cuts(ranked.values, ranked.weights)
    below = ranked.shares(ranked.values.searchsorted(ranked.values))
    ((tally, table),) = ranked.share_scores(ranked.values.searchsorted(values, side="right")).items()
    cuts, errors = [], np.sqrt(levels * (1 - levels) / effective_size(ranked.weights))
    for k, (p, error) in enumerate(zip(levels.tolist(), errors.tolist(), strict=True)):
        moved = ranked.cumulative[:-1].searchsorted((p + error * NORMAL_SLICES) * ranked.total_weight)
        shares = ranked.shares(ranked.values.searchsorted(ranked.values[moved], side="right"))
        follows, rest = Anchor(values[k], 0, {}, error, None).response(shares - shares.mean())
        width = TUNING.window * error
        near = slice(*below.searchsorted([p - REACH * width, p + REACH * width]))
        weights = ranked.weights[near] * np.exp(-(((below[near] - p) / width) ** 2) / 2)
        weights *= ranked.total_weight / (weights.sum() or 1.0)
        cuts.append(Cut(values[k], ranked.rows[near], weights, {tally: follows * table[:, [k]]}, rest))
    return cuts


class Regrouped:
    """Some readings of such groups, as the figures of one statistic of all the rows that are cut."""

    def __init__(self, cutting: Cutting, readings: list[Reading], rule: str) -> None:
        self._cutting, self._readings, self._rule = cutting, readings, rule

    def _cell(self, domain: Domain) -> tuple[int, int]:
        """A domain's combination of the other labels, and its group from 0."""
        return int(self._cutting.others[domain.rows[0]]), domain.labels[self._cutting.ntiles.column] - 1

    def _is_cut(self, domain: Domain) -> bool:
        """Whether its own values are those that are cut."""
        return domain.column is self._cutting.everyone.column

    def _ranked(self, domain: Domain, cut: Floats, weights: Floats, rows: Ints) -> Ranked:
        """Those of some rows that would be in a domain if they were in its group, given their values to be `cut`."""
        values = cut if self._is_cut(domain) else domain.column[rows]
        kept = (self._cutting.others[rows] == self._cell(domain)[0]) & ~np.isnan(values)
        kept = np.flatnonzero(kept if domain.left_out is None else kept & ~domain.left_out[rows])
        kept = kept[values[kept].argsort(kind="stable")]
        return Ranked(rows[kept], values[kept], weights[kept], self._rule)

    @staticmethod
    def _figure(reading: Reading, ranked: Ranked) -> float:
        statistic = reading.statistic
        if not ranked.weights.sum() > 0:
            return statistic.of_nothing if statistic else math.nan
        if statistic is None:
            return float(ranked.quantiles(np.array([reading.p]))[0])
        return float(np.ravel(statistic.function(ranked.values, ranked.weights, ranked.rows))[reading.figure])

    def figures(self, values: Floats, weights: Floats, rows: Ints) -> Floats:
        """The median of the values that are cut, by which a selector may judge its bandwidth, and then each reading."""
        ntiles = self._cutting.ntiles
        cells = self._cutting.others[rows] * ntiles.count + ntiles.groups(values, weights, self._cutting.classes[rows])
        order, parts = cells.argsort(kind="stable"), {}
        cells = cells[order]
        for domain in dict.fromkeys(reading.domain for reading in self._readings):
            other, group = self._cell(domain)
            own = order[slice(*cells.searchsorted(other * ntiles.count + group + np.arange(2)))]
            parts[domain] = self._ranked(domain, values[own], weights[own], rows[own])
        return np.array([np.median(values), *(self._figure(one, parts[one.domain]) for one in self._readings)])

    def _crossing(self, reading: Reading, part: Ranked, near: Ranked) -> float:
        """How fast a statistic grows as the weights of `near` are added to its rows."""
        step = STEP * part.total_weight / near.total_weight
        rows, values = np.append(part.rows, near.rows), np.append(part.values, near.values)
        order = values.argsort(kind="stable")
        grown = Ranked(rows[order], values[order], np.append(part.weights, step * near.weights)[order], self._rule)
        return (self._figure(reading, grown) - self._figure(reading, part)) / step

    def _moves(self, reading: Reading, part: Ranked, cuts: list[list[Cut]], estimate: float) -> tuple[Scores, float]:
        """What the cuts add to the scores of a statistic or, for a quantile, of the share of the weight above it.

        It also returns the standard deviation that their jumps add.
        """
        domain, group, terms = reading.domain, self._cell(reading.domain)[1], []
        rests = []
        for sign, cut in (
            (sign, own[k]) for own in cuts for sign, k in [(1, group - 1), (-1, group)] if 0 <= k < len(own)
        ):
            # Where the values themselves are cut, a row that crosses has the value of the cut.
            near = self._ranked(domain, np.full(len(cut.rows), cut.value), cut.weights, cut.rows)
            if not len(near.rows):
                continue
            if reading.p is None:
                slope = self._crossing(reading, part, near)
            else:
                slope = float(near.weights @ (reading.p - (near.values <= estimate))) / part.total_weight
            terms.append((sign * slope, cut.scores))
            rests.append(slope * cut.rest)
        return added(*terms), math.hypot(*rests)

    def _of_quantile(
        self, reading: Reading, part: Ranked, everyone: Ranked, cuts: list[list[Cut]], nuisance: NuisanceEstimator
    ) -> Influence:
        assert reading.p is not None
        estimate = self._figure(reading, part)
        below = part.share_scores(np.array([nearest_count(part, reading.p, estimate)]))
        moves, rest = self._moves(reading, part, cuts, estimate)
        scores = added((-1.0, below), (1.0, moves))
        # The values that are cut end abruptly in a group, so their slope is fitted across all the groups.
        around, level = part, reading.p
        if self._is_cut(reading.domain) and len(cuts) == 1:
            around = self._ranked(reading.domain, everyone.values, everyone.weights, everyone.rows)
            start = around.shares(around.values.searchsorted(part.values[:1]))[0]
            level = start + reading.p * part.total_weight / around.total_weight
        slope, variance = nuisance.slopes(around).at_level(level)
        unit = slope * part.total_weight / around.total_weight
        influence = Influence(scores, below, unit, skewed=False, remainder=rest, slope_variance=variance)
        if anchor_at(part, reading.p, nuisance).moved is None:
            return influence
        error = nuisance.standard_error(scores) * part.total_weight / around.total_weight
        return influence._replace(jumps=partial(jumps_of, around, level, error))

    def influences(self, everyone: Ranked, nuisance: NuisanceEstimator) -> list[Influence]:
        classes = everyone.groups(self._cutting.classes, int(self._cutting.classes.max()) + 1)
        cuts, found = [_cuts(self._cutting, one) for one in classes if len(one.rows)], [NO_INFLUENCE]
        for reading in self._readings:
            part = Ranked(*reading.domain.ascending, self._rule)
            if reading.statistic is None:
                found.append(self._of_quantile(reading, part, everyone, cuts, nuisance))
                continue
            assert reading.statistic.influence is not None
            own = reading.statistic.influence(part, nuisance)[reading.figure]
            if own is not NO_INFLUENCE:
                moves, rest = self._moves(reading, part, cuts, math.nan)
                own = own._replace(
                    scores=added((1.0, own.scores), (1 / own.unit, moves)),
                    remainder=math.hypot(own.remainder, rest / own.unit),
                    skewed=own.skewed and not self._is_cut(reading.domain),
                )
            found.append(own)
        return found


def _is_of_a_group(cutting: Cutting, domain: Domain) -> bool:
    return isinstance(domain.labels.get(cutting.ntiles.column), int) and not domain.reason


def _is_smooth(reading: Reading) -> bool:
    return reading.statistic is None or bool(reading.statistic.influence and not reading.statistic.rests_on_quantiles)


def regrouped(estimands: list[Estimand], cutting: Cutting, rule: str) -> list[Estimand]:
    """The same estimands, with errors that allow for the cuts. A figure that has no smooth influence is resampled."""
    readings = list(dict.fromkeys(reading for estimand in estimands for reading in estimand.readings))
    if any(_is_of_a_group(cutting, part) for one in readings if one.statistic for part in one.statistic.parts):
        raise InputError(
            "A poverty line that is estimated from the whole sample cannot be crossed with groups that are cut at "
            "quantiles. Give `poverty_line=` a number, or cut the groups at fixed bounds."
        )
    anew: dict[Reading, Reading] = {}
    of_groups = [one for one in readings if _is_of_a_group(cutting, one.domain) and one.p not in (0, 1)]
    for smooth in (True, False):
        own = [one for one in of_groups if _is_smooth(one) == smooth]
        together, parts = Regrouped(cutting, own, rule), tuple(one.domain for one in own)
        influence = together.influences if smooth else None
        statistic = Statistic(together.figures, 1 + len(own), influence=influence, parts=parts, is_ragged=True)
        anew |= {one: Reading(cutting.everyone, None, statistic, 1 + k) for k, one in enumerate(own)}

    def caution(estimand: Estimand) -> str | None:
        levels = [(one.p, one.domain.effective_size) for one in estimand.readings if one in anew and one.p]
        return estimand.caution or (FEW_BEYOND if any(min(p, 1 - p) * size < 3 for p, size in levels) else None)

    return [
        replace(one, readings=tuple(anew.get(reading, reading) for reading in one.readings), caution=caution(one))
        for one in estimands
    ]
