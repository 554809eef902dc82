"""The definitions of a quantile."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sppb
from sppb.engine.ranked import Ranked

# R's survey, and SAS's formula. For shahvaish the weights have a mean of 1, which R needs.
KNOWN = {
    "math": (20, 40),
    "school": (20, 60),
    "hf3": (20, 80),
    "hf4": (12.5, 40),
    "hf5": (17.5, 64),
    "hf6": (15, 72),
    "hf7": (20, 58.667),
    "hf8": (16.667, 66.286),
    "hf9": (16.875, 65.684),
    "shahvaish": (10, 40),
    "sas": (11.667, 40),
}
NUMPY = {
    "hf1": "inverted_cdf",
    "hf2": "averaged_inverted_cdf",
    "hf4": "interpolated_inverted_cdf",
    "hf5": "hazen",
    "hf6": "weibull",
    "hf7": "linear",
    "hf8": "median_unbiased",
    "hf9": "normal_unbiased",
}


@pytest.mark.parametrize("rule", KNOWN)
@pytest.mark.parametrize("weights", [[2, 2, 1, 3, 2], [14, 7, 14, 21, 14]])
def test_a_worked_example_in_either_order_of_its_tie(rule, weights):
    sample = sppb.Sample({"y": [10, 20, 20, 40, 80], "w": weights}, weights="w")
    result = sppb.quantile(sample, "y", [0.25, 0.8], rule=rule, n_resamples=2)
    assert result.estimate == pytest.approx(KNOWN[rule], abs=5e-4)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=16), st.sampled_from(list(NUMPY)))
def test_equal_weights_give_the_rules_of_hyndman_and_fan(values, rule):
    y, levels = np.sort(values).astype(float), np.arange(1, 16) / 16
    assert Ranked.of(y, np.full(len(y), 0.3), rule=rule).quantiles_at(levels)[0] == pytest.approx(
        np.quantile(y, levels, method=NUMPY[rule])
    )
