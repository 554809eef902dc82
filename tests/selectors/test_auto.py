"""The default, against figures that are known exactly. validation/testbed.py measures it in full."""

import numba
import numpy as np
import pytest
from helpers import Z, assert_same_mean, schools
from repeated import POPULATIONS, assert_covers, assert_steadier, assert_unbiased, regular, simple
from scipy import special, stats

import sppb
from sppb.smoothing import process
from sppb.smoothing.curve import Curve, fit_curve, values_at
from sppb.support.arrays import read_only

NOISE = np.random.default_rng(0).standard_normal(10_000)


def test_it_is_unbiased_and_steadier_than_woodruff():
    found = simple("skewed", [0.5, 0.75], samples=800)
    assert_unbiased(found)
    assert_steadier(found)
    assert_covers(found)


def test_it_is_steadier_than_woodruff_on_heavy_tails():
    """The MSE errs high here, by the figure in docs/validation.md."""
    found = simple("heavy-tailed", [0.5, 0.75], samples=400)
    assert_unbiased(found, or_high=True)
    assert_steadier(found)
    assert_covers(found)


@pytest.mark.parametrize(("name", "levels"), [("rounded", [0.4, 0.6]), ("spiked", [0.3, 0.6])])
def test_it_covers_heaped_values(name, levels):
    assert_covers(simple(name, levels, samples=250), or_more=True)


@pytest.mark.parametrize(("name", "p"), [("rounded", 0.4), ("rounded", 0.6), ("spiked", 0.4)])
def test_on_heaped_values_the_interval_is_woodruffs(name, p):
    y, replicates = POPULATIONS[name][12::25], 20_000
    result = sppb.quantile(sppb.Sample({"y": y}, population_size=10_000), "y", p, n_resamples=replicates, rng=1)
    reach = stats.norm.isf(0.025) * np.sqrt((1 - 400 / 10_000) * p * (1 - p) / 399)
    least, most = reach * (1 + np.array([-Z, Z]) / np.sqrt(2 * replicates))
    ends = np.quantile(y, [p - most, p - least, p + least, p + most], method="inverted_cdf")
    assert ends[0] <= result.low <= ends[1]
    assert ends[2] <= result.high <= ends[3]
    assert np.isin([result.low, result.high], y).all()


@pytest.mark.parametrize(("edge", "tied"), [(1.0, 6.0), (0.5, 3.0), (3.0, 6.0)])
def test_on_a_spike_the_standard_error_is_the_spread_of_the_moves_off_it(edge, tied):
    """The tie starts `edge` standard errors of the level below the median, and is `tied` of them wide."""
    y, error = (np.arange(2500) + 0.5) / 2500, np.sqrt(0.25 / 2499)
    spike = (y > 0.5 - edge * error) & (y < 0.5 + (tied - edge) * error)
    y[spike] = y[spike].mean()
    result = sppb.quantile(sppb.Sample({"y": y}, population_size=np.inf), "y")
    slices = regular(stats.norm, 64)
    moves = np.quantile(y, 0.5 + 0.8 * error * slices / slices.std(), method="inverted_cdf")
    assert result.standard_error == pytest.approx(moves.std(), rel=0.01, abs=1e-12)
    assert "spike" in result.warning


def test_strata_of_two_units(rng):
    """Only a pair with one value on each side of the median adds to the variance."""
    y, pair = regular(stats.norm, 1000), np.argsort(rng.permutation(1000)) // 2
    sample = sppb.Sample({"y": y, "s": pair, "N": np.full(1000, 200)}, strata="s", population_size="N")
    result = sppb.quantile(sample, "y", n_resamples=4000, rng=1)
    variance = (1 - 2 / 200) * np.sum(np.bincount(pair, y < 0) == 1) / 1000**2
    assert_same_mean((result.errors * stats.norm.pdf(0)) ** 2, variance)


def assert_textbook_variance(y, p, density, population=np.inf):
    """For values that lie exactly at a law's quantiles, the slope of the quantile function is known."""
    result = sppb.quantile(sppb.Sample({"y": y}, population_size=population), "y", p, rng=1, n_resamples=10_000)
    assert_same_mean((result.errors * density) ** 2, (1 - len(y) / population) * p * (1 - p) / len(y))


@pytest.mark.parametrize(("p", "population"), [(0.1, np.inf), (0.8, np.inf), (0.5, 2500)])
def test_regular_values_get_the_textbook_variance(p, population):
    """The formula is a limit. The default is 7% above it at p = 0.1 in a population as small as 2,500."""
    law = stats.lognorm(0.5)
    assert_textbook_variance(regular(law, 1000), p, law.pdf(law.ppf(p)), population)


def test_an_outlier_does_not_move_the_medians_standard_error():
    assert_textbook_variance(np.append(regular(stats.norm, 300)[:-1], 1e12), 0.5, stats.norm.pdf(0))


