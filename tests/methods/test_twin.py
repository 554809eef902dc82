"""The whole default against its plain twin."""

import math

import numpy as np
import pytest
from cases import FEWER
from hypothesis import given
from hypothesis import strategies as st
from twin import Default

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
