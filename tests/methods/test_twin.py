"""The whole default against its plain twin."""

import math

import numpy as np
import pytest
from cases import FEWER
from hypothesis import given
from hypothesis import strategies as st
from twin import Default, gini_interval

import sppb


@FEWER
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["smooth", "rounded", "spiked", "gapped"]), st.booleans())
def test_the_default_equals_its_twin(seed, clustered, kind, in_a_domain):
    rng = np.random.default_rng(seed)
    sizes = rng.geometric(0.15, 30) if clustered else np.ones(150, int)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    y = np.exp(rng.normal(size=len(cluster)) + rng.choice([0, 0.7]) * rng.normal(size=len(sizes))[cluster])
    y = {"smooth": y, "rounded": np.round(4 * y), "spiked": np.maximum(y, 0.6), "gapped": y + 9 * (y > 1)}[kind]
    w, inside = rng.uniform(10, 60, len(y)), rng.random(len(y)) < (0.6 if in_a_domain else 1)
    table = {"y": y, "w": w, "s": cluster % 3, "c": cluster}
    sample = sppb.Sample(table, weights="w", strata="s", clusters="c" if clustered else None, population_size=math.inf)
    levels = [0.08, 0.3, 0.5, 0.93]
    result = sppb.quantile(sample, "y", levels, where=inside, confidence_level=0.9)
    twin = Default(y, w, cluster % 3, cluster, inside, clustered)
    found = np.column_stack([result.standard_error, result.low, result.high])
    # The package reads normal scores from a table.
    assert found == pytest.approx(np.array([twin.figures(p, 0.9) for p in levels]), rel=1e-3, abs=1e-6)
    for p in levels:
        smoothed = sppb.quantile(sample, "y", p, where=inside, rule="smooth")
        assert [smoothed.estimate, smoothed.standard_error] == pytest.approx(twin.smoothed(p), rel=2e-3, abs=1e-6)


@FEWER
@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.7, 1.2]), st.integers(30, 300))
def test_the_interval_of_the_gini_coefficient_equals_its_twin(seed, spread, n):
    y = np.random.default_rng(seed).lognormal(0, spread, n)
    result = sppb.indicator(sppb.Sample({"y": y}, population_size=math.inf), "y", "gini", confidence_level=0.9)
    assert [result.low, result.high] == pytest.approx(gini_interval(y, 0.9).clip(0, 1))
