"""The engine's replicates have the distribution of the literal algorithms, on every path.

Each test has a few cases here. validation/test_algorithms.py runs it on the full grid.
"""

import functools

import literal
import numpy as np
import pytest
from helpers import assert_same_distribution, assert_same_mean, at, made_up, mean, sample_of

import sppb
from sppb.bootstrap.literal import figures
from sppb.bootstrap.shortcuts.summed_noise import SummedNoise
from sppb.variance.from_design import PseudoPopulation

OURS, THEIRS = 40_000, 5_000


@pytest.fixture
def paths(monkeypatch):
    """The names of the ways by which θ* was found."""
    taken, parameters, fill = set(), figures.Literal.parameters, SummedNoise.fill

    def spy(self, *given):
        taken.update(["split" if self._is_split else "listed"] * bool(len(self.own_parameters)))
        return parameters(self, *given)

    monkeypatch.setattr(figures.Literal, "parameters", spy)
    monkeypatch.setattr(SummedNoise, "fill", lambda *given: taken.add("summed") or fill(*given))
    return taken


def compare(design, case, h, p, kernel="gaussian", **options):
    ours = sppb.quantile(
        sample_of(design, *case), "y", p, bandwidth=h, kernel=kernel, n_resamples=OURS, rng=1, **options
    )
    theirs = literal.algorithm_1(*case, design, h, at(p), THEIRS, np.random.default_rng(2), kernel)
    assert_same_distribution(ours.errors, theirs)


@pytest.mark.parametrize(
    ("design", "strata", "fraction", "h"),
    [("srswor", 3, 0.6, 0.0), ("poisson", 1, 0.04, 0.0), ("poisson", 3, 0.6, 0.3), ("systematic-pps", 3, 0.6, 0.3)],
)
def test_algorithm_1(design, strata, fraction, h):
    compare(design, made_up(design, 48, fraction, strata), h, 0.5)


@functools.cache
def hard_sample(design, n, shape, p, h):
    """A sample, and the literal errors with which all paths are compared."""
    case = made_up(design, n, 0.03, shape=shape)
    return case, literal.algorithm_1(*case, design, h, at(p), THEIRS, np.random.default_rng(2))


@pytest.mark.parametrize(
    ("design", "path", "n", "shape", "p", "h"),
    [
        *(("srswor", path, 3, "skewed", 0.5, 0.4) for path in ("default", "listed", "split")),
        ("srswor", "default", 40, "gap", 0.5, 0.3),
    ],
)
def test_every_path_on_hard_samples(design, path, n, shape, p, h, monkeypatch, paths):
    if path != "default":
        monkeypatch.setattr(figures, "LISTED_COPIES", 0 if path == "split" else 10**6)
    case, theirs = hard_sample(design, n, shape, p, h)
    ours = sppb.quantile(
        sample_of(design, *case), "y", p, bandwidth=h, n_resamples=OURS, rng=1, exact=path != "default"
    )
    # The shortcut keeps the law of the jumps between heaps, and not that of the far smaller scatter within one.
    between_heaps = (path, shape) == ("default", "tied") and h < 0.05
    assert_same_mean(ours.errors**2, theirs**2)
    assert_same_distribution(*(np.round(4 * one) / 4 if between_heaps else one for one in (ours.errors, theirs)))
    assert path == "default" or paths == {path}


@pytest.mark.parametrize("fraction", [0.8])
def test_splitting_keeps_the_chance_that_the_error_is_zero(fraction, monkeypatch):
    monkeypatch.setattr(figures, "LISTED_COPIES", 0)
    compare("srswor", made_up("srswor", 12, fraction), 0.3, 0.5, kernel="epanechnikov")


@pytest.mark.parametrize(("design", "kernel"), [("poisson", "epanechnikov")])
def test_summed_noise(design, kernel, paths):
    compare(design, made_up(design, 150, 0.06, 2), 0.3, 0.6, kernel)
    assert paths == {"summed"}


@pytest.mark.parametrize(("n", "fraction"), [(300, 0.1)])
def test_summed_noise_keeps_the_finite_population_correction(n, fraction, paths):
    """At a large fraction, an error in how θ* follows the resample would show in the MSE."""
    compare("srswor", made_up("srswor", n, fraction), 0.3, 0.5)
    assert paths == {"summed"}


@pytest.mark.parametrize(("n", "fraction", "exact"), [(12, 0.1, True), (150, 0.13, False)])
def test_systematic_pps_from_counts_and_listed(n, fraction, exact):
    compare("systematic-pps", made_up("systematic-pps", n, fraction), 0.2, 0.5, exact=exact)


@pytest.mark.parametrize("fraction", [0.5])
def test_levels_are_jointly_distributed(fraction):
    case = made_up("srswor", 200, fraction)
    result = sppb.quantile(sample_of("srswor", *case), "y", [0.55, 0.45], bandwidth=0.3, n_resamples=OURS, rng=1)
    spread = lambda values, weights: at(0.55)(values, weights) - at(0.45)(values, weights)  # noqa: E731
    theirs = literal.algorithm_1(*case, "srswor", 0.3, spread, THEIRS, np.random.default_rng(2))
    assert_same_distribution(result.difference(0.55, 0.45).errors, theirs)


@pytest.mark.parametrize(("design", "fraction", "h", "statistic"), [("srswor", 0.02, 0.5, mean)])
def test_any_statistic(design, fraction, h, statistic):
    case = made_up(design, 24, fraction, 2)
    ours = sppb.bootstrap(sample_of(design, *case), "y", statistic, bandwidth=h, n_resamples=8000, rng=1, workers=1)
    assert_same_distribution(
        ours.errors, literal.algorithm_1(*case, design, h, statistic, 3000, np.random.default_rng(2))
    )


@pytest.mark.parametrize(("design", "fraction", "h"), [("srswor", 0.8, 0.5), ("poisson", 0.1, 0.5)])
def test_algorithm_2(design, fraction, h):
    case = made_up(design, 40, fraction, 2)
    ours = sppb.quantile(sample_of(design, *case), "y", bandwidth=h, target="variance", n_resamples=50_000, rng=1)
    theirs = literal.algorithm_2(*case, design, h, at(0.5), 1000, 6, np.random.default_rng(2))
    assert_same_mean((ours.errors.reshape(-1, 50) ** 2).mean(axis=1), theirs)


@pytest.mark.parametrize(("design", "n", "fraction", "outer"), [("srswor", 24, 0.4, 600), ("poisson", 90, 0.2, 400)])
def test_second_level_mses_have_the_literal_distribution(design, n, fraction, outer, monkeypatch):
    """The risk, which validation compares, has heavy tails. The MSEs behind it can be compared far more sharply."""
    seen, original = [], PseudoPopulation.nested
    monkeypatch.setattr(PseudoPopulation, "nested", lambda *args: seen.append(original(*args)) or seen[0])
    case, grid = made_up(design, n, fraction, 2), [0.3, 1.5]
    sppb.quantile(
        sample_of(design, *case), "y", bandwidth=sppb.DoubleBootstrap(grid, 4), n_resamples=2 * outer, rng=1, workers=1
    )
    _, theirs = literal.double_bootstrap(*case, design, grid, 0.5, outer, 4, np.random.default_rng(2))
    for k in range(len(grid)):
        assert_same_distribution(np.sqrt(seen[0][k]), np.sqrt(theirs[:, k]))
