"""A domain's rows in bins that are narrow beside the bandwidth, and what its smoothed copies hold below any point.

The copies in a bin are taken to follow the kernel, with their own mean and variance.
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.bootstrap.drawing.binding import KernelTable
from sppb.bootstrap.smoothing import FEWER, SmoothedDomain, Smoothings
from sppb.engine.summaries import count_below
from sppb.samples.design.stages import Stages
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, one_per_group, run_index, run_sizes, run_starts
from sppb.support.jit import compiled, helper, summing_helper
from sppb.support.sorting import combine

PER_BANDWIDTH = 2  # Bins.
IN_BULK = 8  # So many more lie on each side of the median, half of them within an interquartile range of it.
PER_OCTAVE = 3  # Bandwidths within a third of an octave share their bins.
NARROWER = 3  # Rows with less noise than the others get bins of their own, down to so many halvings.
TIE = 1e-3  # A weight within this many standard deviations of p counts as equal to it.

# The columns of `Bins.sums`, for rows of w copies that count m times each: Σwm, Σwm², Σ(wm)² and Σ(wm)³.
WEIGHT, POPULATION, SQUARES, CUBES = range(4)
# The rows of `Bins.shapes`: the mean of a bin's copies, and 1 over their standard deviation; the greatest copy in this
# bin or any before it, and the least in this bin or any after it; and the chance that a copy lies below the anchor.
CENTRE, PRECISION, HIGHEST, LOWEST, BELOW = range(5)


class Bins(NamedTuple):
    """Some partitions of a domain's rows. The bins of all of them are numbered together, each in ascending order.

    Attributes:
        of_row: For each partition, the bin of each row.
        start: Where the bins of each partition begin.
        partition: The one that each smoothing uses.
        sums: For each bin, its expected totals, in shares of the domain's weight.
        running: The running total of the weight, within its partition.
        shapes: For each smoothing, a table with a column for each bin of its partition.
    """

    of_row: Ints
    start: Ints
    partition: Ints
    sums: Floats
    running: Floats
    shapes: Floats


class Anchors(NamedTuple):
    """Each smoothing at its expected quantile. The variances are those of the share of the weight below that point.

    Attributes:
        value: The quantile, or NaN where the expected distribution function jumps there.
        bandwidth: The mean spread of a copy.
        variance: That of a resample less its pseudo-population, if the rows were drawn singly within their strata.
        third: The sum of the rows' third absolute moments.
        noise, population: The variances that the noise alone gives a resample, and a pseudo-population.
        cubes: Like `noise`, with the weights cubed.
    """

    value: Floats
    bandwidth: Floats
    variance: Floats
    third: Floats
    noise: Floats
    population: Floats
    cubes: Floats


@compiled
def _bin_moments(
    smoothings: Smoothings, first: Ints, shares: Floats, single: Floats, of_row: Ints, sums: Floats, moments: Floats
) -> Floats:
    """Add the rows to the `sums`, and to the first two `moments` of each bin under each smoothing of its partition.

    Partition `k` has the smoothings `first[k]` to `first[k + 1]`. `single` is the share of one copy of each row. The
    moments are about a value in the bin, which keeps their precision. Those values are returned.
    """
    values, stratum, deviations, earlier, pull, carry, spread = smoothings
    origins = np.empty(len(sums))
    for k in range(len(of_row)):
        for i in range(len(values)):
            j, s, share = np.uint64(of_row[k, i]), np.uint64(stratum[i]), shares[i]
            origins[j] = origins[j] if sums[j, WEIGHT] else values[i]
            sums[j, WEIGHT] += share
            sums[j, POPULATION] += share * single[i]
            sums[j, SQUARES] += share * share
            sums[j, CUBES] += share * share * share
            value, deviation, noise, own = values[i] - origins[j], deviations[i], earlier[i], np.uint64(first[k])
            for m in range(np.uint64(first[k + 1] - first[k])):
                distance = value + pull[s, own + m] * deviation + carry[s, own + m] * noise
                moments[j, 0, m] += share * distance
                moments[j, 1, m] += share * (distance * distance + spread[s, own + m] * spread[s, own + m])
    return origins


@compiled
def _fill_shapes(place: Ints, origins: Floats, moments: Floats, bins: Bins, reach: float) -> None:
    """Fill in the running totals, and all but the last row of the shapes. A smoothing has a `place` in `moments`."""
    for t in range(len(place)):
        first, last, shape = bins.start[bins.partition[t]], bins.start[bins.partition[t] + 1], bins.shapes[t]
        total, highest, lowest = 0.0, -np.inf, np.inf
        for j in range(last - first):
            weight = bins.sums[first + j, WEIGHT]
            mean, total = moments[first + j, 0, place[t]] / weight, total + weight
            deviation = math.sqrt(max(moments[first + j, 1, place[t]] / weight - mean * mean, 1e-300))
            centre = origins[first + j] + mean
            shape[CENTRE, j], shape[PRECISION, j], bins.running[first + j] = centre, 1 / deviation, total
            highest, shape[LOWEST, j] = max(highest, centre + reach * deviation), centre - reach * deviation
            shape[HIGHEST, j] = highest
        for j in range(last - first - 1, -1, -1):
            lowest = shape[LOWEST, j] = min(lowest, shape[LOWEST, j])


@summing_helper
def share_below(point: float, bins: Bins, t: int, kernel: KernelTable, chances: Floats) -> tuple[float, int, int]:
    """The expected share of the weight below a point, and the range of the bins that have copies on both sides of it.

    For those bins, `chances` gets the chance that a copy lies below.
    """
    first, shapes, table = bins.start[bins.partition[t]], bins.shapes, kernel.values
    size, cells = bins.start[bins.partition[t] + 1] - first, float(len(table) - 2)
    low = count_below(shapes[t, HIGHEST, :size], point, np.bool_(False))
    high = max(count_below(shapes[t, LOWEST, :size], point, np.bool_(True)), low)
    share, scale = bins.running[first + low - 1] if low else 0.0, cells / (2 * kernel.reach)
    for j in range(np.uint64(low), np.uint64(high)):
        place = (point - shapes[t, CENTRE, j]) * shapes[t, PRECISION, j] * scale + cells / 2
        place = (place if place < cells else cells) if place > 0 else 0.0
        cell = np.uint32(np.int32(place))
        chances[j] = chance = table[cell] + (table[cell + np.uint32(1)] - table[cell]) * (place - np.int32(place))
        share += chance * bins.sums[np.uint64(first) + j, WEIGHT]
    return share, low, high


@helper
def expected_quantile(p: float, tolerance: float, bins: Bins, t: int, kernel: KernelTable, chances: Floats) -> float:
    """A point below which the expected share is within `tolerance` of p, or NaN if the share jumps past that.

    The search starts at the bin that holds p. Its steps follow the secant, but halve the bracket where that is slow.
    """
    first, last = bins.start[bins.partition[t]], bins.start[bins.partition[t] + 1]
    j = count_below(bins.running[first : last - 1], p, np.bool_(False))
    low, high, point = bins.shapes[t, LOWEST, j], bins.shapes[t, HIGHEST, j], bins.shapes[t, CENTRE, j]
    earlier = earlier_miss = np.nan
    for step in range(10_000):
        miss = share_below(point, bins, t, kernel, chances)[0] - p
        if abs(miss) <= tolerance:
            return point
        low, high = (point, high) if miss < 0 else (low, point)
        secant = (
            point - miss * (point - earlier) / (miss - earlier_miss)
            if step
            else 0.9 * point + 0.1 * (high if miss < 0 else low)
        )
        earlier, earlier_miss = point, miss
        point = secant if low < secant < high and (step < 6 or step % 3) else low / 2 + high / 2
        if not low < point < high:
            break
    return np.nan


@compiled
def _fill_anchors(p: Floats, squares: float, bins: Bins, kernel: KernelTable, anchors: Anchors) -> None:
    """Fill in the zeroed anchors, and the last row of the shapes. Where p falls in a gap, the anchor is its middle.

    The variance is that of independent rows.
    """
    for t in range(len(p)):
        first, last = bins.start[bins.partition[t]], bins.start[bins.partition[t] + 1]
        below, tie = bins.shapes[t, BELOW], TIE * min(math.sqrt(p[t] * (1 - p[t]) * squares), p[t], 1 - p[t])
        for side in (-tie, tie):
            anchors.value[t] += expected_quantile(p[t] + side, tie / 2, bins, t, kernel, below) / 2
        _, low, high = share_below(anchors.value[t], bins, t, kernel, below)
        for j in range(last - first):
            below[j] = 1.0 if j < low else below[j] if j < high else 0.0
            sums, scatter = bins.sums[first + j], below[j] * (1 - below[j])
            anchors.variance[t] += (sums[SQUARES] - sums[POPULATION]) * ((below[j] - p[t]) ** 2 + scatter)
            anchors.third[t] += sums[CUBES] * (below[j] * (1 - p[t]) ** 3 + (1 - below[j]) * p[t] ** 3)
            anchors.noise[t] += sums[SQUARES] * scatter
            anchors.population[t] += sums[POPULATION] * scatter
            anchors.cubes[t] += sums[CUBES] * scatter


def _between_strata(domain: SmoothedDomain, bins: Bins, stages: Stages) -> Floats:
    """The part of each variance that strata of fixed size remove."""
    (common, below), stratum = common_bins(bins), stages.stratum[domain.rows]
    deviations = np.sqrt(domain.shares * np.maximum(domain.shares - domain.copy_shares, 0.0))
    sizes = stages.rows_in_strata
    totals = (
        np.bincount(stratum, deviations * (own - p)[common], len(sizes)) for own, p in zip(below, domain.p, strict=True)
    )
    return np.array([(own / sizes) @ own for own in totals])


@compiled
def expected_curves(p: Floats, reach: Floats, size: int, bins: Bins, kernel: KernelTable) -> tuple[Floats, Floats]:
    """For each smoothing, even points between its expected quantiles at p ± `reach`, and the shares below them."""
    points, shares, chances = np.empty((len(p), size)), np.empty((len(p), size)), np.empty(len(bins.sums))
    for t in range(len(p)):
        low = expected_quantile(p[t] - reach[t], TIE * reach[t], bins, t, kernel, chances)
        high = expected_quantile(p[t] + reach[t], TIE * reach[t], bins, t, kernel, chances)
        for k in range(size):
            points[t, k] = low + (high - low) * k / (size - 1)
            shares[t, k] = share_below(points[t, k], bins, t, kernel, chances)[0]
    return points, shares


def _numbered(cells: Floats, sample: Ints) -> Ints:
    """Number the distinct cells in order, for each partition in turn, and within that for each sample."""
    lowest = cells.min(axis=1, keepdims=True)
    spans = cells.max(axis=1, keepdims=True) - lowest + 1
    if not spans.sum() * (sample[-1] + 1) < 2**50:
        return combine(
            *(
                np.broadcast_to(key, cells.shape).ravel()
                for key in (np.arange(len(cells))[:, np.newaxis], sample, cells)
            )
        )
    # Whole numbers in a short range are counted, and not sorted.
    cells += (spans.cumsum()[:, np.newaxis] - spans) * (sample[-1] + 1) - lowest
    return combine((cells + spans * sample if sample[-1] else cells).astype(np.int64).ravel())


def common_bins(bins: Bins) -> tuple[Ints, Floats]:
    """A partition that refines all the others: the bin of each row, and for each smoothing the chances in its bins."""
    if len(bins.of_row) == 1:
        return bins.of_row[0], bins.shapes[:, BELOW]
    common = combine(*bins.of_row)
    own = bins.of_row[:, one_per_group(np.arange(len(common)), common)] - bins.start[:-1, np.newaxis]
    return common, np.take_along_axis(bins.shapes[:, BELOW], own[bins.partition], axis=1)


def _partitions(domain: SmoothedDomain, narrowest: Ints, bandwidth: Floats, fineness: float) -> Ints:
    """For each of some smoothings, the bin of each row."""
    smoothings, own = domain.smoothings, slice(domain.start[1] - 1)
    lower, median, upper = smoothings.values[domain.shares[own].cumsum().searchsorted([0.25, 0.5, 0.75])]
    bulk = (upper - lower or np.inf) + smoothings.carry[:, narrowest].max(axis=0)
    distance = smoothings.values - median + np.zeros((len(narrowest), 1))
    for factors, terms in ((smoothings.pull, smoothings.deviations), (smoothings.carry, smoothings.earlier)):
        if factors.any():
            distance += factors.T[narrowest].take(smoothings.stratum, axis=1) * terms
    places = fineness * IN_BULK / (np.abs(distance) + bulk[:, np.newaxis])
    places += (fineness * PER_BANDWIDTH / bandwidth)[:, np.newaxis]
    places *= distance
    cells = np.floor(places)

    # Rows with less noise than the others have each cell cut into 2, 4 or 8 bins, which are numbered after the whole.
    with np.errstate(divide="ignore"):
        halvings = np.log2(bandwidth / smoothings.spread[:, narrowest]).round().clip(0, NARROWER)
    if halvings.any():
        parts = (2**halvings).T.take(smoothings.stratum, axis=1)
        cells = 2 ** (halvings.max() + 1) * cells + parts + np.floor((places - cells) * parts)
    return _numbered(cells, run_index(domain.start)).reshape(cells.shape)


def binned(domain: SmoothedDomain, stages: Stages, kernel: KernelTable, fineness: float = 1.0) -> tuple[Bins, Anchors]:
    """The bins and anchors of a domain whose smoothings all have noise.

    Where it has several samples, each counts as a smoothing and a partition of its own: `t · n_samples + sample`.
    """
    smoothings, shares, samples = domain.smoothings, domain.shares, domain.n_samples
    bandwidth = np.bincount(smoothings.stratum, shares, len(smoothings.spread)) @ smoothings.spread / samples

    # Smoothings that move the rows differently need partitions of their own. The narrowest in each sets its bins.
    order, is_second_level = bandwidth.argsort(kind="stable"), samples > 1 or smoothings.carry.any()
    octaves = np.floor(PER_OCTAVE * np.log2(bandwidth[order] / bandwidth[order[0]]) + 1e-6)
    first = run_starts(octaves * (is_second_level or smoothings.pull.any()))
    of_row = _partitions(domain, order[first[:-1]], bandwidth[order[first[:-1]]], fineness)
    start = np.append(0, np.maximum.reduceat(of_row, domain.start[:-1], axis=1) + 1)
    place, most = order.argsort(), int(run_sizes(start).max())
    partition = run_index(first)[place]
    limits.check(len(order) * samples * most, limits.STORED_VALUES / 5, "bins of smoothed values", FEWER)

    sums, moments = np.zeros((start[-1], 4)), np.zeros((start[-1], 2, int(run_sizes(first).max())))
    origins = _bin_moments(smoothings.only(order), first, shares, domain.copy_shares, of_row, sums, moments)
    of_sample = (samples * partition[:, np.newaxis] + np.arange(samples)).ravel()
    bins = Bins(of_row, start, of_sample, sums, np.empty(start[-1]), np.zeros((len(of_sample), 5, most)))
    _fill_shapes((place - first[partition]).repeat(samples), origins, moments, bins, kernel.reach)

    value, *variances = np.zeros((6, len(of_sample)))
    anchors = Anchors(value, bandwidth.repeat(samples), *variances)
    _fill_anchors(domain.p.repeat(samples), domain.squares, bins, kernel, anchors)
    # A second level does without this costly step, and so is a little quicker to approximate.
    if stages.design.fixed_size and not is_second_level and len(stages.rows_in_strata) > 1:
        np.maximum(anchors.variance - _between_strata(domain, bins, stages), 0.0, out=anchors.variance)
    return bins, anchors
