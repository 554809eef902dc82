"""A figure's standard error and interval depend on its own rows and on the design, and on nothing else."""

import math

import numpy as np
import pytest
from cases import DESIGNS, FEWER, INDICATORS, REPLICATED, cases, with_flags
from helpers import HOUSEHOLDS, ROOT, households, read_csv
from hypothesis import assume, given
from hypothesis import strategies as st

import sppb

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")

FIGURES = st.sampled_from([0.1, 0.5, 0.75, *INDICATORS, "median-ratio"])
IMPUTATIONS = st.sampled_from([None, None, "hot-deck"])


def figure(case, what, **options):
    """A quantile or an indicator, by the default unless the options name another method."""
    options = {"bandwidth": "auto", **options}
    if isinstance(what, float):
        return case.run(sppb.quantile, [what], **options)
    return case.run(sppb.indicator, [what], between="post == 0" if what == "median-ratio" else None, **options)


def row_of(result, **keys):
    (record,) = (record for record in result.to_dicts() if keys.items() <= record.items())
    return record


def assert_same(first, second, names=("estimate", "standard_error", "low", "high", "df")):
    found, expected = ([record[name] for name in names] for record in (first, second))
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-7, nan_ok=True)


def formula_for(case, what, which):
    """One of the methods that draw nothing at random for this figure."""
    methods = ["auto", *["woodruff"] * isinstance(what, float), *["none"] * ("replicates" in case.design)]
    return "auto" if "imputed" in case.design else methods[which % len(methods)]


@given(cases(columns=[["y"], ["z", "y"]], by=[["sex"], ["sex", "post"]]), FIGURES, IMPUTATIONS, st.integers(0, 5))
def test_by_in_place_of_where_and_other_domains_in_the_call(case, what, imputation, which):
    case = with_flags(case, imputation) if imputation else case
    labels, method = {name: case.rows[0][name] for name in case.by}, formula_for(case, what, which)
    condition = case.condition
    for name, label in labels.items():
        condition = ("and", condition, ("==", name, label)) if condition else ("==", name, label)
    alone = figure(case._replace(columns=["y"], by=[], condition=condition), what, bandwidth=method)
    assert_same(row_of(figure(case, what, bandwidth=method), variable="y", **labels), row_of(alone))


@FEWER
@given(cases(columns=[["y", "z"]], by=[["sex"]]), FIGURES, st.sampled_from(["difference", "ratio"]))
def test_a_contrast_ignores_the_other_domains_and_the_seed(case, what, operation):
    sex = case.rows[0]["sex"]
    one = ("and", case.condition, ("==", "sex", sex)) if case.condition else ("==", "sex", sex)
    among, alone = figure(case, what), figure(case._replace(by=[], condition=one), what, rng=2, n_resamples=50)
    among, alone = (getattr(result, operation)("y", "z") for result in (among, alone))
    assert_same(row_of(among, sex=sex), row_of(alone))


@given(cases(columns=[["y"]], by=[[], ["sex"]]), FIGURES, st.booleans(), st.booleans())
def test_imputations_that_are_all_the_same(case, what, stacked, default):
    rows = [row | {"m": m} for row in case.rows for m in (1, 2, 3)] if stacked else case.rows
    rows = [row | {"first": row["y"], "second": row["y"]} for row in rows]
    design = case.design | {"imputations": "m" if stacked else {"y": ["first", "second"]}}
    method = "auto" if default else "none"
    once, imputed = (figure(one, what, bandwidth=method) for one in (case, case._replace(rows=rows, design=design)))
    pairs = [(once, imputed), *([(once.difference(1, 2), imputed.difference(1, 2))] if case.by else [])]
    for plain, pooled in pairs:
        for first, second in zip(plain.to_dicts(), pooled.to_dicts(), strict=True):
            assert_same(first, second)


@pytest.mark.parametrize("name", ["total", "gini", "iqr"])
def test_imputations_that_are_nearly_the_same_keep_the_intervals_shape(name):
    data = read_csv(HOUSEHOLDS)
    data |= {"first": data["income"], "second": data["income"] * (1 + 1e-7 * np.cos(data["income"]))}
    design = {"weights": "weight", "strata": "region", "clusters": "village"}
    once, pooled = (
        sppb.indicator(sppb.Sample(data, **design, **more), "income", name, by="region").to_dicts()
        for more in ({}, {"imputations": {"income": ["first", "second"]}})
    )
    for first, second in zip(once, pooled, strict=True):
        assert [second["low"], second["high"]] == pytest.approx([first["low"], first["high"]], rel=1e-4)


def on_replicates(case, replicated):
    described = sppb.ReplicateWeights(f"{replicated[1]}*", **replicated[0])
    return case._replace(design={"weights": "gappy", "replicates": described}, condition=("==", "sex", 1))


def of_own_rows(case, what, which):
    """The figure of a domain, with any poverty line drawn from the domain itself."""
    line = {"poverty_line": "domain"} if str(what).startswith(("poverty", "median-of-poor", "fgt")) else {}
    return row_of(figure(case, what, bandwidth=formula_for(case, what, which), **line))


