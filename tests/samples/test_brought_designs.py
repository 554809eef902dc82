"""Weights that are calibrated already, subsets with their original counts, and svy's designs."""

import math

import numpy as np
import oracle
import polars as pl
import pytest
from cases import FEWER, cases
from helpers import DATA, SCHOOLS, Z
from hypothesis import assume, given
from hypothesis import strategies as st

import sppb

TOTALS = {"awards": {"No": 2027, "Yes": 4167}, "api99": 3914069}
STRATIFIED = {"strata": "stype", "population_size": "fpc"}


def published():
    calibrated = sppb.Sample(table := sppb.read(SCHOOLS), **STRATIFIED, calibrate_to=TOTALS)
    return table.with_columns(final=calibrated.weights), calibrated


@pytest.mark.parametrize("method", ["linearised", "bootstrap"])
def test_published_weights_give_the_errors_of_their_calibration(method):
    table, calibrated = published()
    samples = (
        calibrated,
        *(sppb.Sample(table, **STRATIFIED, weights="final", calibrated_on=on) for on in (list(TOTALS), None)),
    )
    known, told, untold = (sppb.indicator(one, "api00", ["mean", "median"], method=method, rng=1) for one in samples)
    assert told.estimate == pytest.approx(known.estimate)
    # The two bootstraps order their rows differently. A ratio of two standard errors then has a variance of 1/B.
    assert told.standard_error == pytest.approx(
        known.standard_error, rel=1e-9 if method == "linearised" else 4 / 1000**0.5
    )
    assert untold.standard_error[0] > 4 * told.standard_error[0]
    assert "already calibrated on awards (counts), api99 (total)" in told.design


@pytest.mark.parametrize("earlier", [None, "pw"])
def test_the_variance_is_that_of_the_residuals_with_the_correction(earlier):
    table, _ = published()
    w, y, x = (
        table["final"].to_numpy(),
        table["api00"].to_numpy(),
        table.select(pl.col("awards") == "No", one=1, x="api99").to_numpy() * 1.0,
    )
    inverse = np.linalg.inv(x.T * w @ x)
    weighted = x.T * table[earlier or "final"].to_numpy()
    residuals = y - x @ np.linalg.solve(weighted @ x, weighted @ y)
    overfit = np.trace(inverse @ np.cov(x.T * w) * len(w)) / w.sum()
    result = sppb.indicator(
        sppb.Sample(table, weights="final", calibrated_on=list(TOTALS), calibration_weights=earlier), "api00", "total"
    )
    assert result.mse == pytest.approx(len(w) * np.var(w * residuals, ddof=1) / (1 - overfit), rel=1e-6)


