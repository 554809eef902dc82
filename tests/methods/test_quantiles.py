"""The default, against figures that are known exactly. validation/testbed.py measures it in full."""

import numpy as np
import pytest
from helpers import Z, assert_same_mean, schools
from repeated import POPULATIONS, assert_covers, assert_steadier, assert_unbiased, regular, simple
from scipy import stats

import sppb
from sppb.smoothing.scales import invertible_scale

NOISE = np.random.default_rng(0).standard_normal(10_000)


def test_it_is_unbiased_and_steadier_than_woodruff():
    found = simple("skewed", [0.5, 0.75], samples=800)
    assert_unbiased(found)
    assert_steadier(found)
    assert_covers(found)


def test_it_is_steadier_than_woodruff_on_heavy_tails():
    """The MSE errs high here, by the figure in docs/validation.md."""
    found = simple("heavy-tailed", [0.5, 0.75], samples=400)
    assert_unbiased(found, or_high=0.15)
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


@pytest.mark.parametrize("edge", [0.5, 1.0, 2.0])
def test_on_a_spike_the_standard_error_is_the_spread_of_the_moves_off_it(edge):
    """The tie starts `edge` standard errors of the level below the median, and is 20 of them wide."""
    y, error = (np.arange(2500) + 0.5) / 2500, np.sqrt(0.25 / 2499)
    spike = (y > 0.5 - edge * error) & (y < 0.5 + (20 - edge) * error)
    y[spike] = y[spike].mean()
    result = sppb.quantile(sppb.Sample({"y": y}, population_size=np.inf), "y")
    slices = regular(stats.norm, 32)
    moves = np.quantile(y, 0.5 + error * slices / slices.std(), method="inverted_cdf")
    assert result.standard_error == pytest.approx(moves.std(), rel=0.01)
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


def test_a_wide_gap_between_groups_of_values_does_not_count_as_their_slope():
    def standard_errors(gap):
        y = np.concatenate([regular(stats.uniform(start), 1000) for start in (0, gap, 2 * gap)])
        return sppb.quantile(sppb.Sample({"y": y}, population_size=np.inf), "y", [1 / 6, 1 / 2, 5 / 6]).standard_error

    assert standard_errors(1e9) == pytest.approx(standard_errors(1e3), rel=0.01)


def test_a_quantile_among_certainty_units_has_no_error():
    y = np.exp(NOISE[:500])
    sample = sppb.Sample({"y": y, "w": np.where(y > 3, 1, 50)}, weights="w", strata="w", design="srswor")
    assert sppb.quantile(sample, "y", 0.9995, rng=1).standard_error == 0


def test_it_says_what_it_did():
    found = sppb.quantile(sppb.Sample({"y": np.round(5 * NOISE[:400])}, population_size=10_000), "y", rng=1)
    assert found.diagnostics["scale"] == "normal scores"
    assert found.diagnostics["tied_share"] > 0.05
    assert found.low % 1 == found.high % 1 == 0


def test_the_working_scale_makes_regular_lognormal_values_normal():
    """Regular spacings lack the noise that the fit corrects for, which is 3% here."""
    scores = regular(stats.norm, 2000)
    scale = invertible_scale(sppb.Problem(values=np.exp(scores), weights=np.ones(2000), p=0.5, kernel=None))
    moved = scale.forward(np.exp(scores), np.ones(2000))
    assert (moved - np.median(moved))[abs(scores) < 2] == pytest.approx(scores[abs(scores) < 2], rel=0.04, abs=1e-3)
    assert scale.back(moved) == pytest.approx(np.exp(scores))


def test_the_interval_holds_where_the_density_bends():
    """A tenth of the population lies thinly below the rest."""
    assert_covers(simple("bent", [0.1, 0.12], samples=800), or_more=True)


def test_a_heavy_tail_of_few_heavy_rows_gets_a_warning():
    y = np.exp(regular(stats.norm, 1000))
    results = [sppb.quantile(sppb.Sample({"y": y, "w": w}, weights="w"), "y", 0.99) for w in (9 + 0 * y, 9 + 9 * y)]
    assert [result.warning and result.warning[:12] for result in results] == [None, "fewer than 3"]


def test_whole_numbers_get_no_warning_of_a_spike():
    sample = sppb.Sample({"y": np.round(12 * regular(stats.norm, 3000))}, population_size=1e6)
    assert not any(sppb.quantile(sample, "y", np.arange(1, 10) / 10).warning)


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
