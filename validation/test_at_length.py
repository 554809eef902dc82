"""Checks of which the tests run a short form."""

import numpy as np
import pytest
import test_unequal
from cli import test_cli
from inference import test_reference
from studies import test_studies

import sppb
import sppb.testing
from sppb.registry import names


@pytest.mark.parametrize("name", names(sppb.Design))
def test_every_design_conforms(name):
    sppb.testing.check_design(name)


def test_ctrl_c_at_any_moment_is_a_keyboard_interrupt():
    test_cli.test_ctrl_c_at_any_moment_is_a_keyboard_interrupt(step=1)


def test_the_papers_findings_reappear():
    study = sppb.study(
        ["sym", "asym"], population_size=1428, bandwidth=["none", "plugin"], samples=300, n_resamples=400, rng=1
    )
    plain, smoothed, skewed_plain, skewed_smoothed = study.to_dicts()
    assert smoothed["rrmse_pct"] < plain["rrmse_pct"]
    assert skewed_smoothed["rrmse_pct"] > skewed_plain["rrmse_pct"]
    assert plain["basic_two_tail_pct"] > 5 + 2 * plain["basic_two_tail_pct_mcse"]


def test_monte_carlo_errors_match_the_spread_over_seeds():
    test_studies.test_monte_carlo_errors_match_the_spread_over_seeds(seeds=40)


@pytest.mark.parametrize("target", ["mse", "variance"])
@pytest.mark.parametrize("size", [150, 360, 10**6])
def test_unsmoothed_mean(size, target):
    test_reference.test_unsmoothed_mean(size, target)


def test_stratified_mean():
    test_reference.test_stratified_mean(each=3)


@pytest.mark.parametrize(("clusters", "within"), [(np.inf, 10), (200, 40)])
def test_cluster_and_two_stage_means(clusters, within):
    test_reference.test_cluster_and_two_stage_means(clusters, within)


def test_installed_from_git(tmp_path):
    test_cli.test_installed_outside_the_checkout("git", tmp_path)


@pytest.mark.parametrize("pi", test_unequal.SMALL[:3])
def test_each_conditional_poisson_sample_has_its_exact_probability(pi):
    test_unequal.test_each_sample_has_its_exact_probability("conditional-poisson", pi)
