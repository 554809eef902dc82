"""Python's share of the work does not grow with the number of domains, nor the memory with the number of labels."""

import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from helpers import INDICATORS

import sppb
from sppb.support.jit import Switch

DESIGNS = {
    "rows": {"weights": "w", "strata": "s"},
    "clusters": {"weights": "w", "strata": "s", "clusters": "c"},
    "calibrated": {"weights": "w", "calibrate_to": {"s": dict.fromkeys(range(5), 300_000)}},
    "periods": {"weights": "w", "strata": "s", "clusters": "c", "period": "old"},
    "replicates": {"weights": "w", "replicates": sppb.ReplicateWeights("r*", "fay", rho=0.5)},
}
CALLS = {
    "deciles": lambda sample, by: sppb.quantile(sample, "y", "deciles", by=by, workers=1),
    "heaped": lambda sample, by: sppb.quantile(sample, "heaped", "quartiles", by=by, rule="hf7", workers=1),
    "woodruff": lambda sample, by: sppb.quantile(sample, "y", by=by, method="woodruff", workers=1),
    "indicators": lambda sample, by: sppb.indicator(sample, "y", INDICATORS, by=by, between="old", workers=1),
    "own lines": lambda sample, by: sppb.indicator(sample, "y", "fgt1", by=by, poverty_line_by=by, workers=1),
    "proportions": lambda sample, by: sppb.proportion(sample, ["s", "y > 2"], by=by, workers=1),
}


def table(size=30_000):
    rng, row = np.random.default_rng(0), np.arange(size)
    columns = {"y": rng.lognormal(0, 0.4, size), "w": rng.uniform(40, 60, size), "c": row % 1000, "s": row % 5}
    columns |= {"old": rng.random(size) < 0.5, "few": row // (size // 3), "many": row // (size // 300)}
    columns["heaped"] = np.round(10 * columns["y"])
    return columns | {f"r{r}": columns["w"] * rng.choice([0.5, 1.5], size) for r in range(12)}


def python_calls(function):
    """Those of a second run, so that imports and compiling do not count."""
    calls = []
    with warnings.catch_warnings(action="ignore"):
        function()
        sys.setprofile(lambda frame, event, argument: event in ("call", "c_call") and calls.append(None))
        try:
            function()
        finally:
            sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("call", CALLS)
def test_a_hundred_times_the_domains_make_at_most_three_times_the_calls(call, design, monkeypatch):
    monkeypatch.setattr(Switch, "patience", 0.0)
    sample = sppb.Sample(table(), **DESIGNS[design])
    few, many = (python_calls(lambda by=by: CALLS[call](sample, by).to_polars()) for by in ("few", "many"))
    assert many <= 3 * few


@pytest.mark.parametrize("design", ["clusters", "replicates"])
def test_the_proportions_of_many_labels_take_no_column_each(design):
    sample, peaks = sppb.Sample(table(), **DESIGNS[design]), []
    for labels in ("few", "few", "many"):
        tracemalloc.start()
        sppb.proportion(sample, labels)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]
