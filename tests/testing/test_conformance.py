"""The conformance checks pass what is right, and say what to fix in what is not."""

import numpy as np
import pytest
from broken import BROKEN, design, every_kth, ignores_pi, successive

import sppb.testing
from sppb.registry import registry

BUILT_IN = [entry for entry in registry().entries if entry.package == "sppb"]


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("entry", BUILT_IN, ids=lambda entry: entry.plugin.name)
def test_built_ins_conform(entry):
    getattr(sppb.testing, f"check_{entry.kind}")(entry.plugin)


@pytest.mark.parametrize("advice", BROKEN)
def test_a_broken_plugin_is_told_what_to_fix(advice, request):
    if "frequency" not in advice:  # Only a small error in the probabilities takes all the draws to find.
        request.getfixturevalue("few_draws")
    plugin = BROKEN[advice]
    with pytest.raises(AssertionError, match=advice) as failure:
        getattr(sppb.testing, f"check_{type(plugin).__name__.lower()}")(plugin)
    assert len(str(failure.value)) < 600


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("bound", [0.0, 0.2, 0.7, 1.0])
@pytest.mark.parametrize("draw", [ignores_pi, successive])
def test_no_bound_lets_wrong_probabilities_pass(draw, bound):
    with pytest.raises(AssertionError, match=r"inclusion probabilities|in proportion to pi") as failure:
        sppb.testing.check_design(design(draw, fixed_size=True, high_entropy=True, probability_error=bound))
    assert "declare" not in str(failure.value)


@pytest.mark.parametrize("method", ["linearised", "bootstrap"])
def test_a_design_whose_resamples_are_the_sample_is_named_at_run_time(method):
    table = {"y": np.random.default_rng(0).normal(size=50)}
    sample = sppb.Sample(table, design=design(every_kth, fixed_size=True), population_size=1010)
    with pytest.warns(sppb.UnreliableWarning, match="'broken' barely differ.*neighbours="):
        sppb.quantile(sample, "y", method=method, n_resamples=20, rng=1)
    with pytest.warns(sppb.UnreliableWarning, match="'broken' barely differ"):
        sample.replicate_weights(5, rng=1)
