"""The default, in repeated samples. validation/testbed.py measures it in full."""

import numba
import numpy as np
import pytest
from helpers import Z, schools
from scipy import special, stats

import sppb
from sppb.smoothing import process
from sppb.smoothing.curve import Curve, fit_curve, values_at
from sppb.smoothing.normal import scores_of_ranks
from sppb.support.arrays import read_only

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal(10_000)
POPULATIONS = {
    "skewed": np.exp(NOISE),
    "left-skewed and negative": -np.exp(NOISE / 2),
    "heavy-tailed": RNG.standard_t(3, 10_000),
    "rounded": np.round(5 * NOISE),
    "spiked": np.maximum(NOISE, -0.3),
}


def compared(name, **options):
    options = {"sample_size": 200, "p": [0.5, 0.75], "samples": 200, "n_resamples": 400, "rng": 1, **options}
    rows = sppb.study(
        {"y": POPULATIONS[name]}, column="y", bandwidth=["auto", "woodruff"], workers=1, **options
    ).to_dicts()
    return zip(rows[::2], rows[1::2], strict=True)


def assert_covers(row):
    assert row["percentile_two_tail_pct"] < 5 + Z * np.sqrt(5 * 95 / row["samples"])


@pytest.mark.parametrize("name", list(POPULATIONS)[:3])
def test_it_is_steadier_than_woodruff(name):
    for ours, woodruff in compared(name):
        assert ours["rrmse_pct"] < woodruff["rrmse_pct"]
        assert_covers(ours)


@pytest.mark.parametrize("name", ["rounded", "spiked"])
def test_it_covers_heaped_values(name):
    for ours, _ in compared(name, p=[0.4, 0.6]):
        assert_covers(ours)


def test_strata_of_two_units():
    for ours, _ in compared("left-skewed and negative", sample_size=100, strata=50):
        assert abs(ours["bias_pct"]) < 15 + 2 * ours["bias_pct_mcse"]
        assert_covers(ours)


def standard_errors(y, p):
    return sppb.quantile(sppb.Sample({"y": y}, population_size=np.inf), "y", p, rng=1, n_resamples=4000).standard_error


def test_an_outlier_does_not_move_the_medians_standard_error():
    y = np.sort(NOISE[:300])
    assert standard_errors(np.append(y[:-1], 1e12), 0.5) == pytest.approx(standard_errors(y, 0.5), rel=0.05)


def test_each_of_several_far_clusters_gets_its_own_spread():
    regular = special.ndtri((np.arange(1000) + 0.5) / 1000)
    y, p = np.concatenate([regular, 1e6 + 1e3 * regular, 1e9 + 1e-2 * regular]), np.array([1, 3, 5]) / 6
    expected = np.sqrt(p * (1 - p) / 3000) * 3 / stats.norm.pdf(0) * [1, 1e3, 1e-2]
    assert standard_errors(y, p) == pytest.approx(expected, rel=0.25)


def test_a_quantile_among_certainty_units_has_no_error():
    y = POPULATIONS["skewed"][:500]
    sample = sppb.Sample({"y": y, "w": np.where(y > 3, 1, 50)}, weights="w", strata="w")
    assert sppb.quantile(sample, "y", 0.9995, rng=1).standard_error == 0


def test_it_says_what_it_did():
    found = sppb.quantile(sppb.Sample({"y": POPULATIONS["rounded"][:400]}, population_size=10_000), "y", rng=1)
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
    weights = np.exp(NOISE)
    expected = special.ndtri((weights.cumsum() - weights / 2) / weights.sum())
    assert scores_of_ranks(read_only(weights)) == pytest.approx(expected, abs=1e-4)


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
