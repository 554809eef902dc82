"""The indices of poverty at a line that is a share of a median."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, StandardErrors
from sppb.indicators.poverty_influences import PovertyInfluences
from sppb.support.arrays import Floats, Ints, one_per_group
from sppb.support.blocks import once
from sppb.support.sorting import combine

POWERS = {"poverty-rate": 0, "fgt0": 0, "fgt1": 1, "fgt2": 2}  # Of the shortfall, in the indices that are means of it.


def shortfalls(power: int, values: Floats, lines: Floats | float) -> Floats:
    """The terms of Foster, Greer and Thorbecke's (1984) index: (1 − y/z) to some power below the line z, and else 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values < lines, (1 - values / lines) ** power, 0.0)


def with_lines(table: Estimands, whose: str, thresholds: Any) -> Estimands:
    """The table with the columns that say what its poverty lines are."""
    details = {"poverty_line": np.full(len(table), whose, object), "threshold": np.full(len(table), thresholds)}
    return table.with_headings(details=details)


class Lines(NamedTuple):
    """Some poverty lines: the rows whose median sets each, the domain that those are part of, and its value."""

    ranked: Ranked
    base: Ints
    values: Floats

    @staticmethod
    def of(bases: Ranked, share: float, classes: Ints | None) -> "Lines":
        """A line for each domain or, given the class of each row of the sample, for each of its classes."""
        ranked, base = bases, bases.each
        if classes is not None:
            line = combine(bases.domain, classes[bases.rows])
            ranked, base = bases.regrouped(line, int(line.max()) + 1), one_per_group(bases.domain, line)
        return Lines(ranked, base, share * ranked.quantiles_at([0.5])[:, 0])


def poverty_of(name: str, lines: Lines, figure: Ints, count: int) -> Floats:
    """The named index for `count` figures, given the one to which each of the lines' entries belongs."""
    ranked, thresholds = lines.ranked, lines.ranked.spread(lines.values)
    if name in POWERS:
        terms = ranked.weights * shortfalls(POWERS[name], ranked.values, thresholds)
        poor, total = (np.bincount(figure, weights, count + 1)[:count] for weights in (terms, ranked.weights))
        return poor / np.where(total > 0, total, np.nan)
    medians = ranked.regrouped(np.where(ranked.values < thresholds, figure, count), count).quantiles_at([0.5])[:, 0]
    own = one_per_group(np.append(thresholds, np.nan), np.append(figure, count))[:count]
    return medians if name == "median-of-poor" else 1 - medians / np.where(own != 0, own, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Poverty(Estimator):
    """A named index at a `share` of the median of each domain that is read, or of each of its `classes`."""

    name: str
    share: float
    classes: Ints | None
    rests_on_quantiles: bool = True

    @once
    def _figure_of_row(self) -> Ints:
        about, part = self.about
        ranked, figure = about.ranked.take(part), np.full(len(about.column), len(self))
        figure[ranked.rows] = ranked.domain
        return figure

    def values(self, ranked: Ranked) -> Floats:
        lines = Lines.of(ranked, self.share, self.classes)
        return poverty_of(self.name, lines, self._figure_of(lines), len(self))

    def _figure_of(self, lines: Lines) -> Ints:
        return lines.ranked.spread(lines.base) if self.parts is None else self._figure_of_row[lines.ranked.rows]

    def criterion(self, ranked: Ranked) -> float | None:
        """The index of everyone whom the lines are drawn from."""
        if self.parts is None:
            return None
        return float(poverty_of(self.name, Lines.of(ranked, self.share, self.classes), 0 * ranked.rows, 1)[0])

    def influences(self, standard_errors: StandardErrors) -> Influences:
        lines = Lines.of(self.domains.ranked, self.share, self.classes)
        found = PovertyInfluences(
            lines.ranked, self.share, self._figure_of(lines), len(self), self.domains, standard_errors
        )
        if POWERS.get(self.name) or self.classes is not None:
            return found.of_index(partial(shortfalls, POWERS[self.name]), POWERS[self.name], self.estimates)
        return found.of_rate() if self.name in POWERS else found.of_poor(as_gap=self.name == "poverty-gap")
