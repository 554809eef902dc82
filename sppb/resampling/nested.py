"""Two levels of bootstrap: each smoothed resample is treated as a sample, and bootstrapped again."""

import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from sppb.engine.copies import smooth_again
from sppb.engine.records import Noise, Resamples, Smoothings
from sppb.resampling.bootstrap import Bootstrap
from sppb.resampling.layout import SmoothedSample
from sppb.resampling.source import Settings
from sppb.support.arrays import Floats, offsets, ranges, run_index
from sppb.support.blocks import run_blocks, split
from sppb.support.progress import Report

OUTER_PER_BLOCK = 4
OUTER_STREAM = 1


def second_level(
    sample: SmoothedSample, units: Resamples, noise: Noise, corrected: bool
) -> tuple[SmoothedSample, np.ndarray]:
    """One resample as a sample to bootstrap, and which of the original smoothings it still has.

    `units` is the resample at the first stage. All smoothings share it and its noise, and keep their bandwidths.
    """
    stages, smoothings, counts = sample.stages, sample.smoothings, units.counts[0]
    # A row's weight changes only by the factor by which its unit's probability was rescaled.
    weights = stages.weights * (units.weights[0] * stages.first.pi)[stages.row_unit]
    inner, copied = stages.resampled(counts, units.weights[0], weights)
    times = counts[stages.row_unit[sample.rows]].astype(np.int64)
    source = np.repeat(np.arange(len(times)), times)
    by_original = np.argsort(copied, kind="stable")
    rows = by_original[ranges(offsets(counts[stages.row_unit].astype(np.int64))[sample.rows], times)]

    sizes, per_domain = np.diff(noise.start), np.diff(smoothings.first)
    offset = offsets(np.repeat(sizes, per_domain))
    again = Smoothings(noise.start, smoothings.first, offset, smoothings.p, np.empty(offset[-1]), np.empty(offset[-1]))
    smooth_again(smoothings, sample.values, sample.shrink, source, noise, again)
    # A domain that the resample missed has nothing to bootstrap.
    present = sizes > 0
    kept = present[run_index(smoothings.first)]
    if not present.all():
        again = again._replace(
            start=offsets(sizes[present]),
            first=offsets(per_domain[present]),
            offset=np.unique(offset),
            p=smoothings.p[kept],
        )
    restore, statistics = list(compress(sample.restore, present)), list(compress(sample.statistics, present))
    inner = inner.corrected() if corrected else inner
    return replace(
        sample,
        stages=inner,
        rows=rows,
        smoothings=again,
        guess=sample.guess[kept],
        restore=restore,
        statistics=statistics,
    ), kept


def nested_summaries(
    sample: SmoothedSample,
    settings: Settings,
    corrected: bool,
    n_inner: int,
    summarise: Callable[[Floats, Floats], Floats],
    report: Report,
) -> Floats:
    """For each figure and first-level replicate, `summarise(first-level error, second-level errors)`."""
    outer, sizes = Bootstrap(sample, settings.streams(OUTER_STREAM)), split(settings.n_resamples, OUTER_PER_BLOCK)
    widths = (
        np.repeat([one.width for one in sample.statistics], np.diff(sample.smoothings.first))
        if sample.statistics
        else 1
    )

    def one(rng: np.random.Generator, stop: threading.Event) -> Floats:
        units = outer.resampler.first_stage(1, rng)
        # Clusters keep their rows here, so that the second level finds them as the first found the originals.
        replicates, _ = outer.resampler.rows(units, rng, second_stage=False)
        noise = outer.noise(replicates, rng)
        estimates, parameters = outer.evaluator.both(replicates, noise, rng)
        summary = np.full(len(estimates), np.nan)
        if noise.start[-1]:
            inner, kept = second_level(sample, units, noise, corrected)
            kept = np.repeat(kept, widths)
            draws = Bootstrap(inner, rng).serially(n_inner, settings.target, rng, stop)
            summary[kept] = summarise((estimates - parameters)[kept, 0], draws.estimates - draws.parameters)
        return summary

    def block(k: int, stop: threading.Event) -> list[Floats]:
        rng = settings.streams(OUTER_STREAM, k)
        return [one(rng, stop) for _ in range(sizes[k]) if not stop.is_set()]

    return np.concatenate(run_blocks(block, len(sizes), settings.workers, report)).T
