"""What weights, sizes and their gaps mean for estimates and for their variance."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import DATA, SCHOOLS, assert_same_mean, mean, read_csv

import sppb
from sppb.samples.partition import Partition
from sppb.samples.sample import survey_of


def squares(sample, statistic):
    errors = sppb.bootstrap(sample, "y", statistic, n_resamples=8000, rng=1, workers=1).errors
    return errors[~np.isnan(errors)] ** 2  # A resample of empty clusters alone is very rare.


def total_variance(totals, population=math.inf):
    """Of a weighted total, from the weighted totals of the units of a simple random sample."""
    return (1 - len(totals) / population) * len(totals) * np.var(totals, ddof=1)


@pytest.mark.parametrize("size", ["fpc", 757])
def test_a_population_size_leaves_the_weights_alone(size):
    data = sppb.read(DATA / "apiclus1.csv")
    sample = sppb.Sample(data, weights="pw", clusters="dnum", population_size=size)
    assert sample.weights.tolist() == data["pw"].to_list()
    assert sppb.bootstrap(sample, "enroll", np.dot, n_resamples=2).estimate == pytest.approx(3_404_940, abs=0.5)
    assert "weights as given" in str(sample)


@pytest.mark.parametrize("factor", [0.7, 40])
def test_a_column_of_sizes_sets_only_the_correction(rng, factor):
    data = {"y": rng.gamma(4, 1, 60), "w": rng.uniform(1.9, 2.1, 60), "N": np.full(60, 120)}
    plain, scaled = (sppb.Sample(data | {"w": k * data["w"]}, weights="w", population_size="N") for k in (1, factor))
    assert scaled.weights.tolist() == (factor * data["w"]).tolist()
    assert_same_mean(squares(scaled, np.dot), factor**2 * squares(plain, np.dot))


def test_one_number_scales_relative_weights_and_says_so():
    sample = sppb.Sample({"y": range(4), "w": [0.5, 1.5, 1, 1]}, weights="w", population_size=1000)
    assert sample.weights.tolist() == [125, 375, 250, 250]
    assert "multiplied by 250" in repr(sppb.quantile(sample, "y"))


@pytest.mark.parametrize("gap", [0.0, np.nan])
@pytest.mark.parametrize(
    ("design", "population"),
    [
        ({"clusters": "c"}, math.inf),
        ({"clusters": "c", "population_size": 40}, 40),
        ({"clusters": ["c", "e"], "population_size": [40, 3]}, 40),
    ],
)
def test_a_cluster_without_weight_stays_in_the_design(rng, design, population, gap):
    y, cluster = rng.normal(10, 1, 24), np.arange(24) // 3
    w = np.where(cluster < 2, gap, 5.0)
    sample = sppb.Sample({"y": y, "w": w, "c": cluster, "e": np.arange(24)}, weights="w", **design)
    assert (sample.n, "8 clusters" in str(sample)) == (18, True)
    assert_same_mean(squares(sample, np.dot), total_variance(np.bincount(cluster, np.nan_to_num(w) * y), population))


def test_an_empty_cluster_keeps_its_stratum_from_having_one_unit(rng):
    cluster = np.arange(24) // 3
    data = {"y": rng.normal(10, 1, 24), "w": 5.0 * (cluster > 0), "c": cluster, "s": cluster // 2}
    totals = np.bincount(cluster, data["w"] * data["y"]).reshape(4, 2)
    sample = sppb.Sample(data, weights="w", strata="s", clusters="c")
    assert_same_mean(squares(sample, np.dot), sum(map(total_variance, totals)))


def test_rows_without_weight_stay_in_a_design_that_counts_them(rng):
    data = {"y": rng.normal(10, 1, 40), "w": np.where(np.arange(40) < 10, 0, 4.0)}
    sample = sppb.Sample(data, weights="w", population_size=160)
    assert_same_mean(squares(sample, np.dot), total_variance(data["w"] * data["y"], 160))


@pytest.mark.parametrize(
    "design",
    [
        {"clusters": "c", "population_size": 15},
        {"clusters": ["c", "e"], "population_size": 15},
        {"clusters": "c", "pi": "pi"},
    ],
)
def test_a_second_stage_is_inferred_from_the_weights(rng, design):
    y = rng.normal(5, 1, (12, 10))
    data = {"y": y.ravel(), "c": np.arange(120) // 10, "e": np.arange(120), "w": [15 / 12 * 5] * 120, "pi": [0.8] * 120}
    between = (1 - 12 / 15) * np.var(y.mean(axis=1), ddof=1) / 12
    within = 12 / 15 * (1 - 1 / 5) * np.var(y, axis=1, ddof=1).mean() / 120
    sample = sppb.Sample(data, weights="w", **design)
    assert "inferred from the weights" in str(sample)
    assert_same_mean(squares(sample, mean), between + within)


@pytest.mark.parametrize(
    ("w", "rows_each", "message"),
    [(np.linspace(0.5, 1.5, 24), 4, "second stage cannot be told"), (np.full(24, 50.0), 1, "one sampled unit")],
)
def test_a_stage_that_cannot_be_inferred_gets_a_warning(w, rows_each, message):
    data = {"y": np.arange(24.0), "w": w, "c": np.arange(24) // rows_each, "N": np.full(24, 48 // rows_each)}
    with pytest.warns(sppb.UnreliableWarning, match=message):
        sppb.quantile(sppb.Sample(data, weights="w", clusters="c", population_size="N"), "y", n_resamples=20)


def test_a_subsample_weight_is_missing_outside_the_subsample():
    data = read_csv(SCHOOLS)
    data["sub"] = np.where(np.arange(200) % 2, 2 * data["pw"], np.nan)
    result = sppb.quantile(sppb.Sample(data, weights="sub", strata="stype"), "api00", rng=1)
    half = sppb.Sample({name: column[1::2] for name, column in data.items()}, weights="sub", strata="stype")
    assert result.to_dicts() == sppb.quantile(half, "api00", rng=1).to_dicts()
    assert "100 rows with a missing weight" in result.design


@pytest.mark.parametrize(
    ("divisor", "note"), [(np.mean, "a mean of 1"), (np.sum, "a sum of 1"), (np.median, "below 1")]
)
def test_weights_that_do_not_count_the_population_mean_replacement(rng, divisor, note):
    w = rng.lognormal(0, 0.5, 80)
    data = {"y": rng.normal(0, 1, 80), "w": w / divisor(w)}
    result = sppb.quantile(sppb.Sample(data, weights="w", design="systematic-pps"), "y", rng=1)
    unlimited = sppb.quantile(sppb.Sample(data, weights="w", population_size=math.inf), "y", rng=1)
    assert result.to_dicts() == unlimited.to_dicts()
    assert "with replacement" in result.design
    assert note in result.design


@pytest.mark.parametrize("frame", [dict, pl.DataFrame, pd.DataFrame])
@pytest.mark.parametrize(
    "design",
    [
        {"population_size": 1e6},
        {"weights": "by_stratum", "strata": "s"},
        {"weights": "nearly_by_stratum", "strata": "s"},
        {"weights": "w", "strata": "s", "clusters": "c"},
        {"weights": "w", "calibrate_to": {"s": {"a": 9000, "b": 8000, "c": 7000}, "x": 25_000}},
    ],
)
def test_a_large_file_in_any_order_gives_the_same_rows(frame, design):
    """Many rows are sorted in another way than the few of the Hypothesis tests."""
    rng, n = np.random.default_rng(1), 4000
    s, x = rng.integers(3, size=n), rng.integers(3, size=n)
    table = {"s": np.array(["c", "a", "b"])[s], "c": rng.integers(40, size=n), "x": x, "w": rng.integers(4, 9, n)}
    table |= {"by_stratum": 5.0 + s, "nearly_by_stratum": 5.0 + s + (np.arange(n) > n - 9)}
    table |= {"y": rng.choice([np.nan, -1, 0, 2.5], n), "z": rng.normal(size=n).round(1)}
    found = []
    for order in (np.arange(n), rng.permutation(n)):
        survey = survey_of(sppb.Sample(frame({name: column[order] for name, column in table.items()}), **design))
        columns = Partition(survey, ["y", "z"], "x", "c > 3").by_column
        found.append(
            [part.tolist() for one in columns for part in (one.ranked.rows, one.ranked.values, one.ranked.weights)]
        )
        for one in columns:
            rows = order[one.table_rows[one.ranked.rows]]
            assert np.array_equal(table[one.variable][rows], one.ranked.values)
            assert (table["x"][rows] == one.ranked.spread(one.facts.labels["x"])).all()
            assert (table["c"][rows] > 3).all()
    assert found[0] == found[1]
