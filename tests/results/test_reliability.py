"""Flags name the threshold that failed, and a suppressed figure leaves no trace."""

import math
import pickle

import numpy as np
import openpyxl
import pytest
from helpers import HOUSEHOLDS, households, read_csv

import sppb
from sppb.results.writing.tables import FORMATS

TABLE = read_csv(HOUSEHOLDS)
QUICK = {"n_resamples": 50, "rng": 1}


def mean_with(n, cv, df=20, centre=100.0):
    """A sample of `n` rows whose mean is `centre`, and whose one replicate gives it exactly that `cv`."""
    y, moved = np.full(n, centre), np.ones(n)
    y[:2] += [-10 * n * centre, 10 * n * centre]
    moved[:2] += [-cv / 20, cv / 20]
    replicates = sppb.ReplicateWeights(["r1", "r2"], "other", scale=0.5, df=df)
    return sppb.Sample({"y": y, "w": np.ones(n), "r1": moved, "r2": 2 - moved}, weights="w", replicates=replicates)


def flag_of(sample, reliability):
    return sppb.bootstrap(sample, "y", lambda y, w: y @ w / w.sum(), reliability=reliability).flag


@pytest.mark.parametrize(
    ("rule", "n", "cv", "df", "flag"),
    [
        ("nchs", 30, 0.299, 20, None),
        ("nchs", 29, 0.299, 20, "unreliable: n < 30"),
        ("NCHS", 29, 0.301, 20, "unreliable: n < 30; caution: cv >= 30%"),
        ("nchs-counts", 10, 0.317, 8, None),  # The interval is 2 sinh(2.306 × 31.7%) wide.
        ("nchs-counts", 10, 0.318, 8, "unreliable: relative_log_width > 160%"),
        ("nchs-counts", 9, 0.35, 7, "unreliable: kish_effective_n < 10, relative_log_width > 160%; caution: df < 8"),
        ("statcan", 10, 0.165, 20, None),
        ("statcan", 10, 0.167, 20, "caution: cv >= 16.6%"),
        ("statcan", 10, 0.334, 20, "unreliable: cv > 33.3%"),
        ("ine-chile", 60, 0.149, 9, None),
        ("ine-chile", 60, 0.151, 9, "caution: cv > 15%"),
        ("ine-chile", 59, 0.301, 8, "unreliable: n < 60, df < 9, cv > 30%"),
        ("n < 50 and cv > 0.1; caution: df <= 20", 49, 0.09, 20, "caution: df <= 20"),
        ("n < 50 and cv > 0.1; caution: df <= 20", 49, 0.11, 21, "unreliable: n < 50 and cv > 0.1"),
        (["nchs", "standard_error > 5 or width > 1e3"], 29, 0.06, 20, "unreliable: n < 30, standard_error > 5"),
    ],
)
def test_each_threshold_from_both_sides(rule, n, cv, df, flag):
    assert flag_of(mean_with(n, cv, df), rule) == flag


def test_the_sign_of_an_estimate_does_not_matter():
    assert flag_of(mean_with(40, 0.31, centre=-100.0), "nchs") == "caution: cv >= 30%"


def test_a_row_that_cannot_be_judged_does_not_pass():
    largest = sppb.quantile(households(), "income", 1, reliability="cv > 30%", suppress=True, **QUICK)
    assert largest.flag == "suppressed: cv > 30% cannot be ruled out"
    assert math.isnan(largest.estimate)


