"""Two levels of bootstrap: each smoothed resample is treated as a sample, and bootstrapped again."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sppb.arrays import Floats, offsets, ranges, run_index
from sppb.blocks import run_blocks, split
from sppb.engine.copies import smooth_again
from sppb.engine.records import Noise, Replicates, Targets
from sppb.plan import Bootstrap, Plan

if TYPE_CHECKING:
    from sppb.job import Job

OUTER_PER_BLOCK = 4
OUTER_STREAM = 1


def second_level(
    plan: Plan, units: Replicates, noise: Noise, corrected: bool, guess: Floats
) -> tuple[Plan, np.ndarray]:
    """The plan for bootstrapping one resample, and which of the original targets it still has.

    `units` is the resample at the first stage. All targets share it and its noise, and keep their bandwidths.
    """
    frame, targets, counts = plan.frame, plan.targets, units.counts[0]
    # A row's weight changes only by the factor by which its unit's probability was rescaled.
    weights = frame.weights * (units.weights[0] * frame.first.pi)[frame.row_unit]
    inner, copied = frame.resampled(counts, units.weights[0], weights)
    times = counts[frame.row_unit[plan.rows]].astype(np.int64)
    source = np.repeat(np.arange(len(times)), times)
    by_original = np.argsort(copied, kind="stable")
    rows = by_original[ranges(offsets(counts[frame.row_unit].astype(np.int64))[plan.rows], times)]

    sizes, per_domain = np.diff(noise.start), np.diff(targets.first)
    offset = offsets(np.repeat(sizes, per_domain))
    again = Targets(noise.start, targets.first, offset, targets.p, np.empty(offset[-1]), np.empty(offset[-1]))
    smooth_again(targets, plan.values, plan.shrink, source, noise, again)
    # A domain that the resample missed has nothing to bootstrap.
    present = sizes > 0
    kept = present[run_index(targets.first)]
    if not present.all():
        again = again._replace(
            start=offsets(sizes[present]),
            first=offsets(per_domain[present]),
            offset=np.unique(offset),
            p=targets.p[kept],
        )
    restore = [back for back, here in zip(plan.restore, present, strict=True) if here]
    inner = inner.corrected() if corrected else inner
    return replace(plan, frame=inner, rows=rows, targets=again, guess=guess[kept], restore=restore), kept


def nested_summaries(job: Job, plan: Plan, n_inner: int, summarise: Callable[[Floats, Floats], Floats]) -> Floats:
    """For each target and first-level replicate, `summarise(first-level error, second-level errors)`."""
    options = job.options
    outer: Bootstrap = job.bootstrap(plan, options.streams(OUTER_STREAM))
    sizes = split(options.n_resamples, OUTER_PER_BLOCK)

    def one(rng: np.random.Generator, stop: threading.Event) -> Floats:
        units = outer.resampler.first_stage(1, rng)
        # Clusters keep their rows here, so that the second level finds them as the first found the originals.
        replicates, _ = outer.resampler.rows(units, rng, second_stage=False)
        noise = outer.noise(replicates, rng)
        estimates, parameters = outer.evaluator.both(replicates, noise, rng)
        summary = np.full(len(estimates), np.nan)
        if noise.start[-1]:
            inner, kept = second_level(plan, units, noise, job.corrected, plan.guess)
            draws = job.bootstrap(inner, rng).serially(n_inner, options.target, rng, stop)
            summary[kept] = summarise((estimates - parameters)[kept, 0], draws.estimates - draws.parameters)
        return summary

    def block(k: int, stop: threading.Event) -> list[Floats]:
        rng = options.streams(OUTER_STREAM, k)
        return [one(rng, stop) for _ in range(sizes[k]) if not stop.is_set()]

    return np.concatenate(run_blocks(block, len(sizes), options.workers, job.report)).T
