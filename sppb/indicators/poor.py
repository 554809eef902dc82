"""The indices of poverty at a line that is a share of a median."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, StandardErrors
from sppb.indicators.poverty_influences import Lines, PovertyInfluences
from sppb.indicators.poverty_lines import POWERS
from sppb.support.arrays import Bools, Floats, Ints, one_per_group
from sppb.support.blocks import once
from sppb.support.sorting import combine


def shortfalls(power: int, values: Floats, lines: Floats | float) -> Floats:
    """The terms of Foster, Greer and Thorbecke's (1984) index: (1 − y/z) to some power below the line z, and else 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values < lines, (1 - values / lines) ** power, 0.0)


def with_lines(table: Estimands, whose: str, thresholds: Any) -> Estimands:
    """The table with the columns that say what its poverty lines are."""
    details = {"poverty_line": np.full(len(table), whose, object), "threshold": np.full(len(table), thresholds)}
    return table.with_headings(details=table.headings.details | details)


class Line(NamedTuple):
    """How lines are drawn. The arrays have an entry for each row of the sample.

    Attributes:
        share: That of the median.
        classes: Each of these has its own line within a domain, if there are any.
        sets: The rows whose median sets a line, if not all.
        judged: The values that are compared with the lines, if not those that set them.
        poor_anyway: The rows that are poor whatever their value, if any.
    """

    share: float
    classes: Ints | None = None
    sets: Bools | None = None
    judged: Floats | None = None
    poor_anyway: Bools | None = None

    def drawn(self, read: Ranked) -> Lines:
        """A line for each domain, or for each of its classes, that has rows to set one."""
        ranked, base = read, read.each
        if self.classes is not None:
            line = combine(read.domain, self.classes[read.rows])
            ranked, base = read.regrouped(line, int(line.max()) + 1), one_per_group(read.domain, line)
        setting = ranked
        if self.sets is not None:
            setting = ranked.only(self.sets[ranked.rows])
            drawn = (setting.size > 0).nonzero()[0]
            ranked, setting, base = ranked.take(drawn), setting.take(drawn), base[drawn]
        judged = ranked if self.judged is None or not len(base) else ranked.with_values(self.judged[ranked.rows])
        is_poor = None if self.poor_anyway is None else self.poor_anyway[judged.rows]
        return Lines(
            setting, judged, is_poor, base, self.share * setting.quantiles_at([0.5])[:, 0] if len(base) else np.empty(0)
        )


def poverty_of(name: str, lines: Lines, figure: Ints, count: int) -> Floats:
    """The named index for `count` figures, given the one to which each of the judged entries belongs."""
    ranked, thresholds = lines.judged, lines.judged.spread(lines.values)
    if name in POWERS:
        terms = shortfalls(POWERS[name], ranked.values, thresholds)
        terms = ranked.weights * (terms if lines.poor_anyway is None else np.where(lines.poor_anyway, 1.0, terms))
        poor, total = (np.bincount(figure, weights, count + 1)[:count] for weights in (terms, ranked.weights))
        return poor / np.where(total > 0, total, np.nan)
    medians = ranked.regrouped(np.where(ranked.values < thresholds, figure, count), count).quantiles_at([0.5])[:, 0]
    own = one_per_group(np.append(thresholds, np.nan), np.append(figure, count))[:count]
    return medians if name == "median-of-poor" else 1 - medians / np.where(own != 0, own, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Poverty(Estimator):
    """A named index, at the lines that are drawn in the domains that it reads."""

    name: str
    line: Line
    rests_on_quantiles: bool = True

    @once
    def _figure_of_row(self) -> Ints:
        about, part = self.about
        ranked, figure = about.ranked.take(part), np.full(len(about.column), len(self))
        figure[ranked.rows] = ranked.domain
        return figure

    def values(self, ranked: Ranked) -> Floats:
        lines = self.line.drawn(ranked)
        return poverty_of(self.name, lines, self._figure_of(lines), len(self))

    def _figure_of(self, lines: Lines) -> Ints:
        return lines.judged.spread(lines.base) if self.parts is None else self._figure_of_row[lines.judged.rows]

    def criterion(self, ranked: Ranked) -> float | None:
        """The index of everyone whom the lines are drawn for."""
        if self.parts is None:
            return None
        lines = self.line.drawn(ranked)
        return float(poverty_of(self.name, lines, 0 * lines.judged.rows, 1)[0])

    def influences(self, standard_errors: StandardErrors) -> Influences:
        lines = self.line.drawn(self.domains.ranked)
        found = PovertyInfluences(
            lines, self.line.share, self._figure_of(lines), len(self), self.domains, standard_errors
        )
        if POWERS.get(self.name) or self.line.classes is not None or lines.poor_anyway is not None:
            return found.of_index(partial(shortfalls, POWERS[self.name]), POWERS[self.name], self.estimates)
        return found.of_rate() if self.name in POWERS else found.of_poor(as_gap=self.name == "poverty-gap")
