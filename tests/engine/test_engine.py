"""The engine's deterministic pieces against the plain computations that they equal."""

import literal
import numpy as np
import pytest
from helpers import FALSE_ALARM, made_up, sample_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import sppb
from sppb.designs import POISSON, SRSWOR, SYSTEMATIC_PPS
from sppb.engine import selection
from sppb.estimands.basic import quantiles
from sppb.estimands.distributions import distributions_read
from sppb.options import check_options
from sppb.registry import names, resolve
from sppb.samples.domains import Domains
from sppb.samples.sample import survey_of
from sppb.variance.bootstrap.algorithms import Bootstrap
from sppb.variance.bootstrap.binding import bind_kernel
from sppb.variance.bootstrap.layout import lay_out
from sppb.variance.bootstrap.trials import Trial


def block(design, n, shape, h, levels, seed):
    """A bootstrap of two domains, with a few replicates and their noise."""
    y, pi, stratum = made_up(design, n, 0.01, 2, shape, seed)
    sample = sppb.Sample(
        {"y": y, "pi": pi, "s": stratum, "d": np.arange(n) % 3 > 0}, design=design, pi="pi", strata="s"
    )
    options = check_options(bandwidth=h, preserve_variance=seed % 2)
    survey, rng = survey_of(sample), np.random.default_rng(seed)
    distributions = distributions_read(quantiles(Domains(survey, "y", "d").all, np.array(levels)))
    trials = [Trial(one, p, sppb.Selection(h)) for one in distributions for p in levels]
    bootstrap = Bootstrap(lay_out(trials, survey.stages, options, on_scale=True), rng)
    replicates, _ = bootstrap.resampler.rows(bootstrap.resampler.first_stage(6, rng), rng)
    return bootstrap, replicates, bootstrap.noise(replicates, rng)


def smoothed(smoothings, replicates, noise):
    """For each target and replicate: the columns, the smoothed resample and its weights."""
    for d in range(len(smoothings.start) - 1):
        columns = slice(*smoothings.start[d : d + 2])
        for t in range(*smoothings.first[d : d + 2]):
            centre, spread = (
                array[slice(*smoothings.offset[t : t + 2])] for array in (smoothings.centre, smoothings.spread)
            )
            for r, counts in enumerate(replicates.counts[:, columns]):
                units, k = np.repeat(np.arange(len(counts)), counts), d * len(replicates.counts) + r
                values = centre[units] + spread[units] * noise.values[slice(*noise.start[k : k + 2])]
                yield t, r, columns, values, replicates.weights[r, columns][units]


@given(
    st.sampled_from(list(literal.DESIGNS)),
    st.integers(12, 700),
    st.sampled_from(["skewed", "tied", "gap"]),
    st.sampled_from([0.0, 0.003, 0.05, 1.0]),
    st.lists(st.sampled_from([0.001, 0.1, 0.25, 0.5, 0.52, 0.9, 0.999]), min_size=1, max_size=4),
    st.integers(0, 99),
)
def test_selection_equals_sorting(design, n, shape, h, levels, seed):
    bootstrap, replicates, noise = block(design, n, shape, h, levels, seed)
    found, smoothings = bootstrap.evaluator.estimates(replicates, noise, None), bootstrap.sample.smoothings
    for t, r, _, values, weights in smoothed(smoothings, replicates, noise):
        assert found[t, r] == pytest.approx(
            literal.quantile(values, weights, smoothings.p[t]) if len(values) else np.nan, nan_ok=True
        )


def test_the_normal_path_counts_every_copy():
    class NoNoise:
        standard_normal = staticmethod(np.zeros)

    bootstrap, replicates, noise = block("systematic-pps", 900, "skewed", 0.03, [0.8, 0.2, 0.5], 1)
    smoothings, anchors = bootstrap.sample.smoothings, bootstrap.evaluator.anchors
    assert bootstrap.evaluator.normal.all()
    found = bootstrap.evaluator.both(replicates, noise, NoNoise())[1]
    for t, r, columns, values, _ in smoothed(smoothings, replicates, noise):
        span, copies = slice(*smoothings.offset[t : t + 2]), replicates.copies[r, columns]
        chances = special.ndtr((anchors.value[t] - smoothings.centre[span]) / smoothings.spread[span])
        below = (values <= anchors.value[t]).sum() + (copies - replicates.counts[r, columns]) @ chances
        assert found[t, r] == pytest.approx(
            anchors.value[t] + (smoothings.p[t] * copies.sum() - below) * anchors.step[t]
        )


@pytest.mark.parametrize("name", names(sppb.Kernel))
def test_tabulated_noise_follows_its_kernel(name):
    kernel = resolve(sppb.Kernel, name)
    noise = bind_kernel(kernel, True).noise(np.random.default_rng(1), 100_001)
    assert stats.ks_1samp(noise, np.vectorize(kernel.cdf), method="asymp").pvalue > FALSE_ALARM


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
        sppb.quantile(sample_of(design, *made_up(design, 30, 0.2)), "y", n_resamples=10)
    assert len(selection.smoothed_quantiles.dispatcher.overloads) == 1
