"""Indicators, contrasts and statistics of the user's own, on cases with a known answer."""

import numpy as np
import pytest
from helpers import SCHOOLS, Z, assert_same_mean, mean, schools

import sppb


def test_poverty_rates_of_the_schools():
    result = sppb.indicator(schools(), "enroll", "poverty-rate", by="awards", n_resamples=20)
    assert result.estimate == pytest.approx([0.119096, 0.139197], abs=1e-6)


def test_poverty_rates_of_two_columns_are_paired_by_row(rng):
    """Independent columns have uncorrelated errors. Paired by rank, they would have nearly the same ones."""
    data = {"a": rng.lognormal(0, 1, 600), "b": rng.lognormal(0, 1, 600)}
    data["again"] = 3 * data["a"]
    sample = sppb.Sample(data, population_size=10**5)
    result = sppb.indicator(sample, list(data), "poverty-rate", bandwidth="none", rng=1)
    assert abs(np.corrcoef(result.errors)[0, 1]) < Z * np.sqrt(1 / 600 + 1 / 1000)
    assert result.difference("a", "again").standard_error == 0


@pytest.mark.parametrize(
    ("name", "option", "line", "expected"),
    [
        ("poverty-threshold", None, "domain", [30.3, 60.6]),
        ("poverty-threshold", "sample", "sample", [40.5, 40.5]),
        ("poverty-rate", None, "sample", [0.4, 0.2]),
        ("poverty-rate", "domain", "domain", [0.3, 0.3]),
    ],
)
def test_the_poverty_line_is_chosen_and_stated(name, option, line, expected):
    y = np.arange(1.0, 101)
    sample = sppb.Sample({"y": np.r_[y, 2 * y], "g": np.repeat(["a", "b"], 100)}, population_size=5000)
    result = sppb.indicator(sample, "y", name, by="g", poverty_line=option, n_resamples=20)
    assert result.estimate == pytest.approx(expected)
    assert [row["poverty_line"] for row in result.to_dicts()] == [line, line]
    thresholds = [40.5, 40.5] if line == "sample" else [30.3, 60.6]
    assert [row["threshold"] for row in result.to_dicts()] == pytest.approx(thresholds)
    assert {"sample": "60% of the whole sample's", "domain": "60% of each domain's"}[line] in repr(result)


def test_the_poverty_line_on_the_command_line(run):
    command = "--column enroll --name poverty-rate --by awards --strata stype --population-size fpc --format json"
    rows = run("indicator", SCHOOLS, command, "--poverty-line domain --n-resamples 20").rows
    result = sppb.indicator(schools(), "enroll", "poverty-rate", by="awards", poverty_line="domain", n_resamples=2)
    assert [(row["estimate"], row["poverty_line"]) for row in rows] == [(e, "domain") for e in result.estimate]
    command = command.replace("poverty-rate", "gini")
    assert "no poverty line" in run("indicator", SCHOOLS, command, "--poverty-line domain").err


@pytest.mark.parametrize("statistic", [lambda y, w: mean(y == 0, w), lambda y, w: mean(y <= 0, w)])
def test_a_share_at_a_tie_is_not_smoothed(rng, statistic):
    y = np.maximum(rng.integers(-2, 100, 400), 0).astype(float)
    result = sppb.bootstrap(sppb.Sample({"y": y}, population_size=6000), "y", statistic, rng=1, n_resamples=2000)
    assert result.bandwidth == 0
    assert_same_mean(result.errors**2, (1 - 400 / 6000) * np.var(y == 0, ddof=1) / 400)


@pytest.mark.parametrize(
    ("name", "shift", "message"),
    [
        ("gini", 0.5, "negative, so the Gini coefficient can exceed 1"),
        ("gini", 9, "negative, so the Gini coefficient"),
        ("quintile-share-ratio", 0.15, "negative and cancel"),
        ("p90/p10", 0.5, "negative.*use their difference"),
        ("poverty-rate", 9, "median is negative"),
    ],
)
def test_negative_values_get_a_warning(name, shift, message):
    wealth = np.exp(np.linspace(-3, 3, 300))
    sample = sppb.Sample({"net": wealth - shift, "gross": wealth}, population_size=9000)
    with pytest.warns(sppb.UnreliableWarning, match=message):
        result = sppb.indicator(sample, ["net", "gross"], name, n_resamples=50, rng=1)
    assert result.warning[1] is None


def test_a_ratio_of_negative_quantiles_gets_a_warning():
    result = sppb.quantile(sppb.Sample({"y": np.arange(-100.0, 200)}, population_size=9000), "y", [0.1, 0.9], rng=1)
    with pytest.warns(sppb.UnreliableWarning, match="use their difference"):
        result.ratio(0.9, 0.1)


def test_the_minimum_and_the_maximum_have_no_standard_error():
    result, median = (sppb.quantile(schools(), "api00", p, rng=1) for p in ([1, 0.5, 0], 0.5))
    assert result.estimate.tolist() == [893, 668, 398]
    assert result.standard_error[1] == median.standard_error
    assert np.isnan([result.standard_error[::2], result.low[::2], result.high[::2]]).all()
    assert "minimum or maximum" in result.reason[0]
    span = result.difference(1, 0)
    assert (span.estimate, span.reason) == (893 - 398, result.reason[0])


def test_a_domain_column_named_p_is_not_taken_for_the_level():
    sample = sppb.Sample({"y": np.arange(40.0), "p": np.arange(40) % 2}, population_size=900)
    assert sppb.quantile(sample, "y", [0.25, 0.75], by="p").difference({"by_p": 1}, {"by_p": 0}).estimate.tolist() == [
        1,
        1,
    ]