def rescaled(row, columns, factor):
    return row | {
        name: None if None in (row[name], factor) else row[name] * factor for name in row if name.startswith(columns)
    }


@given(
    cases(columns=[["y"]], by=[[]]),
    st.sampled_from(REPLICATED),
    FIGURES,
    st.sampled_from(["dropped", 0.0, None, 3.0]),
    st.integers(0, 5),
)
def test_on_replicate_weights_rows_outside_the_domain(case, replicated, what, outside, which):
    """They are dropped, or their replicates are 0, blank or on another scale."""
    case = on_replicates(case, replicated)
    rows = [row for row in case.rows if row["sex"] == 1]
    if outside != "dropped":
        rows += [rescaled(row, ("half", "times"), outside) for row in case.rows if row["sex"] != 1]
    assert_same(of_own_rows(case._replace(rows=rows), what, which), of_own_rows(case, what, which))


@given(
    cases(columns=[["y"]], by=[[]]),
    st.sampled_from(REPLICATED),
    FIGURES.filter(lambda what: what != "total"),
    st.sampled_from([0.02, 1.25, 40]),
    st.integers(0, 5),
)
def test_on_replicate_weights_a_factor_on_the_domains_main_weights(case, replicated, what, factor, which):
    case = on_replicates(case, replicated)
    rows = [rescaled(row, "gappy", factor) if row["sex"] == 1 else row for row in case.rows]
    assert_same(of_own_rows(case._replace(rows=rows), what, which), of_own_rows(case, what, which))


WITH_SIZES = [design for design in DESIGNS if "population_size" in design and "clusters" not in design]
WITH_SIZES += [
    {"weights": "w", "strata": "s", "population_size": "tight"},
    {"weights": "gappy", "strata": "s", "population_size": "tight"},
    {"weights": "near_one", "strata": "s", "population_size": "tight"},
    {"weights": "near_one", "strata": "s", "population_size": "tight", "calibrate_to": {"post": {0: 25, 1: 30}}},
    {"weights": "w", "strata": "s", "population_size": 450},
]


@given(cases(), st.sampled_from(WITH_SIZES), st.sampled_from(["mean", "total"]))
def test_naming_each_row_as_its_own_cluster(case, design, name):
    """Under "tight" one stratum is taken whole, and over half of the other."""
    if design["population_size"] == 450:  # Weights that are far from it are taken as relative, but only for rows.
        assume(225 < sum(row["w"] for row in case.rows) < 900)
    sizes = [sum(row["s"] == s for row in case.rows) + 9 * s for s in (0, 1)]
    rows = [row | {"tight": sizes[row["s"]], "near_one": 0.9 + row["w"] / 60 + row["s"] / 2} for row in case.rows]
    plain, clustered = (
        figure(case._replace(rows=rows, design=design | more), name).to_dicts() for more in ({}, {"clusters": "id"})
    )
    for first, second in zip(plain, clustered, strict=True):
        if not (first["reason"] or second["reason"]):  # A census of one or two rows has an estimate.
            assert_same(first, second, ["estimate", "standard_error"])


def test_the_band_of_one_domain():
    sample, levels = households(), np.arange(5, 96, 2) / 100
    among = sppb.quantile_curve(sample, "income", levels, by="region", n_resamples=100)
    for region in ("Coast", "Islands"):
        alone, own = sppb.quantile_curve(sample, "income", levels, where={"region": region}), among.to_polars()
        own = own.filter(own["region"] == region)
        assert [*own["low"], *own["high"]] == pytest.approx([*alone.low, *alone.high])
        assert math.isfinite(alone.low.sum())


@pytest.mark.parametrize(
    "call",
    [
        lambda sample: sppb.quantile_regression(sample, "score1 ~ score2", 0.4, by="sex"),
        lambda sample: sppb.indicator(sample, "score1", ["mean", "gini"], by=sppb.ntiles("score2", 2)),
        lambda sample: sppb.indicator(sample, "score1", ["fgt0", "fgt1"], median_share=0.9, poverty_line_by="sex"),
        lambda sample: sppb.proportion(sample, "score1 > 500", by=sppb.ntiles("score2", 2)),
        lambda sample: sppb.ratio(sample, "score1", "score2"),
    ],
)
def test_main_weights_on_another_scale_than_the_replicates(call):
    pupils, replicates = sppb.read(ROOT / "examples" / "pupils.csv"), sppb.ReplicateWeights("rep*", "jk1")
    tables = (pupils.with_columns(weight=pupils["weight"] * factor) for factor in (1, 0.03))
    plain, scaled = (call(sppb.Sample(table, weights="weight", replicates=replicates)).to_dicts() for table in tables)
    for first, second in zip(plain, scaled, strict=True):
        assert_same(first, second, ["estimate", "standard_error", "low", "high", "design_effect"])