@FEWER
@given(
    cases(),
    st.randoms(),
    st.sampled_from([{"post": None}, {"post": "counts", "id": "total"}, [{"id": "total"}, {"post": None}]]),
    st.sampled_from([None, "w"]),
)
def test_each_period_keeps_the_figures_that_it_has_alone(case, random, margins, earlier):
    assume("weights" in case.design and not case.design.keys() & {"replicates", "calibrate_to"})
    case = case._replace(
        design=case.design | {"calibrated_on": margins, "calibration_weights": earlier}, bandwidth="auto"
    )
    other = [row | {"year": 2, "w": row["w"] + 1, "post": row["id"] // 4 % 2} for row in case.rows]
    rows = random.sample([row | {"year": 1} for row in case.rows] + other, 2 * len(other))
    stacked = case._replace(rows=rows, design=case.design | {"period": "year"}, by=["year", *case.by])
    alone, both = (one.run(sppb.indicator, ["total", "median"]).to_polars() for one in (case, stacked))
    case.check(case.run(sppb.quantile, 0.5), lambda record, pairs: oracle.quantile(pairs, 0.5))
    assert both.filter(year=1)["standard_error"].to_numpy() == pytest.approx(
        alone["standard_error"].to_numpy(), rel=1e-5, abs=1e-6, nan_ok=True
    )


def calibrated_twice(rng, n=400):
    """Post-stratified by `g`, and then by `h`, which agrees with it in 85% of the rows and so disturbs its counts."""
    g = rng.integers(2, size=n)
    h, weights = g ^ (rng.random(n) < 0.15), np.ones(n)
    for group in (g, h):
        weights *= 500 / np.bincount(group, weights)[group]
    return {"g": g, "h": h, "w": weights, "y": g + rng.normal(0, 0.1, n)}


STEPS = {"weights": "w", "calibrated_on": [{"g": "counts"}, {"h": "counts"}]}


def test_calibrations_one_after_another_in_repeated_samples(rng):
    """One regression on both columns would give an eighth of the variance."""
    results = [sppb.indicator(sppb.Sample(calibrated_twice(rng), **STEPS), "y", "mean") for _ in range(300)]
    mse, truth = np.mean([one.mse for one in results]), np.var([one.estimate for one in results], ddof=1)
    assert abs(np.log(mse / truth)) < Z * np.sqrt(2 / 299)


def test_resamples_are_calibrated_in_the_same_steps(rng):
    sample = sppb.Sample(table := calibrated_twice(rng), **STEPS)
    formula, drawn = (sppb.indicator(sample, "y", "total", method=m, rng=1) for m in (None, "bootstrap"))
    exported = table["y"] @ sample.replicate_weights(1000, rng=1)
    assert [drawn.mse, exported.var()] == pytest.approx([formula.mse] * 2, rel=Z * np.sqrt(2 / 1000))
    assert "in 2 steps" in formula.design


def test_the_command_takes_the_kinds_of_margin(run, tmp_path):
    table, calibrated = published()
    table.write_csv(tmp_path / "final.csv")
    design = "--weights final --strata stype --population-size fpc --calibrated-on awards,api99=total"
    shown = run("indicator", tmp_path / "final.csv", "-c api00 --name mean --format csv", design).out
    assert pl.read_csv(shown.encode())["mse"][0] == pytest.approx(sppb.indicator(calibrated, "api00", "mean").mse)


def test_many_codes_are_not_taken_for_a_total_in_silence():
    table = {"y": np.arange(900.0), "state": np.arange(900) % 30, "w": np.full(900, 9.0)}
    with pytest.warns(sppb.SppbWarning, match="If they are codes"):
        sppb.Sample(table, weights="w", calibrated_on="state")
    assert "state (counts)" in str(sppb.Sample(table, weights="w", calibrated_on={"state": "counts"}))


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"calibrated_on": "awards"}, "Name those with `weights=`"),
        ({"weights": "pw", "calibrated_on": "awards", "calibrate_to": TOTALS}, "only one of them"),
        ({"weights": "pw", "calibrated_on": TOTALS}, "takes no totals"),
        ({"weights": "pw", "calibration_weights": "pw"}, "needs the columns of the calibration"),
        (
            {"weights": "pw", "calibrated_on": "awards", "calibration_weights": "w", "derive": {"w": "pw - 20"}},
            "needs a positive number",
        ),
        ({"sample_size": 60}, "at least the units that the data have"),
        ({"sample_size": "enroll"}, "one whole number for each stratum"),
        ({"sample_size": [200, 3]}, "one entry for each stage"),
    ],
)
def test_refusals(design, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.Sample(sppb.read(SCHOOLS), **STRATIFIED, **design)


@given(cases(by=[[]]), st.sampled_from([0, 1, 2]))
def test_a_subset_with_its_counts_is_a_domain_of_the_whole(case, rest):
    design = case.design
    assume(design.get("weights") == "w" and not design.keys() & {"replicates", "calibrate_to", "design"})
    assume(design.get("population_size") != 12)  # There the weights show a second stage, whose counts are not given.
    unit, stratum = design.get("clusters", "id"), lambda row: row["s"] * ("strata" in design)
    rows = [
        row
        | {"drawn": len({one[unit] for one in case.rows if stratum(one) == stratum(row)}), "kept": row["c"] % 3 != rest}
        for row in case.rows
    ]
    case = case._replace(bandwidth="auto", condition=None)
    whole = case._replace(rows=rows).run(sppb.indicator, ["total", "gini", "median"], where="kept")
    subset = case._replace(rows=[row for row in rows if row["kept"]], design=design | {"sample_size": "drawn"})
    assert subset.run(sppb.indicator, ["total", "gini", "median"]).standard_error == pytest.approx(
        whole.standard_error, nan_ok=True
    )


def designs_of(svy):
    strata, clusters, stages = map(sppb.read, (SCHOOLS, DATA / "apiclus1.csv", DATA / "apiclus2.csv"))
    stages = stages.with_columns(pw=pl.col("fpc1") / 40 * pl.col("fpc2") / pl.len().over("dnum"))
    stratified = svy.Sample(strata, svy.Design(stratum="stype", wgt="pw", pop_size="fpc"))
    clustered = svy.Sample(clusters, svy.Design(psu="dnum", wgt="pw"))
    lone = strata.with_columns(stype=pl.when(pl.int_range(pl.len()) == 0).then(pl.lit("X")).otherwise("stype"))
    return [
        stratified,
        clustered,
        svy.Sample(strata, svy.Design(stratum=("stype", "awards"), wgt="pw")),
        svy.Sample(clusters.with_columns(big=pl.col("enroll") > 400), svy.Design(psu=("dnum", "big"), wgt="pw")),
        svy.Sample(clusters.with_columns(pl.col("pw") * 3), svy.Design(psu="dnum", wgt="pw", pop_size="fpc")),
        svy.Sample(stages, svy.Design(psu="dnum", ssu="snum", wgt="pw", pop_size=svy.PopSize("fpc1", "fpc2"))),
        *(
            svy.Sample(lone, svy.Design(stratum="stype", wgt="pw", singleton=rule))
            for rule in ("center", "skip", "scale")
        ),
        svy.Sample(
            stages.with_columns(alone=pl.col("dnum") == 638),
            svy.Design(
                stratum="alone",
                psu="dnum",
                ssu="snum",
                wgt="pw",
                pop_size=svy.PopSize("fpc1", "fpc2"),
                singleton="skip",
            ),
        ),
        clustered.weighting.create_jk_wgts(),
    ], stratified.weighting.poststratify(TOTALS["awards"], cells="awards")


def test_a_sample_of_svy_gives_svys_standard_errors():
    samples, calibrated = designs_of(pytest.importorskip("svy"))
    for sample in [*samples, calibrated]:
        method = "replication" if sample.design.rep_wgts else "taylor"
        for name in ("mean", "total"):
            (theirs,), ours = (
                getattr(sample.estimation, name)("api00", method=method).estimates,
                sppb.indicator(sppb.Sample(sample), "api00", name),
            )
            most = 1 / math.sqrt(1 - 2 / 200) if sample is calibrated else 1  # The correction for two margins.
            assert ours.estimate == pytest.approx(theirs.est)
            assert 1 - 1e-6 < ours.standard_error / theirs.se < most + 1e-6, ours.design
