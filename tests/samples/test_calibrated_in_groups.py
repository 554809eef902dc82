"""Weights that meet totals in each of some groups: categories of the population, or the sampled clusters."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import FEWER
from helpers import Z, assert_same_mean
from hypothesis import given
from hypothesis import strategies as st

import sppb

STAGES = {"clusters": ["c", "id"], "population_size": ["M", "N"], "weights": "w"}


def two_stages(rng, clusters=8, rows=6):
    size = clusters * rows
    x = rng.uniform(1, 9, size)
    table = pd.DataFrame({"c": np.arange(size) // rows, "id": range(size), "M": clusters + 2, "N": 40, "x": x})
    labels = {name: rng.integers(2, size=size) for name in ("g", "d")}
    return table.assign(y=(3 * x + rng.normal(size=size)).round(), w=rng.uniform(6, 11, size), one=1.0, **labels)


def fitted(values, x, weights):
    roots = np.sqrt(weights.to_numpy())
    return x.to_numpy() @ np.linalg.lstsq(x.to_numpy() * roots[:, None], values.to_numpy() * roots, rcond=None)[0]


def literal_variance(table, scores, variables):
    """The first stage has the variance of the clusters' totals, and the second that of each cluster's residuals."""
    totals = (table.w * scores).groupby(table.c).sum()
    fraction = len(totals) / table.M.max()
    variance = (1 - fraction) * len(totals) * totals.var()
    for _, own in table.groupby("c"):
        x, n = variables(own).astype(float), len(own)
        residuals = own.w * (scores[own.index] - fitted(scores[own.index], x, own.w))
        variance += fraction * (1 - n / 40) * n * residuals.var() * (n - 1) / (n - np.linalg.matrix_rank(x))
    return variance


MARGINS = [
    ("c", lambda own: own[["one"]]),
    ({"x": "total by c"}, lambda own: own[["x"]]),
    ({"g": "counts by c", "x": "total by c"}, lambda own: own[["one", "g", "x"]]),
    ({"c": "counts by g"}, lambda own: own[["one", "g"]]),
]


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
@FEWER
@given(st.integers(0, 99), st.sampled_from(MARGINS), st.sampled_from([None, "period", "imputations"]))
def test_within_clusters_the_second_stage_has_the_variance_of_the_residuals(seed, margins, layer):
    table = two_stages(rng := np.random.default_rng(seed))
    table = table.assign(y=table.y.mask(rng.random(len(table)) < 0.1), layer=1)
    other = (table if layer == "imputations" else two_stages(rng)).assign(layer=2)
    whole = pd.concat([table, other] if layer else [table]).sample(frac=1, random_state=seed)
    sample = sppb.Sample(whole, **STAGES, calibrated_on=margins[0], **({layer: "layer"} if layer else {}))
    result = sppb.indicator(sample, "y", "total", by="d", where="layer == 1" if layer == "period" else None)
    expected = [literal_variance(table, table.y.fillna(0) * (table.d == d), margins[1]) for d in (0, 1)]
    assert result.mse == pytest.approx(expected)
    assert result.covariance().diagonal() == pytest.approx(expected)


def test_within_clusters_in_repeated_samples(rng):
    """All five clusters are taken, and the twenty units of each are post-stratified in its two halves."""
    population = pd.DataFrame({"c": np.arange(2000) // 400, "id": range(2000), "g": np.arange(2000) % 2})
    population["y"], found = 3 * population.g + rng.normal(size=2000), []
    design = STAGES | {"population_size": [5, 400], "calibrated_on": {"g": "counts by c"}}
    for _ in range(300):
        table = population.groupby("c").sample(20, random_state=rng)
        table = table.assign(w=200 / table.groupby(["c", "g"]).y.transform("size"))
        found.append(sppb.indicator(sppb.Sample(table, **design), "y", "total"))
    mse, truth = np.mean([one.mse for one in found]), np.var([one.estimate for one in found], ddof=1)
    assert abs(np.log(mse / truth)) < Z * np.sqrt(2 / 299)


@pytest.mark.parametrize("design", [STAGES, {"clusters": "c", "weights": "w"}])
def test_a_later_calibration_within_clusters_undoes_one_to_the_population(rng, design):
    table = two_stages(rng, 30)
    within, first, last = (
        sppb.indicator(sppb.Sample(table, **design, calibrated_on=steps), "x", "total").standard_error
        for steps in ({"x": "total by c"}, [["x"], {"x": "total by c"}], [{"x": "total by c"}, ["x"]])
    )
    assert first == pytest.approx(within, rel=1 / 30)  # The correction is for one total in 30 clusters.
    assert last < 1e-6 * within


def test_replicates_vary_together_as_the_formula_says(rng):
    table = two_stages(rng, 30).assign(N=lambda table: 10 + 300 * table.c)
    result = sppb.indicator(
        sppb.Sample(table, **STAGES, calibrated_on={"x": "total by c"}), "y", "total", by="d", rng=1
    )
    assert_same_mean(result.errors[0] * result.errors[1], result.covariance()[0, 1])


def test_the_bootstrap_says_that_it_gives_no_credit_within_clusters(rng):
    sample = sppb.Sample(two_stages(rng), **STAGES, calibrated_on={"x": "total by c"})
    formula, drawn = (sppb.indicator(sample, "y", "total", method=m, rng=1) for m in (None, "bootstrap"))
    assert drawn.mse > formula.mse
    assert ["not calibrated within clusters" in one.methodology for one in (formula, drawn)] == [False, True]


@pytest.mark.parametrize("method", ["linearised", "bootstrap"])
def test_totals_by_category_are_those_of_a_column_for_each(rng, method):
    table = two_stages(rng, 30).assign(x0=lambda table: table.x * (1 - table.g), x1=lambda table: table.x * table.g)
    by, each = (
        sppb.indicator(sppb.Sample(table, **STAGES, calibrated_on=on), "y", "total", by="d", method=method, rng=1)
        for on in ({"x": "total by g", "d": "counts by g"}, {"x0": "total", "x1": "total", "g": "counts by d"})
    )
    assert by.mse == pytest.approx(each.mse, rel=1e-9 if method == "linearised" else Z * np.sqrt(4 / 1000))
    assert "x by g (total), d by g (counts)" in by.design


def test_each_step_has_its_own_regression_weights(rng):
    table = two_stages(rng).assign(r1=rng.uniform(1, 9, 48), r2=rng.uniform(1, 9, 48))
    left, x = table.y, table[["x", "one"]]
    for name, weights in [("one", table.r2), ("x", table.r1)]:
        left = left - fitted(left, x[[name]], weights)
    w, x = table.w.to_numpy(), x.to_numpy()
    overfit = np.trace(np.linalg.inv(x.T * w @ x) @ np.cov(x.T * w) * len(w)) / w.sum()
    sample = sppb.Sample(table, weights="w", calibrated_on=[["x"], ["one"]], calibration_weights=["r1", "r2"])
    assert sppb.indicator(sample, "y", "total").mse == pytest.approx(len(w) * (w * left).var() / (1 - overfit))
    with pytest.raises(sppb.InputError, match="one for each step"):
        sppb.Sample(table, weights="w", calibrated_on="x", calibration_weights=["r1", "r2"])


def test_the_command_takes_totals_by_a_column(run, tmp_path, rng):
    (table := two_stages(rng)).to_csv(tmp_path / "a.csv", index=False)
    command = "indicator", tmp_path / "a.csv", "-c y --name total --weights w --format csv --calibrated-on"
    shown = run(*command, ["x=total by g"]).out
    expected = sppb.indicator(sppb.Sample(table, weights="w", calibrated_on={"x": "total by g"}), "y", "total")
    assert pl.read_csv(shown.encode())["mse"][0] == pytest.approx(expected.mse)
