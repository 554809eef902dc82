"""Selectors that are one compiled function, and searches with a compiled risk."""

import dataclasses
import pickle

import numba
import numpy as np
import pytest
from helpers import mean, schools
from scipy import stats

import sppb
from sppb.selectors import GridSearch

FEW = {"n_resamples": 12, "rng": 1}
GAUSSIAN = 1 / (2 * np.sqrt(np.pi))


def of_all_four(values, weights, p, roughness):
    return values[0] + weights[-1] + 10 * p + roughness


@pytest.mark.parametrize(
    "form", [lambda function: function, numba.njit, numba.njit("float32(float64[:], float64[:], float64, float64)")]
)
def test_a_function_gets_the_values_weights_level_and_roughness(form):
    sample = sppb.Sample({"y": [5, 3, 9, 4], "w": [10, 20, 30, 40]}, weights="w")
    selector = sppb.Selector("mine", bandwidth=form(of_all_four))
    found = sppb.quantile(sample, "y", [0.3, 0.6], bandwidth=selector, kernel="uniform", **FEW)
    assert found.bandwidth == pytest.approx(np.array([36, 39]) + 12**-0.5)
    assert sppb.bootstrap(sample, "y", mean, bandwidth=selector, **FEW).bandwidth == pytest.approx(38 + GAUSSIAN)
    sparing = dataclasses.replace(selector, only_quantiles=True)
    assert sppb.bootstrap(sample, "y", mean, bandwidth=sparing, **FEW).bandwidth == 0


def test_a_function_cannot_change_the_sample():
    def overwriting(values, weights, p, roughness):
        values[0], weights[0] = 1e9, 1e9
        return 20

    ours, fixed = (
        sppb.quantile(schools(), "api00", bandwidth=bandwidth, **FEW)
        for bandwidth in (sppb.Selector("mine", bandwidth=overwriting), 20.0)
    )
    assert np.array_equal(ours.errors, fixed.errors)


@pytest.mark.parametrize("p", [1e-9, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("name", ["auto", "plugin"])
def test_the_built_in_functions_are_their_formulas(name, p, rng):
    y, weights = np.sort(rng.lognormal(0, 1, 200)), rng.uniform(1, 30, 200)
    sigma = np.sqrt(np.cov(y, aweights=weights))
    lower, upper, quantile = np.quantile(y, [0.25, 0.75, p], weights=weights, method="inverted_cdf")
    z = (quantile - np.average(y, weights=weights)) / sigma
    if name == "auto":
        sigma, z = min(sigma, (upper - lower) / 1.349), stats.norm.ppf(p)
    expected = sigma * (GAUSSIAN / stats.norm.pdf(z) * (weights @ weights) / weights.sum() ** 2) ** 0.2
    assert sppb.registry.resolve(sppb.Selector, name).bandwidth(y, weights, p, GAUSSIAN) == pytest.approx(
        expected, 1e-12
    )


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({}, "has no function. Give it either"),
        ({"select": len, "bandwidth": of_all_four}, "has bandwidth and select. Give it either"),
        ({"bandwidth": 0.5}, "takes a function as `bandwidth=`"),
        ({"select": numba.njit(of_all_four)}, "has a compiled `select=`.*give it as `bandwidth=`"),
    ],
)
def test_a_selector_has_one_kind_of_function(functions, message):
    with pytest.raises(sppb.InputError, match=f"'mine' {message}"):
        sppb.Selector("mine", **functions)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda values, weights, p, roughness: stats.iqr(values), r"Numba can compile as bandwidth\(values"),
        (lambda problem: 1.0, r"Numba can compile as bandwidth\(values.*too many"),
        (lambda values, weights, p, roughness: values, r"Numba can compile as bandwidth\(values"),
        (lambda values, weights, p, roughness: -p, "finite bandwidth of 0 or more, not -0.5"),
        (lambda values, weights, p, roughness: np.nan, "finite bandwidth of 0 or more, not nan"),
        (lambda values, weights, p, roughness: 1 / (p - 0.5), "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_function_is_named(function, message):
    with pytest.raises(sppb.PluginError, match=f"selector 'mine'.*{message}"):
        sppb.quantile(schools(), "api00", bandwidth=sppb.Selector("mine", bandwidth=function), **FEW)


def squared_gap(outcomes, target):
    return ((outcomes - target) ** 2).mean()


def test_a_search_with_the_papers_risk_is_the_double_bootstrap():
    search = GridSearch("mine", squared_gap).with_grid([10, 50, 200], 5)
    ours, theirs = (
        sppb.quantile(schools(), "api00", bandwidth=one, **FEW)
        for one in (search, sppb.DoubleBootstrap([10, 50, 200], 5))
    )
    assert ours.diagnostics["risk"] == pytest.approx(theirs.diagnostics["risk"])
    assert np.array_equal(ours.errors, theirs.errors)
    assert search != GridSearch("mine", len, grid=[10, 50, 200], n_inner=5)


@pytest.mark.parametrize("kind", [sppb.DoubleBootstrap, sppb.Coverage])
def test_a_built_in_search_equals_its_copies(kind):
    assert kind([1, 2], 3) == pickle.loads(pickle.dumps(kind([1, 2], 3))) == kind().with_grid([1, 2], 3) != kind()


@pytest.mark.parametrize(
    ("risk", "message"),
    [(lambda outcomes: 1.0, r"compile as risk\(outcomes"), (lambda outcomes, target: np.nan, "only NaN")],
)
def test_a_faulty_risk_is_named(risk, message):
    with pytest.raises(sppb.PluginError, match=f"selector 'mine'.*{message}"):
        sppb.quantile(schools(), "api00", bandwidth=GridSearch("mine", risk, grid=[10, 50], n_inner=3), **FEW)
