"""`rule="smooth"`, and the intervals of inequality on long tails. The twin checks their formulas."""

import math

import numpy as np
import pytest
from cases import cases
from helpers import HOUSEHOLDS, Z, households
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sppb

LEVELS = [0, 0.1, 0.3, 0.31, 0.32, 0.5, 0.51, 0.9, 1]


def stacked(y):
    """Each row of `y` is a sample, as a stratum of its own."""
    table = {"y": y.ravel(), "sample": np.arange(y.size) // y.shape[1]}
    return sppb.Sample(table, strata="sample", population_size=math.inf)


@given(cases(), st.randoms(), st.sampled_from(["plain", "periods", "imputations"]))
def test_estimates_rise_and_keep_within_the_values_and_the_raw_interval(case, random, kind):
    case = case._replace(bandwidth="auto", rows=[row | {"year": row["id"] // 8 % 2} for row in case.rows])
    if kind == "periods" and "calibrate_to" not in case.design:
        case = case._replace(design=case.design | {"period": "year"})
    elif kind == "imputations":
        case = case._replace(design=case.design | {"imputations": {"v": ["y", "z"]}}, columns=["v"])
    shuffled = case._replace(rows=random.sample(case.rows, len(case.rows)))
    raw, (smooth, again) = (
        case.run(sppb.quantile, LEVELS),
        (one.run(sppb.quantile, LEVELS, rule="smooth") for one in (case, shuffled)),
    )
    estimates = smooth.estimate.reshape(-1, len(LEVELS))
    assert not (np.diff(estimates) < -1e-9).any()
    assert estimates[:, [0, -1]] == pytest.approx(raw.estimate.reshape(-1, len(LEVELS))[:, [0, -1]], nan_ok=True)
    assert (np.isnan(smooth.standard_error) == np.isnan(raw.standard_error)).all()
    assert again.estimate == pytest.approx(smooth.estimate, nan_ok=True)
    assert again.standard_error == pytest.approx(smooth.standard_error, nan_ok=True)
    if kind != "imputations":
        assert smooth.low == pytest.approx(np.minimum(raw.low, smooth.estimate), nan_ok=True)
        assert smooth.high == pytest.approx(np.maximum(raw.high, smooth.estimate), nan_ok=True)


@pytest.mark.parametrize(("n", "population"), [(25, stats.lognorm(0.8)), (100, stats.norm())])
def test_the_error_is_a_tenth_less_and_is_estimated_within_a_tenth(n, population):
    levels, sample = [0.25, 0.5, 0.75], stacked(population.rvs((4000, n), random_state=1))
    raw, smooth = (sppb.quantile(sample, "y", levels, by="sample", rule=rule) for rule in ("hf2", "smooth"))
    scale = np.diff(population.ppf(np.add.outer(levels, [-0.01, 0.01]))).ravel()
    of_raw, squares = (
        (((one.estimate.reshape(-1, 3) - population.ppf(levels)) / scale) ** 2).sum(1) for one in (raw, smooth)
    )
    own = (smooth.mse.reshape(-1, 3) / scale**2).sum(axis=1)
    for excess in (squares - 0.9 * of_raw, own - 1.1 * squares, 0.9 * squares - own):
        assert excess.mean() < Z * stats.sem(excess)


def test_a_contrast_allows_for_the_levels_that_two_estimates_share():
    sample = stacked(np.random.default_rng(1).normal(size=(4000, 100)))
    found = sppb.indicator(sample, "y", "iqr", by="sample", rule="smooth")
    excess = found.mse - (found.estimate - 2 * stats.norm.ppf(0.75)) ** 2
    assert abs(excess.mean()) < Z * stats.sem(excess)


def test_a_census_a_spike_and_values_below_a_limit_keep_the_raw_estimate():
    y = np.random.default_rng(1).lognormal(size=200)
    for sample, p in [
        (sppb.Sample({"y": y}, population_size=200), 0.4),
        (sppb.Sample({"y": np.where(abs(y - 1) < 0.2, 1, y)}, population_size=1e6), 0.52),
        (sppb.Sample({"y": y}, population_size=1e6, detection_limits={"y": 0.5}), 0.3),
    ]:
        raw, smooth = (sppb.quantile(sample, "y", p, rule=rule) for rule in ("hf2", "smooth"))
        assert (smooth.estimate, smooth.standard_error) == (raw.estimate, raw.standard_error)


def test_percentiles_among_indicators_are_smoothed_and_poverty_is_not():
    sample, names = households(), ["median", "poverty-threshold", "poverty-rate", "median-of-poor"]
    raw, smooth = (sppb.indicator(sample, "income", names, rule=rule) for rule in ("hf2", "smooth"))
    assert smooth.estimate[0] == sppb.quantile(sample, "income", rule="smooth").estimate != raw.estimate[0]
    assert smooth.estimate[1:].tolist() == raw.estimate[1:].tolist()
    assert "Quantiles were smoothed" in smooth.methodology


def test_the_estimate_is_the_same_under_replicate_weights():
    sample = households()
    table = sppb.read(HOUSEHOLDS)
    weights = {
        f"r{k}": table["weight"].to_numpy() * (0.5 + (table["village"].rank("dense").to_numpy() * k % 7 < 3))
        for k in range(1, 7)
    }
    replicated = sppb.Sample(
        table.with_columns(**weights), weights="weight", replicates=sppb.ReplicateWeights(list(weights), "fay", rho=0.5)
    )
    first, second = (sppb.quantile(one, "income", "quartiles", rule="smooth").estimate for one in (sample, replicated))
    assert first == pytest.approx(second)


@pytest.mark.parametrize("method", [{"method": "bootstrap"}, {"bandwidth": "woodruff"}])
def test_other_methods_are_refused(method):
    with pytest.raises(sppb.InputError, match="rests on the default method"):
        sppb.quantile(households(), "income", rule="smooth", **method)


@pytest.mark.parametrize("name", ["gini", "share-p90-p100"])
def test_intervals_of_inequality_hold_in_small_skewed_samples(name):
    truth = 2 * stats.norm.cdf(0.5**0.5) - 1 if name == "gini" else stats.norm.cdf(1 - stats.norm.ppf(0.9))
    found = sppb.indicator(stacked(np.random.default_rng(1).lognormal(size=(4000, 100))), "y", name, by="sample")
    assert np.mean((truth < found.low) | (truth > found.high)) < 0.06 + Z * math.sqrt(0.06 * 0.94 / 4000)
