"""The steps of the bootstrap against the plain computations that they equal."""

from collections import Counter

import literal
import numpy as np
import pytest
from helpers import FALSE_ALARM, made_up, sample_of
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import sppb
from sppb.bootstrap.algorithms import algorithm_1
from sppb.bootstrap.drawing.binding import bind_kernel
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.drawing.simple_random import Frames, draw_simple
from sppb.bootstrap.literal.copies import copies_of
from sppb.bootstrap.literal.figures import Literal
from sppb.bootstrap.sample import BootstrapSample
from sppb.bootstrap.shortcuts import roots
from sppb.bootstrap.shortcuts.summed_noise import SummedNoise
from sppb.bootstrap.smoothing import smoothed_domains
from sppb.bootstrap.trials import Needs, Trial
from sppb.designs import POISSON, SRSWOR, SYSTEMATIC_PPS
from sppb.estimands.distributions import distributions_of
from sppb.estimands.quantiles import Quantiles
from sppb.kernels.gaussian import KERNEL
from sppb.samples.partition import Partition
from sppb.samples.sample import survey_of

DESIGNS, SHAPES = st.sampled_from(list(literal.DESIGNS)), st.sampled_from(["skewed", "tied", "gap"])
LEVELS = st.lists(st.sampled_from([0.001, 0.1, 0.25, 0.5, 0.52, 0.9, 0.999]), min_size=1, max_size=4, unique=True)


def prepared(design, n, shape, h, levels, seed, exact):
    """A bootstrap of two domains, in which rows count once or twice, and the block that its seed draws first."""
    y, pi, stratum = made_up(design, n, 0.1, 2, shape, seed)
    table = {"y": y, "pi": pi, "s": stratum, "d": np.arange(n) % 3 > 0, "m": 1 + np.arange(n) % 2 * (seed % 3 == 0)}
    partition = Partition(survey_of(sppb.Sample(table, design=design, pi="pi", strata="s")), "y", "d", weight_by="m")
    survey, distributions = partition.survey, distributions_of([Quantiles.of(partition.by_column[0], *levels)])[0]
    trials = [Trial(one, p, sppb.Selection(h)) for one in distributions for p in sorted(levels)]
    smoothed = smoothed_domains(trials, survey.stages, survey.multiples, preserve_variance=seed % 2)
    resampler, rng = Resampler(survey.stages), np.random.default_rng(seed)
    sample = BootstrapSample(
        resampler, smoothed, len(trials), bind_kernel(KERNEL), Needs(exact, "mse", jointly=True), rng
    )
    return sample, resampler.resample(resampler.complete(6, rng := np.random.default_rng(seed)), 6, rng)


def quantile_or_nan(values, weights, p):
    return literal.quantile(values[weights > 0], weights[weights > 0], p) if weights.sum() else np.nan


@given(DESIGNS, st.integers(12, 700), SHAPES, LEVELS, st.integers(0, 99))
def test_without_noise_running_totals_equal_sorting(design, n, shape, levels, seed):
    sample, block = prepared(design, n, shape, 0.0, levels, seed, exact=False)
    draws = algorithm_1(sample, 6, np.random.default_rng(seed))
    for domain in sample.domains:
        copies, counts, weights = copies_of(block, sample.resampler.rows(domain.rows))
        for place, p in zip(domain.places.ravel(), domain.p, strict=True):
            for found, held in ((draws.estimates, counts * weights), (draws.parameters, copies)):
                expected = [quantile_or_nan(domain.smoothings.values, own * domain.multiples, p) for own in held]
                assert found[place] == pytest.approx(expected, nan_ok=True)


@given(DESIGNS, st.integers(12, 700), SHAPES, st.sampled_from([0.003, 0.05, 1.0]), LEVELS, st.integers(0, 99))
def test_with_literal_noise_selection_equals_sorting(design, n, shape, h, levels, seed):
    sample, block = prepared(design, n, shape, h, levels, seed, exact=True)
    domains, rng = {one.places.flat[0]: one for one in sample.domains}, np.random.default_rng(0)
    for part in filter(lambda part: isinstance(part, Literal), sample.parts):
        domain, ((_, copies),) = domains[part.places[0]], part.copies(block)
        found = part.estimates(copies, noise := part.noise(copies, rng), rng)
        centres, _, spreads = domain.smoothings.by_row()
        for r, own in enumerate(np.split(noise, copies.counts.sum(axis=1).cumsum()[:-1])):
            rows = np.repeat(np.arange(len(domain.rows)), copies.counts[r])
            weights = (copies.weights[r] * domain.multiples)[rows]
            smoothed = zip(centres[:, rows] + spreads[:, rows] * own, domain.p, strict=True)
            expected = [quantile_or_nan(values, weights, p) for values, p in smoothed]
            assert found[:, r] == pytest.approx(expected, nan_ok=True)


