"""Two levels of bootstrap: each smoothed resample is treated as a sample, and bootstrapped again."""

import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from sppb.engine.bundles import Noise, Resamples, Smoothings
from sppb.engine.copies import smooth_again
from sppb.support.arrays import Bools, Floats, offsets, ranges, run_index
from sppb.support.blocks import run_blocks, split
from sppb.support.progress import Report
from sppb.variance.bootstrap.algorithms import BLOCK_VALUES, Bootstrap
from sppb.variance.bootstrap.by_rank import RankLaw
from sppb.variance.bootstrap.layout import SmoothedSample
from sppb.variance.settings import Settings

OUTER_PER_BLOCK, OUTER_PER_BLOCK_BY_RANK = 4, 32
OUTER_STREAM = 1


def second_level(
    sample: SmoothedSample, units: Resamples, noise: Noise, corrected: bool
) -> tuple[SmoothedSample, Bools]:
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


def _one_replicate(units: Resamples, noise: Noise, r: int) -> tuple[Resamples, Noise]:
    """One replicate of a block, as a block of its own."""
    starts, sizes = noise.start[r : -1 : len(units.counts)], np.diff(noise.start)[r :: len(units.counts)]
    alone = Resamples(units.copies[r : r + 1], units.counts[r : r + 1], units.weights[r : r + 1])
    return alone, Noise(offsets(sizes), noise.values[ranges(starts, sizes)])


def nested_summaries(
    sample: SmoothedSample,
    settings: Settings,
    corrected: bool,
    n_inner: int,
    summarise: Callable[[Floats, Floats], Floats],
    first_level: bool,
    smoothed: bool,
    report: Report,
) -> Floats:
    """For each figure and first-level replicate, `summarise(first-level error, second-level errors)`."""
    outer = Bootstrap(sample, settings.streams(OUTER_STREAM))
    law = RankLaw.of(sample, again=True) if settings.target == "mse" else None
    fitting = max(BLOCK_VALUES // (len(sample.smoothings.p) * n_inner), 1)
    most = min(outer.largest_block(), fitting, OUTER_PER_BLOCK_BY_RANK if law else OUTER_PER_BLOCK)
    sizes = split(settings.n_resamples, most)
    widths = (
        np.repeat([one.width for one in sample.statistics], np.diff(sample.smoothings.first))
        if sample.statistics
        else 1
    )
    n_figures = int(np.sum(widths)) if sample.statistics else len(sample.smoothings.p)

    def block(k: int, stop: threading.Event) -> Floats:
        rng = settings.streams(OUTER_STREAM, k)
        units = outer.resampler.first_stage(sizes[k], rng)
        # Clusters keep their rows here, so that the second level finds them as the first found the originals.
        replicates, _ = outer.resampler.rows(units, rng, second_stage=False)
        noise = outer.noise(replicates, rng)
        errors = np.full((sizes[k], n_figures), np.nan)
        if first_level:
            errors[:] = np.subtract(*outer.evaluator.both(replicates, noise, rng)).T
        noise = noise if smoothed else Noise(noise.start, np.zeros(len(noise.values)))

        def resampled(part: SmoothedSample, r: int) -> tuple[Floats, Bools]:
            """The second-level errors of one replicate, unit by unit, and which figures it has."""
            alone, own_noise = _one_replicate(units, noise, r)
            if not own_noise.start[-1]:
                return np.empty((0, n_inner)), np.zeros(errors.shape[1], np.bool_)
            inner, kept = second_level(part, alone, own_noise, corrected)
            draws = Bootstrap(inner, rng).serially(n_inner, settings.target, rng, stop)
            return draws.estimates - draws.parameters, np.repeat(kept, widths)

        summaries = np.full(errors.shape, np.nan)
        by_rank, allowed = law.second_level(replicates, noise, n_inner, rng) if law else (None, None)
        for r, error in enumerate(errors):
            if by_rank is None or allowed is None:
                second, kept = resampled(sample, r)
                if kept.any():
                    summaries[r, kept] = summarise(error[kept], second)
            else:
                if not allowed[r].all():
                    second, _ = resampled(sample.only(~allowed[r]), r)
                    if stop.is_set():  # It may be incomplete.
                        break
                    by_rank[r, ~allowed[r]] = second
                summaries[r] = summarise(error, by_rank[r])
            if stop.is_set():
                break
        return summaries

    return np.concatenate(run_blocks(block, len(sizes), settings.workers, report)).T