def test_each_of_several_far_clusters_gets_its_own_spread():
    laws = [stats.norm(0, 1), stats.norm(1e6, 1e3), stats.norm(1e9, 1e-2)]
    y = np.concatenate([regular(law, 1000) for law in laws])
    assert_textbook_variance(y, 1 / 6, laws[0].pdf(0) / 3)
    assert_textbook_variance(y, 5 / 6, laws[2].pdf(1e9) / 3)
    # The curve is too flat in the middle one, whose standard error is 12% low. It must not get lower, or too high.
    middle = sppb.quantile(sppb.Sample({"y": y}, population_size=np.inf), "y", rng=1, n_resamples=10_000)
    ratio, error = middle.standard_error * laws[1].pdf(1e6) / 3 / np.sqrt(0.25 / 3000), Z / np.sqrt(2 * 10_000)
    assert 0.88 * (1 - error) < ratio < 1 + error


def test_a_quantile_among_certainty_units_has_no_error():
    y = np.exp(NOISE[:500])
    sample = sppb.Sample({"y": y, "w": np.where(y > 3, 1, 50)}, weights="w", strata="w")
    assert sppb.quantile(sample, "y", 0.9995, rng=1).standard_error == 0


def test_it_says_what_it_did():
    found = sppb.quantile(sppb.Sample({"y": np.round(5 * NOISE[:400])}, population_size=10_000), "y", rng=1)
    assert found.diagnostics["scale"] == "normal scores"
    assert found.diagnostics["tied_share"] > 0.05
    assert found.low % 1 == found.high % 1 == 0


def test_the_curve_of_regular_lognormal_values_has_their_slope():
    y = np.exp(special.ndtri((np.arange(2000) + 0.5) / 2000))
    (scores, knots, _), _ = fit_curve(read_only(y), read_only(np.ones(2000)), 1e9, 0.0)
    assert knots[abs(scores) < 2] == pytest.approx(np.exp(scores[abs(scores) < 2]), rel=0.03)


def test_fast_interpolations():
    points, values = np.append(3 * NOISE[:200], [-2, 2, np.nan]), np.sort(NOISE[:9])
    expected = np.interp(points, np.linspace(-2, 2, 9), values)
    assert values_at(Curve(np.linspace(-2, 2, 9), values, values[1:]), read_only(points)) == pytest.approx(
        expected, nan_ok=True
    )


def test_the_compiled_posterior_equals_the_matrix_formulas(rng):
    places, noise = np.linspace(-2, 2, 12), rng.uniform(0.05, 0.3, 12)
    observed = 0.3 * places + rng.normal(0, np.sqrt(noise)) + 9 * (np.arange(12) == 5)
    kept, means, variances = numba.njit(lambda p: process.posterior(p))(np.array([places, observed, noise, 0 * noise]))
    x, y, noise = (np.delete(values, 5) for values in (places, observed, noise))  # The outlier.
    parabola = 100 + np.outer(x, x) + 0.01 * np.outer(x, x) ** 2
    odds, fits, spreads = [], [], []
    for height, length, prior in zip(process.HEIGHTS, process.LENGTHS, process.ODDS, strict=True):
        covariance = parabola + height**2 * np.exp(-0.5 * ((x[:, None] - x) / length) ** 2)
        gain = covariance @ np.linalg.inv(covariance + np.diag(noise))
        odds.append(prior * stats.multivariate_normal(cov=covariance + np.diag(noise)).pdf(y))
        fits.append(gain @ y)
        spreads.append(np.diag(covariance - gain @ covariance))
    mean = np.average(fits, axis=0, weights=odds)
    assert (kept.tolist(), means) == (x.tolist(), pytest.approx(mean))
    assert variances == pytest.approx(np.average(spreads + (fits - mean) ** 2, axis=0, weights=odds))


def test_transforming_without_noise_changes_nothing():
    plain, moved = (
        sppb.quantile(schools(), "enroll", 0.3137, bandwidth="none", transform=t, rng=1) for t in (False, True)
    )
    assert moved.errors == pytest.approx(plain.errors, abs=1e-8)


def test_preserving_the_variance_keeps_that_of_a_mean():
    sample = sppb.Sample({"y": NOISE[:100]}, population_size=2000)
    options = {"bandwidth": 2.0, "n_resamples": 4000, "rng": 1, "workers": 1}
    kept, inflated = (
        sppb.bootstrap(sample, "y", lambda y, w: y.mean(), preserve_variance=k, **options).mse for k in (True, False)
    )
    expected = 0.95 * NOISE[:100].var() / 100
    assert [kept, inflated] == pytest.approx([expected, expected + 0.95 * 4 / 100], rel=Z * np.sqrt(2 / 4000))
