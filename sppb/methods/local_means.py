"""A smoothed quantile: a mean of the quantiles round it, each carried to its level by the fitted slope."""

import math
from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.engine.runs import least_from_here
from sppb.engine.tuning import TUNING
from sppb.estimands.influences import unsampled_by_row
from sppb.estimands.quantiles import Quantiles
from sppb.smoothing.normal import normal_density, normal_level, normal_levels, normal_score, normal_scores
from sppb.smoothing.slopes import FittedSlopes
from sppb.smoothing.spacings import Sorted, interpolated, middle_of, part_of, ties_between
from sppb.support.arrays import Floats, Ints, run_starts
from sppb.support.critical_values import NORMAL_SLICES
from sppb.support.jit import compiled


class Smoothing(NamedTuple):
    """What `rule="smooth"` does to some quantiles.

    Attributes:
        moves: What it adds to each.
        weights: The weight, from 0 to 1, of the smoothed estimate against the raw one.
        independent: The variance of the level, if each row were drawn by itself.
        saved: The share of that which smoothing takes away.
        spreads: The standard deviation of the normal scores of the levels that it averages.
    """

    moves: Floats
    weights: Floats
    independent: Floats
    saved: Floats
    spreads: Floats


@compiled
def _local_means(domains: Sorted, start: Ints, domain: Ints, levels: Floats, errors: Floats, lines: Floats) -> Floats:
    """Rows of the means, of their variances over the raw quantiles', and of the weights that ties leave them."""
    found = np.empty((3, len(levels)))
    for k in range(len(levels)):
        sample, p, error, z = part_of(domains, start, domain[k]), levels[k], errors[k], normal_score(levels[k])
        found[0, k] = found[1, k] = found[2, k] = 0.0
        if not ties_between(sample, p, p)[0] < error * (sample.values[0] < sample.values[-1]):
            continue
        least, most = middle_of(sample, np.int64(0))[0], middle_of(sample, len(sample.values) - 1)[0]
        slope, bend = math.exp(lines[0, k]), min(max(lines[2, k], -TUNING.most_bend), TUNING.most_bend)
        total = mass = below = variance = 0.0
        for u in NORMAL_SLICES:
            level = min(max(normal_level(z + TUNING.window * error * u / normal_density(z)), least), most)
            step = normal_score(level) - z
            rise = slope * (math.expm1(bend * step) / bend if bend else step)
            weight = math.exp(-bend * step)  # A quantile errs in proportion to the slope at its level.
            total, mass = total + weight * (interpolated(sample, level)[0] - rise), mass + weight
            # The shares below two levels l ≤ m have the covariance l(1 − m), for each row.
            part = normal_density(z) / normal_density(z + step) / len(NORMAL_SLICES)
            variance, below = variance + part * (1 - level) * (2 * below + part * level), below + part * level
        tie = ties_between(sample, max(p - TUNING.window * error, 0.0), min(p + TUNING.window * error, 1.0))[0]
        found[0, k], found[1, k], found[2, k] = total / mass, variance / (p * (1 - p)), 1 / (1 + (tie / error) ** 4)
    return found


def _of_independent_rows(quantiles: Quantiles, squares: Floats) -> Floats:
    """Σ s²(1{y below the quantile} − p)², from running sums of s². The quantile's own tie is split at p."""
    ranked, domain, p, (counts, parts) = (
        quantiles.domains.ranked,
        quantiles.domain,
        quantiles.item,
        quantiles.within_ties(),
    )
    below = (ranked.before(squares, domain, counts) * [1 - parts, parts]).sum(axis=0)
    return below * (1 - p) ** 2 + (ranked.before(squares, domain, ranked.n[domain]) - below) * p**2


@np.errstate(all="ignore")
def smoothing_of(quantiles: Quantiles, slopes: FittedSlopes, sampling: Sampling) -> Smoothing:
    """It rests on the values, the weights and the inclusion probabilities alone.

    The population's own roughness is no error, so the smoothed estimate's weight falls with the finite population
    correction. It is 0 where values below a limit of detection would enter.
    """
    ranked, domain, p = quantiles.domains.ranked, quantiles.domain, quantiles.item
    independent = _of_independent_rows(quantiles, ranked.squares)
    corrected = _of_independent_rows(
        quantiles, ranked.running_sums(ranked.shares**2 * unsampled_by_row(ranked, sampling))
    )
    errors, scores, units = np.sqrt(independent), normal_scores(p), slopes.units[domain]
    lines, in_scores = slopes.lines(domain, scores), errors * math.sqrt(2 * math.pi) * np.exp(scores**2 / 2)
    means, kept, weights = _local_means(slopes.sorted, ranked.start, domain, p, errors, lines)
    spreads, farthest = TUNING.window * in_scores, TUNING.most_move * np.exp(lines[0] - lines[1]) * in_scores
    is_unknown = quantiles.domains.facts.below_limit[domain] > normal_levels(scores + spreads * NORMAL_SLICES[0])
    weights = np.where(is_unknown | ~(weights > 0), 0.0, weights * corrected / independent)
    moves = np.where(
        weights > 0, weights * np.clip(means - quantiles.estimates / units, -farthest, farthest) * units, 0.0
    )
    return Smoothing(moves, weights, corrected, weights * (1 - kept), spreads)


def uncrossed(domain: Ints, levels: Floats, raw: Floats, smoothed: Floats) -> Floats:
    """Estimates that rise with the level in each domain. Those that were not moved stay, and none passes them."""
    order = np.lexsort((levels, domain))
    start, raw, found = run_starts(domain[order]), raw[order], smoothed[order]

    def from_below_and_above(for_greatest: Floats, for_least: Floats) -> tuple[Floats, Floats]:
        greatest = -least_from_here(-for_greatest[::-1], len(order) - start[::-1])[::-1]
        return greatest, least_from_here(for_least, start)

    found = found.clip(*from_below_and_above(np.where(found == raw, raw, -np.inf), np.where(found == raw, raw, np.inf)))
    greatest, least = from_below_and_above(found, found)
    return (least + (greatest - least) / 2)[order.argsort()]