def test_proportions_have_their_own_thresholds():
    rates = sppb.indicator(households(), "income", "poverty-rate", by="region", reliability="ine-chile", **QUICK)
    for row in rates.to_dicts():
        largest = min(row["estimate"], 1 - row["estimate"]) ** (2 / 3) / 9
        assert ("caution: standard_error >" in (row["flag"] or "")) == (row["standard_error"] > largest)
        assert "cv" not in (row["flag"] or "")
    assert rates.cv.max() > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"suppress": True}, "needs a rule"),
        ({"reliability": "nhcs"}, "nchs"),
        ({"reliability": "cv > 30"}, "Write 30% or 0.3"),
        ({"reliability": "rows < 30"}, "effective_n"),
        ({"reliability": "n = 30"}, "write what fails"),
        ({"reliability": "bad: n < 30"}, "caution"),
        ({"reliability": 30}, "takes an agency's rule"),
        ({"reliability": []}, "takes an agency's rule"),
        ({"reliability": "nchs-proportions"}, "P50 is not one"),
    ],
)
def test_bad_rules(options, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.quantile(households(), "income", **options, **QUICK)


def outputs(factor, folder):
    """All that can be had from results in which the Islands are suppressed, when their incomes grow by a factor."""
    sample = households(income=TABLE["income"] * np.where(TABLE["region"] == "Islands", factor, 1))
    options = {"by": "region", "reliability": "nchs", "suppress": True, "bandwidth": "none", **QUICK}
    result = sppb.quantile(sample, "income", [0.25, 0.5], **options)
    earlier = sppb.quantile(households(), "income", [0.25, 0.5], **options | {"reliability": None, "suppress": False})
    results = [
        result,
        result.pairwise(),
        result.difference("Islands", "Coast"),
        result.ratio(0.5, 0.25),
        sppb.change(result, earlier),
        sppb.change(earlier, result),
        sppb.quantile_curve(sample, "income", [0.25, 0.5], **options),
        sppb.indicator(sample, "income", ["poverty-rate", "gini", "total"], poverty_line="domain", **options),
    ]
    yield from (pickle.dumps([one.errors, one.covariance(), one.diagnostics]) for one in results)
    for table in [*results, result.wide(), result.test_equality()]:
        for form in FORMATS if table is result else ["table", "json"]:
            table.save(path := folder / f"table.{form}", form)
            yield list(openpyxl.load_workbook(path).active.values) if form == "xlsx" else path.read_bytes()
    yield pickle.dumps(result)


def test_the_values_of_a_suppressed_domain_change_no_output(tmp_path):
    for first, second in zip(outputs(1, tmp_path), outputs(3, tmp_path), strict=True):
        assert first == second


def test_a_contrast_is_suppressed_with_either_row_and_a_test_leaves_it_out():
    result = sppb.quantile(households(), "income", by="region", reliability="nchs", suppress=True, **QUICK)
    for row in result.pairwise().to_dicts():
        assert math.isnan(row["estimate"]) == ("Islands" in row["region"]) == (row["flag"] == "suppressed: n < 30")
    assert result.test_equality().n_domains == 5
    assert "left out: Islands" in str(result.test_equality())


def test_no_side_column_gives_a_suppressed_figure_away():
    names, options = ["total", "mean", "median-of-poor", "poverty-gap"], {"suppress": True, **QUICK}
    shown = sppb.indicator(households(), "income", names, reliability="n < 5", **options).to_pandas()
    assert shown["estimate"][0] == pytest.approx(shown["estimate"][1] * shown["domain_size"][1])
    assert shown["estimate"][2] == pytest.approx((1 - shown["estimate"][3]) * shown["threshold"][3])
    rule = "standard_error > 1e6, standard_error > 1 and standard_error < 700"
    hidden = sppb.indicator(households(), "income", names, reliability=rule, **options).to_pandas()
    assert hidden["estimate"].isna().tolist() == [True, False, True, False]
    assert hidden[["domain_size", "threshold"]].isna().all(axis=None)


def test_suppression_reaches_each_imputation():
    table = TABLE | {"a": TABLE["income"], "b": TABLE["income"] + 1}
    sample = sppb.Sample(table, weights="weight", clusters="village", imputations={"y": ["a", "b"]})
    result = sppb.quantile(sample, "y", by="region", reliability="nchs", suppress=True, **QUICK)
    assert math.isnan(result.difference("Islands", "Coast").estimate)
    assert all(math.isnan(part.figures.estimate[3]) for part in result._rows.imputations)
