"""The comparisons with the literal algorithms, each on its full grid of cases."""

import literal
import numpy as np
import pytest
from bootstrap import test_against_literal as short
from helpers import Z, at, made_up, mean, sample_of

import sppb

DESIGNS = list(literal.DESIGNS)
HARD = [
    (60, "tied", 0.5, 0.2),
    (60, "tied", 0.75, 0.01),
    (3, "skewed", 0.5, 0.4),
    (60, "skewed", 0.99, 0.3),
    (60, "skewed", 0.002, 0.3),
    (40, "gap", 0.5, 0.3),
]

paths = short.paths


@pytest.mark.parametrize("h", [0.0, 0.3])
@pytest.mark.parametrize("fraction", [0.04, 0.6])
@pytest.mark.parametrize("strata", [1, 3])
@pytest.mark.parametrize("design", DESIGNS)
def test_algorithm_1(design, strata, fraction, h):
    short.test_algorithm_1(design, strata, fraction, h)


@pytest.mark.parametrize(("n", "shape", "p", "h"), HARD)
@pytest.mark.parametrize("path", ["default", "listed", "split"])
@pytest.mark.parametrize("design", ["srswor", "poisson"])
def test_every_path_on_hard_samples(design, path, n, shape, p, h, monkeypatch, paths):
    short.test_every_path_on_hard_samples(design, path, n, shape, p, h, monkeypatch, paths)


@pytest.mark.parametrize("fraction", [0.5, 0.8])
def test_splitting_keeps_the_chance_that_the_error_is_zero(fraction, monkeypatch):
    short.test_splitting_keeps_the_chance_that_the_error_is_zero(fraction, monkeypatch)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.parametrize("design", DESIGNS)
def test_summed_noise(design, kernel, paths):
    short.test_summed_noise(design, kernel, paths)


def test_summed_noise_keeps_the_finite_population_correction(paths):
    short.test_summed_noise_keeps_the_finite_population_correction(2000, 0.17, paths)


@pytest.mark.parametrize(("n", "fraction"), [(4, 0.3), (12, 0.1), (300, 0.4), (150, 0.13)])
@pytest.mark.parametrize("exact", [False, True])
def test_systematic_pps_from_counts_and_listed(n, fraction, exact):
    short.test_systematic_pps_from_counts_and_listed(n, fraction, exact)


@pytest.mark.parametrize("fraction", [0.05, 0.5])
def test_levels_are_jointly_distributed(fraction):
    short.test_levels_are_jointly_distributed(fraction)


@pytest.mark.parametrize("statistic", [mean, at(0.5)], ids=["mean", "median"])
@pytest.mark.parametrize(("fraction", "h"), [(0.5, 0.0), (0.5, 0.5), (0.02, 0.5), (0.003, 0.5)])
@pytest.mark.parametrize("design", ["srswor", "systematic-pps"])
def test_any_statistic(design, fraction, h, statistic):
    short.test_any_statistic(design, fraction, h, statistic)


@pytest.mark.parametrize(("fraction", "h"), [(0.8, 0.5), (0.1, 0.5), (0.5, 0.0)])
@pytest.mark.parametrize("design", DESIGNS)
def test_algorithm_2(design, fraction, h):
    short.test_algorithm_2(design, fraction, h)


@pytest.mark.parametrize(
    ("design", "strata", "fraction", "n"),
    [
        *((design, strata, fraction, 24) for design in DESIGNS for strata, fraction in [(1, 0.1), (2, 0.5)]),
        ("srswor", 1, 0.04, 90),
    ],
)
def test_risk_curve(design, strata, fraction, n):
    case, grid, outer, inner = made_up(design, n, fraction, strata), [0.0, 0.4, 1.5], 700, 6
    selector = sppb.DoubleBootstrap(grid=grid, n_inner=inner)
    ours = sppb.quantile(sample_of(design, *case), "y", bandwidth=selector, n_resamples=4 * outer, rng=1, workers=1)
    squares, mses = literal.double_bootstrap(*case, design, grid, 0.5, outer, inner, np.random.default_rng(2))
    gaps = mses - squares.mean(axis=0)
    # The delta method: the risk is noisy both through the second-level MSEs and through the first-level one.
    influence = gaps**2 - 2 * gaps.mean(axis=0) * squares
    both_runs = np.sqrt(1 / outer + 1 / (4 * outer))
    assert (abs(ours.diagnostics["risk"] - (gaps**2).mean(axis=0)) <= Z * influence.std(axis=0) * both_runs).all()
    assert (abs(ours.diagnostics["mse"] - squares.mean(axis=0)) <= Z * squares.std(axis=0) * both_runs).all()
    assert ours.diagnostics["constant"] == grid[np.argmin(ours.diagnostics["risk"])]


@pytest.mark.parametrize(("n", "fraction"), [(24, 0.4), (90, 0.2)])
@pytest.mark.parametrize("design", DESIGNS)
def test_second_level_mses_have_the_literal_distribution(design, n, fraction, monkeypatch):
    short.test_second_level_mses_have_the_literal_distribution(design, n, fraction, 1500, monkeypatch)


@pytest.mark.parametrize(("p", "h", "kernel"), [(0.5, 0.03, "gaussian"), (0.7, 0.4, "epanechnikov")])
@pytest.mark.parametrize(("n", "fraction"), [(150, 0.2), (301, 0.05)])
@pytest.mark.parametrize("design", DESIGNS)
def test_narrow_and_wide_noise(design, n, fraction, p, h, kernel):
    short.compare(design, made_up(design, n, fraction), h, p, kernel)
