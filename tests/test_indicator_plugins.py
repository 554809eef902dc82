"""An outsider's indicator works wherever a built-in one does, and the kit catches a wrong one."""

import dataclasses
import math

import numpy as np
import oracle
import pytest
from cases import FEWER, cases
from helpers import INDICATORS, ROOT, households, schools
from hypothesis import given

import sppb
import sppb.testing


def mean_square(values, weights):
    return np.average(values**2, weights=weights)


def influence(values, weights):
    return (values**2 - mean_square(values, weights)) / weights.sum()


SQUARE = sppb.Indicator("square", mean_square, influence=influence, bounds=(0, math.inf))


@FEWER
@given(cases(columns=(["y"],)))
def test_a_plugin_equals_the_built_in_mean_of_a_derived_column(case):
    case = case._replace(bandwidth="auto")
    squared = case._replace(rows=[row | {"q": row["y"] and row["y"] ** 2} for row in case.rows], columns=["q"])
    ours, known = case.run(sppb.indicator, SQUARE), squared.run(sppb.indicator, "mean")
    assert ours.standard_error == pytest.approx(known.standard_error, nan_ok=True, abs=1e-9)
    assert ours.method == known.method


def test_the_templates_index_against_the_oracle():
    rows = sppb.read(ROOT / "examples" / "households.csv").drop_nulls("income").to_dicts()
    rows = [row | {"w": row["weight"]} for row in rows if row["income"] > 0][:200]
    table = {key: [row[key] for row in rows] for key in rows[0]}
    result = sppb.indicator(sppb.Sample(table, weights="w", clusters="village"), "income", "theil-l")

    def figure(weights):
        total, pairs = sum(weights), list(zip(table["income"], weights, strict=True))
        return math.log(sum(y * w for y, w in pairs) / total) - sum(math.log(y) * w for y, w in pairs) / total

    assert result.estimate == pytest.approx(figure(table["w"]))
    assert result.mse == pytest.approx(oracle.variance_by_weights(figure, table["w"], table["village"]), rel=1e-5)


def test_without_an_influence_function_it_is_resampled():
    plain, linear = dataclasses.replace(SQUARE, influence=None), sppb.indicator(schools(), "api00", SQUARE)
    result = sppb.indicator(schools(), "api00", plain, rng=1)
    assert (linear.method, result.method) == ("linearised", "bootstrap")
    assert result.standard_error == pytest.approx(linear.standard_error, rel=4 / math.sqrt(2 * 1000))


def test_on_the_command_line_and_in_a_study(run):
    ran = run("indicator", ROOT / "examples" / "schools.csv", "-c enroll --weights pw --name theil-l --format json")
    assert [(row["statistic"], row["method"]) for row in ran.rows] == [("theil-l", "linearised")]
    options = {"population_size": 400, "bandwidth": "auto", "samples": 3, "truth_samples": 20, "rng": 1}
    rows = sppb.study("lognormal", indicator=["theil-l", SQUARE], **options).to_dicts()
    assert [(row["statistic"], row["true_mse"] > 0) for row in rows] == [("theil-l", True), ("square", True)]


@pytest.mark.parametrize("name", [*INDICATORS, "theil-l", "p80/p20", "share-p0-p40"])
def test_the_kit_passes_what_ships(name):
    assert sppb.testing.check_indicator(name) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"influence": lambda values, weights: values**2 / weights.sum()}, "the figure's derivative"),
        ({"influence": lambda values, weights: influence(values, weights) * weights.sum()}, "Divide it by the sum"),
        ({"influence": lambda values, weights: influence(values, weights) * 1.01}, "the figure's derivative"),
        ({"influence": lambda values, weights: values[1:]}, "one number for each row"),
        ({"function": lambda values, weights: np.mean(values**2)}, "Use the weights"),
        ({"function": lambda values, weights: math.nan}, "no finite figure"),
        ({"bounds": (0, 1)}, "outside its `bounds`"),
    ],
)
def test_the_kit_catches_a_wrong_one(change, message):
    with pytest.raises(AssertionError, match=message):
        sppb.testing.check_indicator(dataclasses.replace(SQUARE, **change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"function": lambda values, weights: 1 / 0}, "ZeroDivisionError"),
        ({"function": lambda values, weights: values}, "one number"),
        ({"influence": lambda values, weights: values * np.nan}, "no finite `influence`"),
    ],
)
def test_a_fault_at_run_time_names_the_plugin(change, message):
    with pytest.raises(sppb.PluginError, match=f"'square'.*{message}"):
        sppb.indicator(households(), "income", dataclasses.replace(SQUARE, **change))
