"""The groups of arrays that travel together through the engine."""

from typing import NamedTuple

from sppb.support.arrays import Counts, Floats, Ints


class Stage(NamedTuple):
    """One stage of sampling.

    Attributes:
        start: Stratum `s` holds the units `start[s]` to `start[s + 1]`.
        pi: The inclusion probability of each unit.
        whole: floor(1/π): its copies in the fixed part of the pseudo-population.
        completion: 1/π − floor(1/π): its chance of one more. Each stratum is followed by a slot for its phantom unit.
        one_fewer: For each stratum, the chance that a resample leaves out one unit.
    """

    start: Ints
    pi: Floats
    whole: Ints
    completion: Floats
    one_fewer: Floats


class Resamples(NamedTuple):
    """A block of pseudo-populations and their resamples, one a row, with a column for each sampled unit.

    Attributes:
        copies: How many units of the pseudo-population copy this one.
        counts: How many of them are in the resample.
        weights: The weight of each of those.
    """

    copies: Floats
    counts: Counts
    weights: Floats


class Smoothings(NamedTuple):
    """Smoothed versions of the study values, several for each domain: one for each level and bandwidth.

    Under smoothing `t`, a copy of its domain's unit `i` takes the value `centre[k] + spread[k] · ε`.

    Attributes:
        start: Domain `d` holds the columns `start[d]` to `start[d + 1]` of the resamples.
        first: It has the smoothings `first[d]` to `first[d + 1]`.
        offset: Where the units of each smoothing begin: `k = offset[t] + i`.
        p: The level of the quantile wanted from each smoothing.
        centre: The mean of a unit's copies.
        spread: Their standard deviation.
    """

    start: Ints
    first: Ints
    offset: Ints
    p: Floats
    centre: Floats
    spread: Floats


class Noise(NamedTuple):
    """One ε for each resampled copy.

    Attributes:
        start: Those of domain `d` in replicate `r` of `R` begin at `start[d · R + r]`.
        values: The draws, unit by unit.
    """

    start: Ints
    values: Floats


class Points(NamedTuple):
    """The copies in a block of replicates, or weighted points that stand for them.

    Attributes:
        start: Those of column `i` of `n` in replicate `r` begin at `start[r · n + i]`.
        values: The value of each, before smoothing.
        noise: Its ε.
        weights: Its weight.
    """

    start: Ints
    values: Floats
    noise: Floats
    weights: Floats


class Classes(NamedTuple):
    """The donors of an imputation, or its recipients, class by class.

    Attributes:
        start: Where each class begins.
        columns: The column of each in the resamples.
        values: Its value.
        predictors: A row for each coefficient of the prediction. A hot deck has none.
        instruments: Like `predictors`: what the weighted residuals are made orthogonal to.
        scales: The size of its residual, relative to others in its class.
    """

    start: Ints
    columns: Ints
    values: Floats
    predictors: Floats
    instruments: Floats
    scales: Floats


class Imputation(NamedTuple):
    """Among the columns of some resamples. The donors of a class are in the order of their standardised residuals.

    Attributes:
        donors, recipients: See their record.
        first, last: Recipient `i` draws from the donors `first[i]` to `last[i]` of its class.
    """

    donors: Classes
    recipients: Classes
    first: Ints
    last: Ints


class KernelTable(NamedTuple):
    """A kernel's distribution function.

    Attributes:
        values: The function at evenly spaced points of `[-reach, reach]`, with the last value repeated.
        reach: Beyond this distance from 0 it is 0 or 1.
    """

    values: Floats
    reach: float


class Outline(NamedTuple):
    """Bounds on each smoothing's centres, block by block. Those of smoothing `t` begin at `offset[t] // BLOCK + t`.

    Attributes:
        highest: The largest centre in this block or any before it.
        lowest: The smallest in this block or any after it.
        widest: For each smoothing, its largest spread.
    """

    highest: Floats
    lowest: Floats
    widest: Floats


class Anchors(NamedTuple):
    """For each smoothing, the pseudo-population near its quantile, on average over replicates.

    Attributes:
        value: The point below which a share p of the copies is expected to lie.
        step: The distance between neighbouring copies there.
        noise: The standard deviation of the number of unsampled copies below that point.
        correlation: The correlation of that number with the one of the domain's previous smoothing.
        reach: Most resample quantiles lie within this distance.
        jitter: The variance that noise gives a resample's weight below the point.
        copy_weight: The typical weight of a resampled copy, or 0 where the counts say little of where the quantile is.
        drift: Most pseudo-population quantiles lie within this distance.
        normal: 1 where the number of unsampled copies may be taken as normal, else 0.
        below: For each unit, laid out like `Smoothings.centre`, the chance that a copy lies below the point.
    """

    value: Floats
    step: Floats
    noise: Floats
    correlation: Floats
    reach: Floats
    jitter: Floats
    copy_weight: Floats
    drift: Floats
    normal: Floats
    below: Floats


class Margins(NamedTuple):
    """A sparse matrix of calibration variables, with a row for each sampled row.

    Attributes:
        column: `column[i, k]` is the total to which row `i` adds under the k-th variable.
        value: What it adds: 1 for a category, or its number.
        size: The number of totals.
    """

    column: Ints
    value: Floats
    size: int


class Taps(NamedTuple):
    """A kernel as `engine.census` uses it, on a grid with `fineness` points to a bandwidth.

    Attributes:
        fineness: That number of points.
        below: The weights that turn running totals over the grid into expected totals below a point.
        squared: The same for totals of the squared chance of lying below it.
        scatter: For an interval of each number of points, the variance that noise gives its count, over its mean.
    """

    fineness: float
    below: Floats
    squared: Floats
    scatter: Floats


class Targets(NamedTuple):
    """Smoothings of one whole sample, for `engine.ranks`. The units are in ascending order of value.

    Attributes:
        p: The level of each smoothing's quantile.
        bandwidth: The standard deviation of its noise.
        centre: `centre[t, i] + jitter[t] · ε` is the centre of a sampled copy of unit `i` whose noise was ε.
        jitter: See `centre`.
        low, high: All that matters of a smoothing should lie between these.
    """

    p: Floats
    bandwidth: Floats
    centre: Floats
    jitter: Floats
    low: Floats
    high: Floats
