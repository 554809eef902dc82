"""A table of quantiles, drawn from their joint law under Algorithm 1 without drawing any resample.

Each quantile's own law follows from the cumulants of a resample's weight at a few knots round it. A normal copula with
the covariance of those weights joins the laws. docs/engine.md states the rule for where this is done.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sppb.engine import knots
from sppb.engine.knots import DENSITY, FOURTH, MEAN, POPULATION, THIRD, VARIANCE, Members
from sppb.support.arrays import Floats, offsets, run_index, run_sizes, run_starts
from sppb.support.blocks import map_blocks
from sppb.variance.bootstrap.layout import SmoothedSample
from sppb.variance.bootstrap.trials import Draws

# The rule.
FEWEST_UNITS = 20.0  # Effective ones in the sum at a quantile: its squared variance over its units' fourth powers.
FEWEST_ROWS = 45.0  # In those units, at their mean size.
LARGEST_FRACTION = 0.1  # The inclusion probability, on average over the variance.
FEWEST_RANKS = 55.0  # Of the pseudo-population, in a standard error.
NARROWEST = 1.0  # The noise's standard deviation, in standard errors of the quantile, unless there is none.
LARGEST_TIE = 0.08  # Without noise, the weight of one value, in standard errors of the level.
LEAST_APART = 2.5  # 1 less the correlation of two quantiles, over the share of their variance that is local to each.
MOST_FIGURES = 1000

STEPS = np.linspace(-3.6, 3.6, 7)  # The knots, in standard errors from the quantile.
SHARES = np.exp(-(STEPS**2) / 2) / np.exp(-(STEPS**2) / 2).sum()
FAR = 40.0  # Beyond the knots, a law goes on in a straight line for this many steps.
BLOCK = 250_000  # Values drawn at once.


class Margin(NamedTuple):
    """The law of one quantile. A rank counts the pseudo-population's copies from its expected quantile.

    Attributes:
        scores, ranks: The normal score of the chance that θ̂* lies at or below each of some ranks.
        table: Ascending ranks, and the value at each.
        deviation: The standard deviation of the resample's sum, on average over the knots.
        drift: That of the rank of θ*.
        is_smooth: The copies have noise, and so lie at random distances from each other.
    """

    scores: Floats
    ranks: Floats
    table: tuple[Floats, Floats]
    deviation: float
    drift: float
    is_smooth: bool


def _extended(points: Floats) -> Floats:
    return np.concatenate(
        [[points[0] + FAR * (points[0] - points[1])], points, [points[-1] + FAR * (points[-1] - points[-2])]]
    )


class _Design:
    """What the sums of all domains need of the first stage."""

    def __init__(self, sample: SmoothedSample) -> None:
        self.stages, first = sample.stages, sample.stages.first
        extra = 1 / first.pi % 1
        self.kept, self.coin = 1 - first.pi, extra * (1 - extra) * first.pi**2
        random = 0.0 if first.fixed_size else np.inf
        self.all_kept, self.all_coins = (
            np.add.reduceat(one, first.start[:-1]) + random for one in (self.kept, self.coin)
        )
        uncertain = np.add.reduceat(first.pi < 1, first.start[:-1], dtype=float)
        self.factor = 1 + first.corrected / np.maximum(uncertain - 1, 1)


class _Domain:
    """The laws of one domain's quantiles, and the scores by which they vary together. `margins` is None if refused."""

    def __init__(self, sample: SmoothedSample, design: _Design, d: int) -> None:
        smoothings, stages = sample.smoothings, sample.stages
        columns = slice(smoothings.start[d], smoothings.start[d + 1])
        self._sample, self._order = sample, sample.rows[columns].argsort()
        self._values, self._weights = sample.values[columns], sample.weights[columns]
        self._is_even = np.ptp(self._weights) <= 1e-12 * self._weights[0]
        rows, weights = sample.rows[columns][self._order], self._weights[self._order]
        unit_start = run_starts(stages.row_unit[rows])
        self.units = stages.row_unit[rows[unit_start[:-1]]]
        stratum_start = run_starts(stages.stratum[rows[unit_start[:-1]]])
        strata = stages.stratum[rows[unit_start[stratum_start[:-1]]]]
        of_units = design.kept[self.units], design.coin[self.units]
        of_strata = design.all_kept[strata], design.all_coins[strata], design.factor[strata]
        own = weights * np.maximum(weights - 1, 0.0)
        self._members = Members(weights, own, unit_start, *of_units, stratum_start, *of_strata)

        figures = range(smoothings.first[d], smoothings.first[d + 1])
        chances = np.empty((len(figures), len(rows)))
        self.margins: list[Margin] | None = None
        by_variance = np.add.reduceat(weights, unit_start[:-1]) ** 2 * of_units[0]
        if by_variance @ (1 - of_units[0]) > LARGEST_FRACTION * by_variance.sum():
            return
        margins = []
        for t, below in zip(figures, chances, strict=True):
            if (margin := self._margin(t, below)) is None:
                return
            margins.append(margin)
        self.margins = margins
        terms = (chances - smoothings.p[figures.start : figures.stop, np.newaxis]) * weights
        self.terms = terms if len(self.units) == len(rows) else np.add.reduceat(terms, unit_start[:-1], axis=1)
        factors = np.repeat(of_strata[2], run_sizes(unit_start[stratum_start]))
        self.noise = knots.noise_covariance(chances, own * factors) * margins[0].is_smooth

    def _moments(self, t: int, smoothing: tuple[Floats, Floats], points: Floats, below: Floats) -> Floats:
        shares = SHARES if len(points) > 1 else np.ones(1)
        p, table = self._sample.smoothings.p[t], self._sample.kernel.table
        return knots.moments_at(points, shares, p, *smoothing, self._members, table, below)

    def _smooth_knots(self, t: int, smoothing: tuple[Floats, Floats], below: Floats) -> Floats | None:
        """Points at even steps round the expected quantile, which Newton's method finds."""
        point = self._sample.guess[t]
        for _ in range(6):
            moments = self._moments(t, smoothing, np.array([point]), below)[:, 0].tolist()
            if not moments[DENSITY] > 0:
                return None
            error, move = math.sqrt(moments[VARIANCE]) / moments[DENSITY], moments[MEAN] / moments[DENSITY]
            point -= move
            if abs(move) < 2 * error:
                return (
                    point + error * STEPS
                    if np.median(smoothing[1][:: len(below) // 9 + 1]) >= NARROWEST * error
                    else None
                )
        return None

    def _steps(
        self, t: int, smoothing: tuple[Floats, Floats], below: Floats
    ) -> tuple[Floats, tuple[Floats, Floats]] | None:
        """Without noise: points between the values at even steps of rank, and the step function from rank to value."""
        values, p = self._values, self._sample.smoothings.p[t]
        through = self._cumulative - p * self._cumulative[-1]
        deviation = math.sqrt(self._moments(t, smoothing, self._sample.guess[t : t + 1], below)[VARIANCE, 0])
        rows = through.searchsorted(deviation * STEPS)
        first, last = (
            values.searchsorted(values[rows[0]]),
            values.searchsorted(values[min(rows[-1], len(values) - 1)], "right"),
        )
        if first == 0 or last == len(values):
            return None
        start = first + run_starts(values[first:last])
        if np.diff(through[start - 1]).max() > LARGEST_TIE * deviation:
            return None
        points = values[rows] / 2 + values[values.searchsorted(values[rows], "right")] / 2
        return points, (through, values)

    @cached_property
    def _cumulative(self) -> Floats:
        return self._weights.cumsum()

    def _on_lattice(self, p: float) -> float:
        """Where a resample is a fixed number of equal weights, its quantile is an order statistic, a little off p."""
        stage, n = self._sample.stages.first, len(self._weights)
        if not (stage.fixed_size and n == len(stage.pi) == len(self._sample.stages.weights) and self._is_even):
            return 0.0
        sizes, fewer = np.array([n, n - 1]), stage.for_engine.one_fewer.mean()
        middles = (np.ceil(sizes * p - 1e-9) + np.floor(sizes * p + 1e-9)) / 2
        return float((middles / sizes - p) @ [1 - fewer, fewer]) * n * self._weights[0]

    def _margin(self, t: int, below: Floats) -> Margin | None:
        smoothings, is_smooth = self._sample.smoothings, bool(self._sample.smoothed[t])
        span = slice(smoothings.offset[t], smoothings.offset[t + 1])
        smoothing = smoothings.centre[span][self._order], smoothings.spread[span][self._order]
        if is_smooth:
            points, table = self._smooth_knots(t, smoothing, below), None
        else:
            points, table = self._steps(t, smoothing, below) or (None, None)
        if points is None:
            return None
        moments = self._moments(t, smoothing, points, below)
        ranks, variances = moments[MEAN], moments[VARIANCE]
        variance = float(SHARES @ variances)
        if not (variances.min() > FEWEST_RANKS**2 / 4 and variance > FEWEST_RANKS**2):
            return None
        if variance**2 < max(FEWEST_UNITS, FEWEST_ROWS * len(self.units) / len(below)) * (SHARES @ moments[FOURTH]):
            return None
        # The sum passes −rank with the chance Φ(score), by the expansion of Cornish and Fisher.
        standardised, skew = (
            (ranks - self._on_lattice(smoothings.p[t])) / np.sqrt(variances),
            moments[THIRD] / variances**1.5 / 6,
        )
        scores = standardised + skew * (standardised**2 - 1) + skew**2 * (4 * standardised**3 - 7 * standardised)
        if not (np.diff(scores).min() > 0 and np.diff(ranks).min() > 0 and scores[0] < -2.5 and scores[-1] > 2.5):
            return None
        table = table or (_extended(ranks), _extended(points))
        drift = math.sqrt(max(SHARES @ moments[POPULATION], 0.0))
        return Margin(_extended(scores), _extended(ranks), table, math.sqrt(variance), drift, is_smooth)


def _correlations(design: _Design, domains: list[_Domain], deviations: Floats) -> Floats | None:
    """The correlations of the sums, unless two are so alike that what happens between the knots would matter."""
    first, stages = offsets([len(one.terms) for one in domains]), design.stages
    unit_stratum, covariance = run_index(stages.first.start), np.zeros((first[-1], first[-1]))
    by_stratum, weights = np.zeros((first[-1], len(design.factor))), design.kept * design.factor[unit_stratum]
    for a, one in enumerate(domains):
        here, strata = slice(first[a], first[a + 1]), unit_stratum[one.units]
        start = run_starts(strata)[:-1]
        by_stratum[here, strata[start]] = np.add.reduceat(one.terms * design.kept[one.units], start, axis=1)
        weighted, place = one.terms * weights[one.units], np.full(len(design.kept), -1)
        place[one.units] = np.arange(len(one.units))
        covariance[here, here] = weighted @ one.terms.T + one.noise
        for b, other in enumerate(domains[:a]):
            if len(shared := (place[other.units] >= 0).nonzero()[0]):
                there = slice(first[b], first[b + 1])
                covariance[here, there] = weighted[:, place[other.units[shared]]] @ other.terms[:, shared].T
                covariance[there, here] = covariance[here, there].T
    covariance -= by_stratum * (design.factor / np.maximum(design.all_kept, 1e-300)) @ by_stratum.T
    correlations = covariance / np.outer(deviations, deviations)

    # Averaging a sum over the knots leaves out the part of its variance that is local to each.
    local = np.maximum(1 - correlations.diagonal(), 0.0)
    np.fill_diagonal(correlations, -1.0)
    if (1 - correlations < LEAST_APART * (local + local[:, np.newaxis]) / 2).any():
        return None
    np.fill_diagonal(correlations, 1.0)
    return correlations


class JointLaw(NamedTuple):
    """The law of each quantile, and the matrix that makes their normal scores from independent ones."""

    margins: list[Margin]
    mixing: Floats

    @staticmethod
    def of(sample: SmoothedSample, workers: int) -> "JointLaw | None":
        """The law, if the rule allows it for all the quantiles."""
        stages = sample.stages
        is_plain = stages.design.high_entropy and not stages.later and stages.cells is None
        if sample.exact or sample.statistics or not is_plain or len(sample.smoothings.p) > MOST_FIGURES:
            return None
        design = _Design(sample)
        domains = map_blocks(
            partial(_Domain, sample, design), range(len(sample.restore)), workers, len(sample.smoothings.centre)
        )
        if any(one.margins is None for one in domains):
            return None
        margins = [margin for one in domains for margin in one.margins or ()]
        correlations = _correlations(design, domains, np.array([margin.deviation for margin in margins]))
        if correlations is None:
            return None
        try:
            return JointLaw(margins, np.linalg.cholesky(correlations))
        except np.linalg.LinAlgError:
            return None

    def block(self, size: int, rng: np.random.Generator) -> Draws:
        """θ̂* and θ*, on the working scale."""
        scores, (drifts, gaps) = (
            self.mixing @ rng.standard_normal((len(self.margins), size)),
            rng.standard_normal((2, len(self.margins), size), np.float32),
        )
        estimates, parameters = np.empty((2, len(self.margins), size))
        for k, margin in enumerate(self.margins):
            own, apart = margin.drift * drifts[k], np.interp(scores[k], margin.scores, margin.ranks)
            ranks, values = margin.table
            if margin.is_smooth:  # The distance over r random copies has the variance of r spacings.
                apart += np.sqrt(np.abs(apart)) * gaps[k]
                estimates[k], parameters[k] = np.interp(own + apart, ranks, values), np.interp(own, ranks, values)
            else:
                estimates[k], parameters[k] = values[ranks[:-1].searchsorted([own + apart, own])]
        return Draws(estimates, parameters, 0)
