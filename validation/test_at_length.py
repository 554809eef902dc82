"""Checks of which the tests run a short form."""

import dataclasses

import conftest
import numpy as np
import pytest
import test_unequal
from broken import SQUEEZED
from cli import test_cli
from inference import test_reference
from samples import test_imputed, test_surveys, test_weights
from studies import test_studies
from variance import test_exporting

import sppb
import sppb.testing
from sppb.kernels.gaussian import KERNEL
from sppb.registry import names

run, fresh_registry = conftest.run, conftest.fresh_registry
rng, two_stages = conftest.rng, test_surveys.two_stages


@pytest.mark.parametrize("name", names(sppb.Design))
def test_every_design_conforms(name):
    sppb.testing.check_design(name)


def test_a_declared_error_is_allowed():
    sppb.testing.check_design(dataclasses.replace(SQUEEZED, probability_error=0.04))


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


def test_kernel_ranking_tells_a_bad_kernel_from_noise(run, fresh_registry, monkeypatch):
    sppb.register(dataclasses.replace(KERNEL, name="oversmoother", roughness=300.0))
    monkeypatch.setattr("sppb.studies.study.fault_of", lambda kernel: None)  # Its checks would leave it out.
    options = "--bandwidth plugin --samples 60 --n-resamples 200 --seed 1 --format json"
    rows = run("study --population normal --rank-kernels", options).rows
    assert {"cosine", "triweight", "logistic"} < {row["kernel"] for row in rows}
    assert (rows[-1]["kernel"], rows[-1]["rrmse_worse"], rows[0]["rrmse_worse"]) == ("oversmoother", True, False)
    # It is the Gaussian kernel with a wrong constant, so at its own best bandwidth it is as good as any.
    best = {row["kernel"]: row for row in rows}
    gap = best["oversmoother"]["best_rrmse_pct"] - best["gaussian"]["best_rrmse_pct"]
    assert abs(gap) < best["gaussian"]["best_rrmse_pct_mcse"]


def test_monte_carlo_errors_match_the_spread_over_seeds():
    test_studies.test_monte_carlo_errors_match_the_spread_over_seeds(seeds=40)


@pytest.mark.parametrize("target", ["mse", "variance"])
@pytest.mark.parametrize("size", [150, 360, 10**6])
def test_unsmoothed_mean(size, target):
    test_reference.test_unsmoothed_mean(size, target)


def test_stratified_mean():
    test_reference.test_stratified_mean(each=3)


@pytest.mark.parametrize(("clusters", "within"), [(np.inf, 10), (200, 40), (30, 10), (12, 25)])
def test_cluster_and_two_stage_means(clusters, within):
    test_reference.test_cluster_and_two_stage_means(clusters, within)


def test_installed_from_git(tmp_path):
    test_cli.test_installed_outside_the_checkout("git", tmp_path)


@pytest.mark.parametrize("pi", test_unequal.SMALL[:3])
def test_each_conditional_poisson_sample_has_its_exact_probability(pi):
    test_unequal.test_each_sample_has_its_exact_probability("conditional-poisson", pi)


@pytest.mark.parametrize("method", ["hot-deck", "mean", "ratio", "regression"])
@pytest.mark.parametrize("population", [600, 1000, np.inf])
def test_resamples_that_are_imputed_again_agree_with_the_first_order(method, population):
    test_imputed.test_resamples_that_are_imputed_again_agree_with_the_first_order(method, population)


def test_the_plugin_selector_imputes_again():
    test_imputed.test_the_papers_selectors_impute_again({"bandwidth": "plugin"})


@pytest.mark.parametrize("name", test_surveys.DEFINITIONS)
def test_indicators_against_the_literal_algorithm(name):
    test_surveys.test_indicators_against_the_literal_algorithm(name)


@pytest.mark.parametrize("bandwidth", [sppb.DoubleBootstrap([0.5, 2], 2), "sheather-jones"], ids=str)
def test_every_selector_has_the_literal_errors_at_its_bandwidth(bandwidth, two_stages):
    test_surveys.test_every_selector_has_the_literal_errors_at_its_bandwidth(bandwidth, two_stages)


@pytest.mark.parametrize("design", ["srswor", "poisson"])
def test_clusters_are_resampled_whole(design):
    test_surveys.test_clusters_are_resampled_whole(design)


@pytest.mark.parametrize("factor", [1e-3, 1.5])
def test_a_column_of_sizes_sets_only_the_correction(rng, factor):
    test_weights.test_a_column_of_sizes_sets_only_the_correction(rng, factor)


@pytest.mark.parametrize(("size", "fraction"), [(2, 0.02), (30, 0.6)])
@pytest.mark.parametrize("design", ["SRSWOR", "SYSTEMATIC_PPS", "POISSON"])
def test_a_plugin_gives_the_variance_of_its_own_resamples(design, size, fraction):
    test_exporting.test_a_plugin_gives_the_variance_of_its_own_resamples(
        getattr(test_exporting, design), size, fraction
    )
