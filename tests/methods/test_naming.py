"""A result says which method ran, and each method heeds the options that it says it does."""

import json
import math
import pickle
import tracemalloc

import numpy as np
import openpyxl
import pytest
from cases import FEWER, cases, with_flags
from helpers import ROOT, households, mean, schools
from hypothesis import given
from hypothesis import strategies as st

import sppb


def pupils():
    replicates = sppb.ReplicateWeights("rep*", "jk1")
    table = sppb.read(ROOT / "examples" / "pupils.csv")
    return sppb.Sample(table, weights="weight", replicates=replicates, imputations={"score": "score*"})


def test_the_default_claims_no_resample():
    result = sppb.quantile(schools(), "api00")
    assert (result.method, result.notes) == ("linearised", ())
    assert "Method: linearised, 95% interval\n" in str(result)
    assert "no resampling" in result.methodology
    assert "percentile" not in result.methodology


def test_an_option_without_effect_is_accepted_and_named():
    plain = sppb.quantile(schools(), "api00")
    other = sppb.quantile(schools(), "api00", n_resamples=2, rng=5, target="variance", method="linearised", bandwidth=9)
    assert other.to_dicts() == plain.to_dicts()
    assert other.notes == ("No effect on the linearised method: bandwidth, n_resamples, target, rng (the seed)",)
    drawn = sppb.quantile(schools(), "api00", n_resamples=50, rng=5, exact=True)
    assert (drawn.method, drawn.notes) == ("linearised", ())
    assert "totals from 50 resamples, 95% interval, seed 5" in str(drawn)


@pytest.mark.parametrize("change", [{"rng": 2}, {"n_resamples": 300}, {"kernel": "uniform"}, {"target": "variance"}])
def test_the_bootstrap_heeds_its_options(change):
    options = {"method": "bootstrap", "rng": 1, "n_resamples": 200}
    first, second = (sppb.quantile(schools(), "api00", **options | more) for more in ({}, change))
    assert (second.method, second.notes) == ("bootstrap", ())
    assert first.standard_error != second.standard_error
    assert first.bandwidth > 0


def test_the_bootstraps_interval_is_made_of_percentiles():
    result = sppb.quantile(schools(), "enroll", 0.9, method="bootstrap", rng=1, n_resamples=999, small_sample=False)
    ascending = np.sort(result.errors)
    assert [result.low, result.high] == pytest.approx(result.estimate + ascending[[24, 974]])
    assert "bootstrap, bandwidth auto, gaussian kernel, 999 resamples, 95% percentile interval, seed 1" in str(result)
    assert all(words in result.methodology for words in ("Algorithm 1", "McNealis", "999 resamples", "seed was 1"))


def test_the_two_methods_agree_on_average(rng):
    ratios = []
    for _ in range(40):
        sample = sppb.Sample({"y": rng.lognormal(0, 0.7, 400)}, population_size=8000)
        linear, drawn = (
            sppb.quantile(sample, "y", [0.25, 0.5, 0.75], method=method, rng=rng, n_resamples=300).standard_error
            for method in ("linearised", "bootstrap")
        )
        ratios.append(np.mean(drawn / linear))
    assert abs(np.mean(ratios) - 1) < 0.05 + 3 * np.std(ratios) / math.sqrt(len(ratios))


