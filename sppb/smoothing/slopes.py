"""The slope of a sample's quantile function: a local line through its log spacings, unless the values contradict it.

Against the normal score, the logarithm of that slope is constant for normal data, and a line for lognormal data.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.summaries import quantile_at
from sppb.engine.tuning import TUNING
from sppb.smoothing.normal import normal_density, normal_score, normal_scores
from sppb.smoothing.spacings import (
    LOG_SLOPE,
    SCORE,
    TRUST,
    UNITS,
    Sorted,
    edge_at,
    part_of,
    spacing,
    spacings,
    ties_between,
    weight_of_observed,
)
from sppb.support.arrays import Floats, Ints, offsets, read_only, run_sizes, units_of
from sppb.support.critical_values import NORMAL_SLICES
from sppb.support.jit import compiled, helper


class AtLevels(NamedTuple):
    """What a sample says of some quantiles.

    Attributes:
        standard_error: The quantile's standard error.
        bandwidth: The fitted rise of the quantile over the width of the local line's weights.
        slope_variance: The variance of the logarithm of the fitted slope.
        observed_weight: The weight, from 0 to 1, of the observed standard error against the fitted one.
        largest_tie: The largest share of the weight that one value holds nearby, not counting one of its rows.
    """

    standard_error: Floats
    bandwidth: Floats
    slope_variance: Floats
    observed_weight: Floats
    largest_tie: Floats


@compiled
def local_lines(table: Floats, first_bins: Ints, domain: Ints, scores: Floats, widths: Floats) -> Floats:
    """A row of fitted log slopes, one at each normal score, a row of their variances, and one of their gradients.

    A bin counts by its units, and by its nearness under Gaussian weights of some width.
    """
    lines, weights = np.empty((3, len(scores))), np.empty(table.shape[1])
    for k in range(len(scores)):
        bins = range(first_bins[domain[k]], first_bins[domain[k] + 1])
        mass = middle = spread = fitted = variance = gradient = 0.0
        for b in bins:
            distance = table[SCORE, b] - scores[k]
            weights[b] = table[TRUST, b] * table[UNITS, b] * math.exp(-min((distance / widths[k]) ** 2 / 2, 50.0))
            mass, middle = mass + weights[b], middle + weights[b] * distance
        middle = middle / mass if mass > 0 else 0.0
        for b in bins:
            spread += weights[b] * (table[SCORE, b] - scores[k] - middle) ** 2
        # Where all the bins that count lie at one score, the line is level.
        per_spread = 1 / spread if spread > 1e-9 * (spread + mass * middle**2) else 0.0
        for b in bins:
            of_gradient = weights[b] * (table[SCORE, b] - scores[k] - middle) * per_spread
            influence, gradient = weights[b] / mass - middle * of_gradient, gradient + of_gradient * table[LOG_SLOPE, b]
            fitted, variance = fitted + influence * table[LOG_SLOPE, b], variance + influence**2 / table[UNITS, b]
        lines[0, k], lines[1, k], lines[2, k] = fitted, variance, gradient
    return lines


@helper
def _observed_error(sample: Sorted, p: float, error: float, least: float, most: float) -> float:
    """The standard deviation of the sample's own quantile, as its level moves by its error within two bounds."""
    estimate, moves, squares = quantile_at(sample.values, sample.cumulative, p), 0.0, 0.0
    for z in NORMAL_SLICES:
        move = quantile_at(sample.values, sample.cumulative, min(max(p + z * error, least), most)) - estimate
        moves, squares = moves + move / len(NORMAL_SLICES), squares + move * move / len(NORMAL_SLICES)
    return math.sqrt(max(squares - moves * moves, 0.0))


@helper
def _with_rounding(error: float, step: float) -> float:
    """The standard error of a difference between two numbers that are rounded to multiples of `step`.

    Rounding adds step²/6 to a large variance, and step × the mean absolute error to a small one.
    """
    if not step > 0:
        return error
    return math.hypot(error, step * math.sqrt(math.tanh(6 * math.sqrt(2 / math.pi) * error / step) / 6))


