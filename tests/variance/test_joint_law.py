"""The joint law of a table's quantiles, against resampling unit by unit. validation/joint_law.py has more cases."""

from unittest import mock

import numpy as np
import pytest
from helpers import assert_same_mean
from joint_law import BOOTSTRAPS, LEVELS, is_allowed, sample_of

import sppb
from sppb.variance.bootstrap.joint_law import JointLaw


@pytest.mark.parametrize(
    ("design", "n", "name"),
    [
        ("srswor", 500, "plugin"),
        ("stratified", 900, "auto"),
        ("poisson", 1100, "plugin"),
        ("small clusters", 10_000, "none"),
    ],
)
def test_each_quantile_and_each_difference_has_the_resamples_mse(design, n, name):
    sample, options = sample_of(design, n), BOOTSTRAPS[name]
    assert is_allowed(sample, options)
    fast = sppb.quantile(sample, "y", LEVELS, n_resamples=40_000, rng=1, **options).errors
    with mock.patch.object(JointLaw, "of", return_value=None):
        slow = sppb.quantile(sample, "y", LEVELS, n_resamples=4000, rng=1, **options).errors
    for ours, theirs in zip([*fast, *np.diff(fast, axis=0)], [*slow, *np.diff(slow, axis=0)], strict=True):
        assert_same_mean(ours**2, theirs**2)
        assert_same_mean(ours, theirs)


def test_domains_that_share_clusters_vary_together():
    rng, cluster = np.random.default_rng(0), np.arange(6000) // 8
    table = {"y": rng.normal(size=6000) + rng.normal(size=750)[cluster], "c": cluster, "d": rng.integers(2, size=6000)}
    sample, options = (
        sppb.Sample(table, clusters="c", population_size=50_000),
        {"by": "d", "method": "bootstrap", "rng": 1},
    )
    with mock.patch.object(JointLaw, "block", autospec=True, side_effect=JointLaw.block) as block:
        fast = sppb.quantile(sample, "y", n_resamples=20_000, **options).errors
    slow = sppb.quantile(sample, "y", n_resamples=3000, exact=True, **options).errors
    assert block.called
    assert np.corrcoef(slow)[0, 1] > 0.4
    assert_same_mean(fast[0] * fast[1], slow[0] * slow[1])


@pytest.mark.parametrize(
    ("n", "options"),
    [(100, {"bandwidth": "plugin"}), (3000, {"bandwidth": "plugin", "exact": True}), (3000, {"bandwidth": 1e-3})],
)
def test_the_rule_refuses(n, options):
    assert not is_allowed(sample_of("srswor", n), options)


def test_copied_columns_are_resampled():
    y = np.random.default_rng(0).normal(size=3000)
    sample = sppb.Sample({"y": y, "z": y}, population_size=1e6)
    with mock.patch.object(JointLaw, "block") as block:
        assert sppb.quantile(sample, ["y", "z"], bandwidth="none", n_resamples=9).difference("y", "z").mse == 0
    assert not block.called


def test_the_difference_of_close_levels_has_the_resamples_mse():
    sample, options = sample_of("srswor", 3000), {"bandwidth": "plugin", "rng": 1}
    fast = sppb.quantile(sample, "y", [0.5, 0.51], n_resamples=40_000, **options).errors
    slow = sppb.quantile(sample, "y", [0.5, 0.51], n_resamples=4000, exact=True, **options).errors
    assert_same_mean(np.diff(fast, axis=0)[0] ** 2, np.diff(slow, axis=0)[0] ** 2)


def test_one_seed_gives_one_answer_on_any_number_of_threads():
    sample = sample_of("stratified", 20_000)
    first, second = (sppb.quantile(sample, "y", LEVELS, by="s", method="bootstrap", rng=1, workers=k) for k in (1, 2))
    assert np.array_equal(first.errors, second.errors)
