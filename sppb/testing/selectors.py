"""The checks of a bandwidth selector."""

import warnings

import numpy as np

from sppb.api import quantile
from sppb.contracts import Selector
from sppb.samples.sample import Sample
from sppb.support.arrays import Floats
from sppb.testing.checking import Checks

FACTOR = 1024.0


def _bandwidth(selector: Selector, values: Floats) -> float:
    weights = np.random.default_rng(1).uniform(5, 20, len(values))
    with warnings.catch_warnings(action="ignore"):
        sample = Sample({"y": values, "w": weights}, weights="w")
        method = "bootstrap" if selector.method == "linearised" else None  # Only that calls its functions.
        return float(quantile(sample, "y", 0.6, method=method, bandwidth=selector, n_resamples=12, rng=1).bandwidth)


def checks(selector: Selector) -> Checks:
    skewed = np.random.default_rng(0).lognormal(0, 1, 60)

    def finite() -> None:
        """The pipeline itself refuses a bandwidth that is not."""
        for values in (skewed, -skewed, np.round(skewed), np.maximum(skewed - 3, 0), np.full(20, 7.0), skewed[:2]):
            _bandwidth(selector, values)

    def scales() -> str | None:
        before, after = _bandwidth(selector, skewed), _bandwidth(selector, FACTOR * skewed)
        if abs(after - FACTOR * before) <= 1e-3 * FACTOR * before:
            return None
        return f"Values {FACTOR:g} times as large took it from {before:g} to {after:g}. Give it in the values' units."

    return [("a finite bandwidth, on tied and constant values too", finite), ("scales with the data", scales)]
