"""The groups of arrays that travel together through the engine."""

from typing import NamedTuple

from sppb.arrays import Counts, Floats, Ints


class Stage(NamedTuple):
    """One stage of sampling. Stratum `s` holds the units `start[s]` to `start[s + 1]`."""

    start: Ints
    pi: Floats
    whole: Ints  # floor(1/π): the copies in the fixed part of the pseudo-population.
    completion: Floats  # 1/π − floor(1/π), with a slot after each stratum for its phantom unit.
    one_fewer: Floats  # For each stratum, the chance that a resample leaves out one unit.


class Replicates(NamedTuple):
    """A block of replicates, one a row, with a column for each sampled unit."""

    copies: Floats  # How many units of the pseudo-population copy this one.
    counts: Counts  # How many of them are in the resample.
    weights: Floats  # The weight of each of those.


class Targets(NamedTuple):
    """Smoothed versions of the study values, several for each domain.

    Domain `d` holds the columns `start[d]` to `start[d + 1]` and the targets `first[d]` to `first[d + 1]`. Under
    target `t`, a copy of the domain's unit `i` takes the value `centre[k] + spread[k] · ε`, at `k = offset[t] + i`.
    """

    start: Ints
    first: Ints
    offset: Ints
    p: Floats
    centre: Floats
    spread: Floats


class Noise(NamedTuple):
    """One ε for each resampled copy. Those of domain `d` in replicate `r` of `R` begin at `start[d · R + r]`."""

    start: Ints
    values: Floats


class KernelTable(NamedTuple):
    """A distribution function at evenly spaced points of `[-reach, reach]`, with the last value repeated."""

    values: Floats
    reach: float


class Outline(NamedTuple):
    """Bounds on each target's centres, block by block. Those of target `t` begin at `offset[t] // BLOCK + t`."""

    highest: Floats  # In this block or any before it.
    lowest: Floats  # In this block or any after it.
    widest: Floats  # The target's largest spread.


class Anchors(NamedTuple):
    """For each target, the smoothed pseudo-population near its quantile, on average over replicates."""

    value: Floats  # The point below which a share p of the copies is expected to lie.
    step: Floats  # The distance between neighbouring copies there.
    noise: Floats  # The standard deviation of the number of unsampled copies below that point.
    correlation: Floats  # The correlation of that number with the one of the domain's previous target.
    reach: Floats  # Most resample quantiles lie within this distance.
    jitter: Floats  # The variance that noise gives a resample's weight below the point.
    grain: Floats  # The typical weight of a resampled copy, or 0 where the counts say little of where its quantile is.
    drift: Floats  # Most pseudo-population quantiles lie within this one.
    normal: Floats  # 1 where that number may be taken as normal, else 0.
    below: Floats  # For each unit, laid out like `Targets.centre`, the chance that a copy lies below the point.


class Margins(NamedTuple):
    """A sparse matrix of calibration variables: row `i` has `value[i, k]` in column `column[i, k]`."""

    column: Ints
    value: Floats
    size: int
