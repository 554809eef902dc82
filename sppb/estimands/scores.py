"""Figures as weighted totals. To first order, an estimate's error is that of the total of its rows' scores."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sppb.engine.rules import DEFAULT_RULE, quantiles_by_rule
from sppb.engine.summaries import quantiles_at
from sppb.support.arrays import Floats, Ints, offsets
from sppb.support.blocks import once


@dataclass(slots=True, eq=False)
class Tally:
    """Weighted totals over runs of rows. Bin `k` sums weight × value over `rows[start[k] : start[k + 1]]`.

    Without `values`, it sums the weights.
    """

    rows: Ints
    start: Ints
    values: Floats | None = None

    @property
    def n_bins(self) -> int:
        return len(self.start) - 1


# Some figures, each a sum of bins' totals times coefficients: for each tally, a table of its bins by the figures.
Scores = Mapping[Tally, Floats]


def added(*terms: tuple[float, Scores]) -> Scores:
    """The sum of some scores, each times a number."""
    total: dict[Tally, Floats] = {}
    for factor, scores in terms:
        for tally, table in scores.items():
            total[tally] = total.get(tally, 0.0) + factor * table
    return total


@dataclass(eq=False)
class Ranked:
    """Some rows of the sample in ascending order of value, and the user's definition of a quantile."""

    rows: Ints
    values: Floats
    weights: Floats
    rule: str

    @once
    def cumulative(self) -> Floats:
        return np.cumsum(self.weights, dtype=np.float64)

    @once
    def squares(self) -> Floats:
        """The running sum of the squared shares of the weight."""
        return np.cumsum((self.weights / self.total_weight) ** 2)

    @property
    def total_weight(self) -> float:
        return float(self.cumulative[-1])

    def quantiles(self, levels: Floats | list[float]) -> Floats:
        if self.rule == DEFAULT_RULE and self.weights.min() > 0:
            return quantiles_at(self.values, self.cumulative, levels)
        return quantiles_by_rule(self.values, self.weights, levels, self.rule)

    def shares(self, counts: Ints) -> Floats:
        """The share of the weight that each count of the smallest values holds."""
        return np.where(counts > 0, self.cumulative[counts - 1], 0.0) / self.cumulative[-1]

    def share_scores(self, counts: Ints) -> Scores:
        """The scores of the share of the weight below each count of values, all in one tally."""
        start = np.array(sorted({0, *counts.tolist(), len(self.rows)}))
        below = start[1:, np.newaxis] <= counts
        return {Tally(self.rows, start): (below - self.shares(counts)) / self.cumulative[-1]}

    def groups(self, group: Ints, count: int) -> list["Ranked"]:
        """Its rows in each of `count` groups, given the group of each row of the sample. Others are left out."""
        codes = group[self.rows]
        order, start = codes.argsort(kind="stable"), offsets(np.bincount(codes, minlength=count))
        members = (order[start[g] : start[g + 1]] for g in range(count))
        return [Ranked(self.rows[k], self.values[k], self.weights[k], self.rule) for k in members]


class Influence(NamedTuple):
    """One figure of a statistic, to first order.

    Attributes:
        scores: Its scores, in multiples of `unit`.
        main: Those of its main term, in one tally. That gives the design effect and the interval's shape.
        unit: It keeps the scores of huge values from overflowing.
        skewed: The main term's skewness is the figure's.
        remainder: The standard deviation that no score accounts for, where ties make the figure jump, in that unit.
        slope_variance: The variance of the logarithm of a fitted slope by which the scores were multiplied.
        is_ratio: It is a ratio of two positive totals, whose error grows with it.
        bias, bias_variance: An estimate of the figure's bias, in that unit, and the estimate's variance.
        jumps: Among ties, how far the figure itself moves at some ascending multiples of its standard error.
        slack: What rounded values add to each side of its interval, in the figure's own units.
    """

    scores: Scores
    main: Scores
    unit: float = 1.0
    skewed: bool = True
    remainder: float = 0.0
    slope_variance: float = 0.0
    is_ratio: bool = False
    bias: float = 0.0
    bias_variance: float = 0.0
    jumps: Callable[[Floats], Floats] | None = None
    slack: float = 0.0


NO_INFLUENCE = Influence({}, {})


def in_range(influence: Influence) -> Influence:
    """The influence in a unit in which no square of a score overflows. One that has overflowed is dropped."""
    if len(influence.scores) < 2:
        return influence
    size = max(float(np.abs(table).max()) for table in influence.scores.values())
    size /= max(float(np.abs(table).max()) for table in influence.main.values()) or size or 1.0
    if not (math.isfinite(size * influence.unit) and math.isfinite(influence.remainder)):
        return NO_INFLUENCE
    if size == 0 or 1e-50 < size < 1e50:
        return influence
    scores = added((1 / size, influence.scores))
    return influence._replace(scores=scores, unit=influence.unit * size, remainder=influence.remainder / size)


def influence_of_values(ranked: Ranked, influences: Floats, factor: float = 1.0) -> Influence:
    """For a figure whose error is `factor` times the sum, over the rows' errors in weight share, of `influences`."""
    largest = float(np.abs(influences).max())
    if not 0 < largest < np.inf:
        return NO_INFLUENCE
    tally = Tally(ranked.rows, np.array([0, len(influences)]), influences / largest)
    scores = {tally: np.array([[1 / ranked.total_weight]])}
    return Influence(scores, scores, largest * factor)


class Slopes(Protocol):
    """The slope of a smooth quantile function through some values."""

    def at_level(self, p: float) -> tuple[float, float]:
        """Its derivative in p, and the variance of that derivative's logarithm."""

    def density(self, value: float) -> float:
        """The density at a value."""


class NuisanceEstimator(Protocol):
    """What an influence function may ask of the pipeline."""

    def slopes(self, ranked: Ranked) -> Slopes: ...

    def standard_error(self, scores: Scores) -> float: ...