@compiled
def _standard_errors(
    domains: Sorted, start: Ints, domain: Ints, levels: Floats, errors: Floats, lines: Floats
) -> Floats:
    """Rows of standard errors, of observed weights and of largest ties, as in `AtLevels`."""
    found = np.empty((3, len(levels)))
    for k in range(len(levels)):
        sample, p, error = part_of(domains, start, domain[k]), levels[k], errors[k]
        found[0, k] = found[1, k] = found[2, k] = 0.0
        if not (error > 0 and sample.values[0] < sample.values[-1]):
            continue
        least, most = p * (1 - TUNING.most_of_tail), p + (1 - p) * TUNING.most_of_tail
        lower, upper = max(p - TUNING.window * error, least), min(p + TUNING.window * error, most)
        observed, units = spacing(edge_at(sample, lower), edge_at(sample, upper))
        largest_tie, usual_tie = ties_between(sample, lower, upper)
        weight = weight_of_observed((observed - lines[0, k]) * math.sqrt(units), largest_tie / error)
        slope = math.exp(lines[0, k] - lines[1, k])  # Its noise would make its square too large by exp(2 × variance).
        fitted = _with_rounding(error, usual_tie) * slope / normal_density(normal_score(p))
        found[0, k] = (1 - weight) * fitted + weight * _observed_error(sample, p, error, least, most)
        found[1, k], found[2, k] = weight, largest_tie
    return found


class FittedSlopes:
    """The fitted slopes of the quantile functions of some domains. Values that are all equal have none.

    Attributes:
        units: A power of two for each domain, by which its values are divided if their squares would overflow.
        sorted: The values in those units.
        widths: The standard deviation of each domain's Gaussian weights, in normal scores.
        table, first_bins: The spacings.
    """

    def __init__(self, ranked: Ranked) -> None:
        self._ranked, self.units = ranked, units_of(ranked.smallest, ranked.largest)
        scaled = (
            ranked if (self.units == 1).all() else replace(ranked, values=ranked.values / ranked.spread(self.units))
        )
        self.sorted = Sorted(read_only(scaled.values), scaled.cumulative, scaled.squares)
        self._squares = ranked.squares[ranked.start[1:] - 1]
        self.widths = TUNING.smoothing * self._squares**0.2
        counts = np.maximum(math.pi / TUNING.window / np.sqrt(self._squares), 3).astype(np.int64)
        self.first_bins = offsets(counts * (scaled.smallest < scaled.largest))
        self.table = spacings(self.sorted, ranked.start, self.first_bins)

    def lines(self, domain: Ints, scores: Floats) -> Floats:
        return local_lines(self.table, self.first_bins, domain, scores, self.widths[domain])

    def quantiles(self, domain: Ints, levels: Floats, errors: Floats) -> AtLevels:
        """Given the standard error of the distribution function at each level."""
        lines, units = self.lines(domain, normal_scores(levels)), self.units[domain]
        standard_errors, weights, ties = _standard_errors(
            self.sorted, self._ranked.start, domain, levels, errors, lines
        )
        bandwidths = np.exp(lines[0] - lines[1]) * (self.widths * (run_sizes(self.first_bins) > 0))[domain]
        return AtLevels(standard_errors * units, bandwidths * units, lines[1], weights, ties)

    def at_levels(self, domain: Ints, levels: Floats) -> tuple[Floats, Floats]:
        """A quantile's standard error for each one of its level, among independent rows, and the slope's variance."""
        errors = np.sqrt(levels * (1 - levels) * self._squares[domain])
        found = self.quantiles(domain, levels, errors)
        return np.divide(
            found.standard_error, errors, out=np.zeros(len(errors)), where=errors > 0
        ), found.slope_variance

    def densities(self, domain: Ints, values: Floats) -> Floats:
        """A value's level lies on a straight line between the middles of the ties on its two sides."""
        ranked, densities = self._ranked, np.zeros(len(values))
        inside = (ranked.smallest[domain] < values) & (values < ranked.largest[domain])
        domain, values = domain[inside], values[inside]
        sides = ranked.values[ranked.start[domain] + ranked.count_below(domain, values) - [[1], [0]]]
        counts = np.array([ranked.count_below(domain, sides), ranked.count_through(domain, sides)])
        below, above = ranked.share_of(domain, counts).mean(axis=0)
        levels = below + (above - below) * (values / 2 - sides[0] / 2) / (sides[1] / 2 - sides[0] / 2)
        slopes, variances = self.at_levels(domain, levels)
        densities[inside] = np.exp(-2 * variances) / np.where(slopes > 0, slopes, np.inf)
        return densities
