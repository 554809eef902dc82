"""The joint law of a table's quantiles against real resamples, and where it is used."""

from unittest import mock

import numpy as np
import pytest
from approximations import INNER, clustered, simple, squared_errors, table_of, unequal
from helpers import assert_same_mean

import sppb
from sppb.bootstrap.shortcuts.joint_law import JointLaw


def is_used(sample, **options):
    return "No resample was drawn" in sppb.quantile(sample, "y", n_resamples=2, **options).methodology


def stratified():
    table = table_of(6000)
    return sppb.Sample(
        table | {"y": table["y"] + table["s"], "N": 3e4 * (1 + table["s"])}, strata="s", population_size="N"
    )


@pytest.mark.parametrize(
    ("sample", "options"),
    [
        (lambda: simple(5000, 0.09), {"bandwidth": "plugin"}),
        (lambda: simple(5000, 0.05, "heaps"), {"bandwidth": "none"}),
        (stratified, {"method": "bootstrap", "p": [0.3, 0.5], "by": "d", "overall": True}),
        (lambda: unequal(6000, "poisson", 12), {"bandwidth": "none", "p": INNER[1:]}),
    ],
)
def test_each_quantile_and_each_difference_has_the_resamples_mse(sample, options):
    sample, options = sample(), {"p": INNER} | options
    assert is_used(sample, **options)
    fast = squared_errors(sample, options, 40_000, rng=1)
    with mock.patch.object(JointLaw, "of", return_value=None):
        drawn = squared_errors(sample, options, 10_000, rng=1)
    for ours, theirs in zip(np.concatenate(fast), np.concatenate(drawn), strict=True):
        assert_same_mean(ours, theirs)


def test_the_errors_are_as_skew_as_the_resamples():
    sample, options = simple(5000, 0.01), {"p": 0.975, "bandwidth": "none", "rng": 1, "n_resamples": 60_000}
    assert is_used(sample, p=0.975, bandwidth="none")
    fast = sppb.quantile(sample, "y", **options).errors
    with mock.patch.object(JointLaw, "of", return_value=None):
        drawn = sppb.quantile(sample, "y", **options).errors
    assert_same_mean(fast < -2 * drawn.std(), drawn < -2 * drawn.std())


def test_it_is_not_called_resampling():
    result = sppb.quantile(simple(5000, 0.01), "y", method="bootstrap")
    assert "1,000 draws from the joint law" in repr(result)
    assert "resamples" not in repr(result) + result.methodology


@pytest.mark.parametrize(
    ("sample", "options"),
    [
        (lambda: simple(4000, 0.01), {}),
        (lambda: simple(5000, 0.3), {}),
        (lambda: clustered(36_000), {}),
        (lambda: simple(5000, 0.05), {"exact": True}),
        (lambda: simple(5000, 0.01), {"p": 0.005}),
        (lambda: simple(5000, 0.01), {"bandwidth": 1e-4}),
        (lambda: simple(5000, 0.01), {"target": "variance"}),
    ],
)
def test_the_rule_refuses(sample, options):
    assert not is_used(sample(), **{"bandwidth": "plugin"} | options)


def test_copied_columns_are_resampled():
    y = np.random.default_rng(0).normal(size=6000)
    sample = sppb.Sample({"y": y, "z": y}, population_size=1e6)
    assert sppb.quantile(sample, ["y", "z"], bandwidth="none", n_resamples=9).difference("y", "z").mse == 0


def test_one_seed_gives_one_answer_on_any_number_of_threads():
    options = {"by": "d", "method": "bootstrap", "rng": 1, "n_resamples": 6000}
    first, second = (sppb.quantile(stratified(), "y", workers=k, **options) for k in (1, 2))
    assert np.array_equal(first.errors, second.errors)