@given(DESIGNS, SHAPES, st.sampled_from([0.1, 0.3, 1.0]), st.integers(0, 99), st.floats(-2.5, 2.5))
@example("poisson", "gap", 0.1, 37, 1.0)  # A root lies just past the gap.
def test_a_root_in_bins_is_that_of_the_sum_over_rows(design, shape, h, seed, z):
    sample, block = prepared(design, 900, shape, h, [0.2, 0.7], seed, exact=False)
    summed = [part for part in sample.parts if isinstance(part, SummedNoise) and not len(part.suits.heavy)]
    for part in summed:
        domain, weights = part._domain, part._resamples(block, None)
        found, _ = part._roots(weights, np.full((2, 6), z))
        _, counts, each = copies_of(block, sample.resampler.rows(domain.rows, domain.copy_shares))
        centres, _, spreads = domain.smoothings.by_row()
        for t, own in zip(part._order, found, strict=True):
            below = special.ndtr((own[:, np.newaxis] - centres[t]) / spreads[t])
            mean, variance = (
                (counts * each * (below - domain.p[t])).sum(1),
                (counts * each**2 * below * (1 - below)).sum(1),
            )
            assert (abs(mean + z * np.sqrt(variance)) < 0.25 * np.sqrt(domain.squares * 0.2)).all()

            def expected_share(x, t=t, domain=domain, centres=centres, spreads=spreads):
                return domain.shares @ special.ndtr((x - centres[t]) / spreads[t]) - domain.p[t]

            assert part.anchors.value[t] == pytest.approx(optimize.brentq(expected_share, -50, 500), abs=0.05 * h)


@pytest.mark.parametrize(("whole", "size"), [(0, 2.5), (1, 2.0), (1, 4.0), (3, 3.7)])
def test_a_block_of_simple_random_samples_is_hypergeometric(whole, size, rng):
    extra, draws = np.array([[1], [0], [1], [1], [1], [1], [1]], np.uint8), 40_000
    counts, weights = draw_simple(
        Frames.of(np.array([0, 4, 7]), None), np.array([whole, 1]), extra, np.array([size, 6.0]), draws, rng
    )
    copies, seen = whole + extra[:4, 0], Counter(map(tuple, counts[:4].T.tolist()))
    assert (counts[4:] == 2).all()
    assert weights[0] * counts[:4].sum(axis=0) == pytest.approx(copies.sum())
    chances = [(1 - abs(sum(one) - size)) * stats.multivariate_hypergeom.pmf(one, copies, sum(one)) for one in seen]
    assert sum(chances) == pytest.approx(1)
    assert stats.chisquare([*seen.values()], draws * np.array(chances)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("design", [SRSWOR, POISSON, SYSTEMATIC_PPS], ids=lambda design: design.name)
@pytest.mark.parametrize("scale", [1, 40, 10**11])
def test_draws_from_counts_keep_the_inclusion_probabilities(design, scale):
    copies, rng = np.array([14, 15, 3, 14, 20, 9]) * scale, np.random.default_rng(1)
    size = np.ones(6) if design is SRSWOR else np.array([1, 2, 9, 0.5, 1, 3])
    pi = 12 * size / (size @ copies)
    counts = np.array([design.draw_counts(pi, copies, rng) for _ in range(20_000)])
    assert not design.fixed_size or (counts.sum(axis=1) == 12).all()
    assert (
        abs(counts.mean(axis=0) - pi * copies) < stats.norm.isf(FALSE_ALARM) * counts.std(axis=0) / 20_000**0.5
    ).all()


def test_one_compilation_serves_every_design():
    for design in ("poisson", "pareto"):
        sppb.quantile(sample_of(design, *made_up(design, 300, 0.05)), "y", bandwidth=0.3, n_resamples=10)
    assert len(roots.find_roots.dispatcher.overloads) == 1
