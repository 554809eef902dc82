"""Tests of equality, pairwise intervals, changes and bands, against the laws that are known for them."""

import math
from statistics import NormalDist

import numpy as np
import oracle
import pytest
from helpers import HOUSEHOLDS, Z, households, mean, read_csv
from scipy import stats

import sppb
from sppb.results.comparing.joint import DRAWS, LargestError

TABLE = read_csv(HOUSEHOLDS)
QUICK = {"n_resamples": 200, "rng": 1}
NOISE = Z * math.sqrt(0.05 * 0.95 / DRAWS)  # Of a simultaneous level.


def jackknifed(y, group, cluster, stratum):
    """The means of some groups, on the weights of a stratified jackknife."""
    columns, scales = {}, []
    for left_out in np.unique(cluster):
        beside = stratum == stratum[cluster == left_out][0]
        count = len(np.unique(cluster[beside]))
        columns[f"r{left_out:03}"] = np.where(beside, count / (count - 1), 1.0) * (cluster != left_out)
        scales.append((count - 1) / count)
    replicates = sppb.ReplicateWeights("r*", "jkn", scales=scales)
    sample = sppb.Sample({"y": y, "g": group, "w": np.ones(len(y)), **columns}, weights="w", replicates=replicates)
    return sppb.bootstrap(sample, "y", mean, by="g")


def test_groups_in_every_cluster_give_hotellings_test(rng):
    y = rng.normal(size=(12, 4)) + rng.normal(size=(12, 1)) + [0, 0.5, 0, 1]
    found = jackknifed(y.ravel(), np.tile(range(4), 12), np.repeat(range(12), 4), np.zeros(48)).test_equality()
    f, *degrees = map(float, oracle.adjusted_wald(y.mean(axis=0), np.cov(y.T) / 12, 11))
    assert [found.f, found.df_numerator, found.df_denominator] == pytest.approx([f, 3, 9])
    assert found.p_value == pytest.approx(stats.f.sf(f, *degrees))
    assert isinstance(found.p_value, float)


def test_two_strata_give_welchs_test(rng):
    a, b = rng.normal(0, 3, 6), rng.normal(1, 1, 15)
    group = np.repeat([0, 1], [6, 15])
    result, welch = jackknifed(np.append(a, b), group, np.arange(21), group), stats.ttest_ind(a, b, equal_var=False)
    test, pair = result.test_equality(), result.pairwise().to_dicts()[0]
    assert [test.p_value, pair["p_value"]] == pytest.approx([welch.pvalue] * 2)
    assert [test.df_denominator, pair["df"]] == pytest.approx([welch.df] * 2)
    assert (pair["low"], pair["high"]) == pytest.approx(welch.confidence_interval())


def test_the_degrees_of_freedom_follow_the_clusters():
    crossing = sppb.bootstrap(households(half=np.arange(796) % 2), "income", mean, by="half", **QUICK)
    assert crossing.test_equality().df_denominator == pytest.approx(76 - 6)
    apart = sppb.bootstrap(households(), "income", mean, by="region", where="region in (Coast, Lakes)", **QUICK)
    variances, df = apart.mse[[1, 4]], np.array([16 - 1, 12 - 1])
    assert apart.test_equality().df_denominator == pytest.approx(variances.sum() ** 2 / (variances**2 / df).sum())


def test_too_few_clusters_for_an_f(rng):
    y = rng.normal(size=(4, 6)) + np.array([0, 0, 0, 0, 0, 50])
    result = jackknifed(y.ravel(), np.tile(range(6), 4), np.repeat(range(4), 6), np.zeros(24))
    assert result.test_equality().method == "largest difference"
    assert result.test_equality().p_value == min(row["p_value"] for row in result.pairwise().to_dicts()) < 0.01


def test_hundreds_of_domains_in_few_clusters(rng):
    y = rng.normal(size=(4, 300))
    result = jackknifed(y.ravel(), np.tile(range(300), 4), np.repeat(range(4), 300), np.zeros(1200))
    first, second = np.triu_indices(300, 1)
    least = stats.ttest_rel(y[:, first], y[:, second]).pvalue.min()
    assert result.test_equality().p_value == pytest.approx(1 - (1 - least) ** len(first))


def test_a_test_says_when_missing_labels_make_a_domain():
    result = sppb.quantile(households(g=[None, "a"] * 398), "income", by="g", **QUICK)
    assert "label is missing count as a domain" in str(result.test_equality())


@pytest.mark.parametrize("count", [3, 8])
def test_the_largest_difference_of_independent_errors_is_tukeys(count):
    largest = LargestError(np.eye(count), np.triu_indices(count, 1))
    z = NormalDist().inv_cdf((1 + largest.level_of_each(0.95)) / 2)
    assert stats.studentized_range.cdf(z * math.sqrt(2), count, math.inf) == pytest.approx(0.95, abs=NOISE)
    assert largest.adjusted(1 - largest.level_of_each(0.95)) == pytest.approx(0.05, abs=2 / DRAWS)


