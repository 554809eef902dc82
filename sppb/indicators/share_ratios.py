"""The total of the rich over that of the poor: the quintile share ratio, and the Palma ratio."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands.anchors import anchors_at, response
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.influences import Influences, StandardErrors, influences_of_derivatives
from sppb.estimands.statistics import Statistic
from sppb.indicators.built_in import (
    BuiltIn,
    IndicatorCall,
    of_inequality,
    of_one_domain,
)
from sppb.samples.domains import Domains
from sppb.support.arrays import Bools, Floats, Ints

IF_NEGATIVE = (
    "some values are negative and cancel others in the bottom {} total, so the ratio can be huge, and does "
    "not exist unless that total is positive"
)


class _Ends(NamedTuple):
    """The poor, at or below the quantile at one level, and the rich, above that at another.

    Attributes:
        counts: For each domain, a row with the counts through those two quantiles.
        running: The running sums of each value times its share of the weight.
        bottom, top: Those sums over the poor and over the rich.
    """

    counts: Ints
    running: Floats
    bottom: Floats
    top: Floats

    @staticmethod
    def of(levels: list[float], ranked: Ranked) -> "_Ends":
        counts = ranked.count_through(ranked.each[:, np.newaxis], ranked.quantiles_at(levels))
        running = ranked.running_sums(ranked.shares * ranked.values)
        bottom, below_top, whole = ranked.before(running, ranked.each, np.array([*counts.T, ranked.n]))
        return _Ends(counts, running, bottom, whole - below_top)


def _top_over_bottom(levels: list[float], ranked: Ranked) -> Floats:
    counts, _, bottom, top = _Ends.of(levels, ranked)
    return top / np.where((bottom > 0) & (counts[:, 1] < ranked.n), bottom, np.nan)


def _is_among(ranked: Ranked, counts: Ints) -> Bools:
    return np.arange(len(ranked.rows)) < ranked.spread(ranked.start[:-1] + counts)


def _at_fixed_quantiles(levels: list[float], ranked: Ranked) -> Floats:
    """The derivatives if the two quantiles stayed where they are."""
    counts, _, bottom, top = _Ends.of(levels, ranked)
    signs = ~_is_among(ranked, counts[:, 1]) - ranked.spread(top / bottom) * _is_among(ranked, counts[:, 0])
    return ranked.values * signs / ranked.spread(bottom * ranked.size)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ShareRatios(Statistic):
    ends: list[float]

    def influences(self, standard_errors: StandardErrors) -> Influences:
        """Each of the two quantiles also moves, and takes values out of its total."""
        ranked, (counts, running, bottom, top) = self.domains.ranked, _Ends.of(self.ends, self.domains.ranked)
        derivatives, remainder, each = (
            _at_fixed_quantiles(self.ends, ranked),
            np.zeros(len(self)),
            ranked.each[:, np.newaxis],
        )
        for p, count, per_total in zip(self.ends, counts.T, (top / bottom / bottom, 1 / bottom), strict=True):
            anchors = anchors_at(ranked, p, None, standard_errors)
            lost = ranked.before(running, each, count[:, np.newaxis]) - ranked.before(
                running, each, ranked.count_through(each, anchors.moved)
            )
            among_ties, left = response(lost * per_total[:, np.newaxis], anchors.error)
            slopes, remainder = (
                np.where(anchors.is_tied, among_ties, anchors.value * per_total),
                np.hypot(remainder, left),
            )
            derivatives += ranked.spread(slopes / ranked.size) * _is_among(ranked, anchors.cut)
        influences = influences_of_derivatives(self.domains, derivatives - ranked.spread(ranked.means(derivatives)))
        return replace(influences, remainder=remainder, is_ratio=top > 0)


def _share_ratio(name: str, levels: list[float], bottom: str, description: str) -> Indicator:
    function, derivatives = partial(_top_over_bottom, levels), partial(_at_fixed_quantiles, levels)

    def estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
        statistic = _ShareRatios.of(domains, function, derivatives, ends=levels)
        return [of_inequality(IF_NEGATIVE.format(bottom), estimands_of(name, statistic, least=0.0), statistic)]

    return BuiltIn(name, of_one_domain(function), bounds=(0.0, math.inf), description=description, estimands=estimands)


QUINTILE_SHARE_RATIO = _share_ratio(
    "quintile-share-ratio", [0.2, 0.8], "fifth's", "The top fifth's total over the bottom fifth's"
)
PALMA = _share_ratio("palma", [0.4, 0.9], "two fifths'", "The top tenth's total over that of the bottom two fifths")