@pytest.mark.parametrize(
    ("sample", "column", "options", "method"),
    [
        (schools, "api00", {"bandwidth": "plugin"}, "bootstrap"),
        (schools, "api00", {"transform": False}, "bootstrap"),
        (schools, "api00", {"bandwidth": "woodruff-r"}, "woodruff"),
        (schools, "api00", {"method": "woodruff"}, "woodruff"),
        (pupils, "score", {}, "linearised"),
        (pupils, "score", {"bandwidth": "none"}, "direct"),
        (pupils, "score", {"method": "direct"}, "direct"),
    ],
)
def test_every_output_names_the_method(sample, column, options, method, tmp_path):
    by = "stype" if sample is schools else "sex"
    result = sppb.quantile(sample(), column, by=by, n_resamples=40, **options)
    assert {result.method, result.pairwise().method, sppb.change(result, result).method} == {method}
    for table in (result, result.wide(), result.test_equality()):
        for name in ("a.json", "a.xlsx", "a.md"):
            table.save(tmp_path / name)
        assert {row.get("result_method", row["method"]) for row in json.loads((tmp_path / "a.json").read_text())} == {
            method
        }
        assert dict(openpyxl.load_workbook(tmp_path / "a.xlsx")["About"].values)["Method"].startswith(method)
        assert f"Method: {method}" in (tmp_path / "a.md").read_text()


@pytest.mark.parametrize(
    ("sample", "column", "options", "message"),
    [
        (pupils, "score", {"method": "bootstrap"}, "hide the strata"),
        (schools, "api00", {"method": "direct"}, "needs replicate weights"),
        (schools, "api00", {"method": "bootstrap", "bandwidth": "woodruff"}, "Leave out one"),
        (schools, "api00", {"method": "linearized"}, "linearised"),
    ],
)
def test_a_method_that_cannot_run(sample, column, options, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.quantile(sample(), column, **options)


def test_a_statistic_of_ones_own_is_said_to_be_resampled():
    result = sppb.bootstrap(schools(), "api00", mean, n_resamples=20, rng=1)
    assert "Method: bootstrap, no smoothing, 20 resamples" in str(result)


@FEWER
@given(cases(columns=(["y"],)), st.sampled_from(["mean", "regression"]))
def test_a_figure_keeps_its_method_beside_one_that_is_resampled(case, imputation):
    case = with_flags(case._replace(bandwidth="auto"), imputation)
    try:
        alone, both = (case.run(sppb.indicator, names).to_dicts() for names in (["iqr"], ["iqr", "gini"]))
    except sppb.InputError:
        return
    for first, second in zip(alone, both[::2], strict=True):
        keys = ("standard_error", "low", "high")
        assert [second[key] for key in keys] == pytest.approx([first[key] for key in keys], nan_ok=True)


def test_two_methods_in_one_call_are_both_named_and_vary_together():
    spread = sppb.Indicator("spread", lambda values, weights: np.average(values, weights=weights) * 2)
    result = sppb.indicator(schools(), "enroll", ["mean", spread], n_resamples=200, rng=1)
    assert result.method == "linearised and bootstrap"
    assert [row["method"] for row in result.to_dicts()] == ["linearised", "bootstrap"]
    assert "linearised; for spread: bootstrap, no smoothing, 200 resamples" in str(result)
    assert result.covariance() == pytest.approx(np.outer(result.standard_error, result.standard_error))


def test_memory_grows_with_the_levels_and_not_with_their_square(rng):
    sample, peaks = sppb.Sample({"y": rng.normal(size=4000)}, population_size=1e6), []
    sppb.quantile(sample, "y")
    for count in (200, 800):
        tracemalloc.start()
        sppb.quantile(sample, "y", np.arange(1, count) / count, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 6 * peaks[0]


def test_replicates_that_are_made_on_request_have_the_covariance():
    result = sppb.quantile(households(), "income", np.arange(1, 80) / 80)
    assert result.errors @ result.errors.T / 1000 == pytest.approx(result.covariance())
    assert result.difference(0.5, 0.25).errors == pytest.approx(result.errors[39] - result.errors[19])
    assert pickle.loads(pickle.dumps(result)).covariance() == pytest.approx(result.covariance())


def test_a_ratio_of_totals_is_that_of_r():
    """R's survey gives this for `svyratio(~api00, ~api99)`."""
    result = sppb.ratio(schools(), "api00", "api99")
    assert (result.estimate, result.standard_error) == pytest.approx((1.0522605465, 0.00364392227), rel=1e-6)
