"""Two levels of bootstrap: each smoothed resample is treated as a sample, and bootstrapped again."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sppb.bootstrap.algorithms import ALGORITHMS, block_sizes
from sppb.bootstrap.drawing.blocks import Block
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.literal.figures import Literal
from sppb.bootstrap.sample import BootstrapSample
from sppb.bootstrap.trials import Draws
from sppb.support.arrays import Floats, Ints, offsets, ranges
from sppb.support.sorting import sort_order

VECTOR = 32  # A block of a multiple of so many replicates fills the processor's vectors.
# Small samples take little arithmetic, so several are bootstrapped together: so many, or so many rows of a domain.
MOST_TOGETHER, ROWS_TOGETHER = 8, 6000

Summarise = Callable[[Floats, Floats], Floats]


def most_together(sample: BootstrapSample) -> int:
    """How many resamples to bootstrap at once. Each is a set of strata in one design, which has but one calibration."""
    if sample.resampler.stages.cells is not None:
        return 1
    rows = sum(len(domain.rows) for domain in sample.domains) // len(sample.domains)
    return max(min(ROWS_TOGETHER // rows, sample.largest_block // VECTOR, MOST_TOGETHER), 1)


def _errors(sample: BootstrapSample, draws: Draws) -> Floats:
    """θ̂* − θ*, with the quantiles back from their working scales."""
    errors = np.full(draws.estimates.shape, np.nan)
    for domain in sample.domains:
        own, back = domain.places, np.asarray if domain.distribution.statistic else domain.distribution.scale.back
        errors[own] = back(draws.estimates[own]) - back(draws.parameters[own])
    return errors


def _first_level(sample: BootstrapSample, block: Block, noise: list[Floats], rng: np.random.Generator) -> Floats:
    """Steps 4 and 6 of Algorithm 1, for resamples whose copies in each domain have the given noise."""
    draws = Draws.blank(sample.n_figures, block.size)
    of_figure = {place: own for one, own in zip(sample.domains, noise, strict=True) for place in one.places.flat}
    for part in sample.parts:
        if isinstance(part, Literal):
            left = of_figure[part.places[0]]
            for replicates, copies in part.copies(block):
                own, left = np.split(left, [copies.counts.sum()])
                draws.parameters[part.own_parameters, replicates] = part.parameters(copies, own, rng)
                draws.estimates[part.places, replicates] = part.estimates(copies, own, rng)
        else:
            part.fill(block, draws, rng)
    return _errors(sample, draws)


def _as_samples(
    sample: BootstrapSample, counts: Ints, weights: Floats, noise: list[Floats], rng: np.random.Generator
) -> BootstrapSample:
    """Resamples of the first stage, one a row, as samples to bootstrap. All smoothings share them and their noise."""
    stages, (size, _), domains = sample.resampler.stages, counts.shape, []
    inner, copied = stages.resampled(counts, weights)
    # The new rows, by their resample and then by the row that they copy.
    times = counts[:, stages.row_unit]
    by_original = sort_order(np.arange(size).repeat(times.sum(axis=1)) * times.shape[1] + copied)
    first = offsets(times.ravel())[:-1].reshape(times.shape)
    for domain, own in zip(sample.domains, noise, strict=True):
        each = times[:, domain.rows]
        if len(
            present := np.flatnonzero(each.any(axis=1))
        ):  # A resample that missed a domain has nothing to bootstrap.
            source = np.tile(np.arange(len(domain.rows)), size).repeat(each.ravel())
            rows = by_original[ranges(first[:, domain.rows].ravel(), each.ravel())]
            again = replace(
                domain,
                start=offsets(each.sum(axis=1)[present]),
                rows=rows,
                origin=domain.origin[source],
                weights=inner.weights[rows],
                multiples=domain.multiples[source],
                smoothings=domain.smoothings.again(source, own),
                places=domain.places + sample.n_figures * present[:, np.newaxis],
            )
            domains.append(again)
    needs = sample.needs._replace(keeps_noise=False)
    return BootstrapSample(Resampler(inner, needs.exact), domains, size * sample.n_figures, sample.kernel, needs, rng)


def double_bootstrap(
    sample: BootstrapSample,
    n_inner: int,
    summarise: Summarise,
    smoothed: bool,
    size: int,
    rng: np.random.Generator,
    stop: threading.Event,
) -> Floats:
    """For each of `size` resamples and each figure, `summarise(its error, the errors from bootstrapping it again)`.

    The first error is NaN unless the sample `keeps_noise`. Unless `smoothed`, the second level starts without it.
    """
    resampler, row_unit, target = sample.resampler, sample.resampler.stages.row_unit, sample.needs.target
    block = resampler.first_stage(resampler.complete(size, rng), size, rng)
    _, counts, weights = (one.T for one in resampler.by_unit(block))
    noise = [sample.kernel.noise(rng, int(counts[:, row_unit[one.rows]].sum())) for one in sample.domains]
    first_errors = np.full((size, sample.n_figures), np.nan)
    if sample.needs.keeps_noise:
        # Clusters keep their rows here, so that the second level finds them as the first found the originals.
        block = resampler.calibrated(resampler.later_stages(block, rng, redraw=False))
        first_errors = _first_level(sample, block, noise, rng).T

    inner = _as_samples(sample, counts.astype(np.int64), weights, [own * smoothed for own in noise], rng)
    is_padded = target == "mse" and n_inner > VECTOR and not any(one.distribution.statistic for one in inner.domains)
    sizes = block_sizes(inner, n_inner + -n_inner % VECTOR * is_padded)
    blocks = [ALGORITHMS[target](inner, one, rng) for k, one in enumerate(sizes) if k == 0 or not stop.is_set()]
    second_errors = _errors(inner, Draws.join(blocks))[:, :n_inner].reshape(size, sample.n_figures, -1)
    return np.array([summarise(*errors) for errors in zip(first_errors, second_errors, strict=True)])