def test_errors_that_are_the_same_count_once():
    assert LargestError(np.ones((5, 5))).level_of_each(0.95) == pytest.approx(0.95, abs=NOISE)
    assert LargestError(np.eye(5)).level_of_each(0.95) ** 5 == pytest.approx(0.95, abs=NOISE)


def test_an_interval_leaves_out_0_just_where_the_p_value_is_small():
    result = sppb.quantile(households(), "income", [0.25, 0.5], by="region", **QUICK)
    rows = result.pairwise().to_dicts()
    assert len(rows) == 30
    assert {(row["p_value"] < 0.05, row["low"] * row["high"] > 0) for row in rows} == {(True, True), (False, False)}
    assert rows[0]["standard_error"] == pytest.approx(
        result.difference("Capital", "Coast").standard_error[0], rel=1e-12
    )


def test_comparing_one_column_within_the_other():
    result = sppb.quantile(households(), "income", by=["region", "tenure"], **QUICK)
    assert [row["region"] for row in result.test_equality("tenure").to_dicts()] == sorted(set(TABLE["region"]))
    assert {row["tenure"] for row in result.pairwise("tenure").to_dicts()} == {"owner - tenant"}
    assert result.test_equality().n_domains == 12
    with pytest.raises(sppb.InputError, match="tenure"):
        result.pairwise("tenur")
    with pytest.raises(sppb.InputError, match="no domains"):
        sppb.quantile(households(), "income", **QUICK).test_equality()


def test_a_change_is_independent_even_under_one_seed():
    result = sppb.quantile(households(), "income", [0.25, 0.5], **QUICK)
    change = sppb.change(result, result)
    assert change.estimate.tolist() == [0, 0]
    assert change.covariance() == pytest.approx(2 * result.covariance())
    means = sppb.bootstrap(households(), "income", mean, **QUICK)
    assert sppb.change(means, means).high == pytest.approx(stats.t.ppf(0.975, 140) * math.sqrt(2 * means.mse))


def test_a_change_matches_rows_by_name():
    later = sppb.quantile(households(), "income", [0.25, 0.5], by="region", **QUICK)
    renamed = households(old=TABLE["income"] - 100, region=np.char.replace(TABLE["region"], "Capital", "Zone"))
    change = sppb.change(later, sppb.quantile(renamed, "old", [0.5, 0.25], by="region", n_resamples=50))
    assert change.estimate[2:12].tolist() == [100] * 10
    assert (change.reason[0], change.reason[-1]) == tuple(
        f"the {s} result has no such row" for s in ("earlier", "later")
    )
    assert change.test_equality().p_value == pytest.approx([1, 1])
    for other, message in [
        (sppb.quantile(households(), "income", **QUICK), "same `by=`"),
        (sppb.quantile(households(), "income", 0.9, by="region", **QUICK), "no row in common"),
        (sppb.quantile(households(), "income", by="region", confidence_level=0.9, **QUICK), "confidence_level"),
        (3.0, "between two results"),
    ]:
        with pytest.raises(sppb.InputError, match=message):
            sppb.change(later, other)


@pytest.mark.parametrize("bandwidth", ["auto", "none", "woodruff"])
def test_a_band_rises_and_is_wider_than_the_intervals(bandwidth):
    options = {"by": "tenure", "bandwidth": bandwidth, **QUICK}
    curve = sppb.quantile_curve(households(), "income", **options)
    points = sppb.quantile(households(), "income", np.arange(5, 96) / 100, **options)
    np.testing.assert_array_equal([curve.estimate, curve.standard_error], [points.estimate, points.standard_error])
    assert (np.diff(np.reshape([curve.low, curve.high], (4, 91))) >= 0).all()
    assert ((curve.low <= curve.estimate) & (curve.estimate <= curve.high)).all()
    # Between no allowance for the 91 levels, and Bonferroni's.
    assert 1.2 < np.median((curve.high - curve.low) / (points.high - points.low)) < stats.t.isf(0.025 / 91, 60) / 2


def test_a_band_holds_for_the_brownian_bridge(rng):
    """In a large simple random sample, the errors of the quantiles are correlated as such a bridge is."""
    p = np.array([0.1, 0.3, 0.4, 0.5, 0.9])
    sample, options = sppb.Sample({"y": rng.normal(size=20_000)}, population_size=1e9), {"interval": "normal", "rng": 1}
    curve, points = (function(sample, "y", p, **options) for function in (sppb.quantile_curve, sppb.quantile))
    reach = stats.norm.isf(0.025) * (curve.high - curve.low) / (points.high - points.low)
    odds = np.sqrt(p / (1 - p))
    bridge = stats.multivariate_normal(cov=np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds), seed=0)
    assert bridge.cdf(reach, lower_limit=-reach) == pytest.approx(0.95, abs=NOISE)
