"""Groups at any levels, brackets, limits of detection, borrowed poverty lines and `by_each`, against the oracle."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import oracle
import polars as pl
import pytest
from cases import FEWER, assert_figure, cases, with_flags
from helpers import ROOT, Z
from hypothesis import assume, given
from hypothesis import strategies as st

import sppb

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")

WAVES = sppb.read(ROOT / "examples" / "waves.csv")
DESIGN = {"weights": "weight", "strata": "region", "clusters": "village"}
LAKES = WAVES.filter(region="Lakes").with_columns(
    heaped=(pl.col("income") / 10_000).round(), code=pl.col("income") // 15_000
)
ROWS = [row | {"w": Fraction(row["weight"])} for row in LAKES.to_dicts()]
BRACKETS = {"code": {k: (15_000 * k, 15_000 * (k + 1)) for k in range(40)}}
NAMES = ("estimate", "standard_error", "low", "high")
LEVELS = st.sampled_from([[0.5], [0.25, 0.5, 0.75], [0.4], [0.1, 0.2, 0.9]])
TIES, AMONG = st.sampled_from(["split", "lower"]), st.sampled_from(["subset", "all"])


def figures(result):
    return np.array([[record[name] for name in NAMES] for record in result.to_dicts()])


def in_periods(case, stacked):
    """Half of the rows as another period, with the same clusters."""
    assume(not stacked or "calibrate_to" not in case.design)
    rows = [row | {"year": row["id"] // 8 % 2 * stacked} for row in case.rows]
    if not stacked:
        return case._replace(rows=rows)
    return case._replace(rows=rows, design={"weights": "w", "clusters": "c", "strata": "s", "period": "year"})


def lakes(replicated=False, **more):
    if not replicated:
        return sppb.Sample(LAKES, **DESIGN, **more)
    jackknife = {f"r{v}": pl.col("weight") * (pl.col("village") != v) * 15 / 14 for v in set(LAKES["village"])}
    described = sppb.ReplicateWeights(list(jackknife), "jk1")
    return sppb.Sample(LAKES.with_columns(**jackknife), weights="weight", replicates=described, **more)


def jackknife_variance(figure):
    without = [figure(lambda row, v=v: (row["village"] != v) * Fraction(15, 14)) for v in set(LAKES["village"])]
    return float(oracle.replicate_variance(figure(lambda row: 1), without, [14 / 15] * 15))


# Groups at quantiles


def in_group(case, record, cut, levels, ties, among, group):
    """The rows of a domain that have a value to cut, each with its weight and the part of that in the group."""
    for row, weight in case.members({name: record[name] for name in case.by}):
        if row[cut] is not None:
            everyone = oracle.pairs_of(case.members({"year": row["year"]}, among == "subset"), cut)
            yield row, weight, weight * oracle.portions_in_groups(row[cut], everyone, levels, ties)[group - 1]


@given(cases(columns=[["y"]], by=[[], ["sex"]]), st.sampled_from("yz"), LEVELS, TIES, AMONG, st.booleans())
def test_figures_of_groups(case, cut, levels, ties, among, stacked):
    case = in_periods(case, stacked)
    by = [*case.by, sppb.ntiles(cut, levels, ties=ties, among=among)]
    for record in case.run(sppb.indicator, ["mean", "median"], by=by).to_dicts():
        if record[cut] is not None:
            inside = in_group(case, record, cut, levels, ties, among, record[cut])
            pairs = [(row["y"], part) for row, _, part in inside if part and row["y"] is not None]
            assert record["n"] == len(pairs)
            if not record["reason"]:
                assert_figure(record, oracle.indicator(record["statistic"], pairs, None))


@given(cases(columns=[["y"]], by=[[], ["sex"]]), LEVELS, TIES, AMONG, st.booleans())
def test_a_domains_spread_over_the_groups(case, levels, ties, among, stacked):
    case, groups = in_periods(case, stacked), sppb.ntiles("y", levels, ties=ties, among=among)
    for record in case.run(lambda sample, _, **more: sppb.proportion(sample, groups, **more)).to_dicts():
        if case.estimable(record):
            _, weights, parts = zip(
                *in_group(case, record, "y", levels, ties, among, int(record["category"])), strict=True
            )
            assert_figure(record, sum(parts) / sum(weights))


def test_split_groups_hold_their_shares_of_a_heap_and_unsplit_ones_warn():
    split = sppb.indicator(lakes(), "heaped", "total", by=sppb.ntiles("heaped", 10))
    assert split.domain_size == pytest.approx(np.full(10, LAKES["weight"].sum() / 10))
    assert not any("heap" in (warning or "") for warning in split.warning)
    with pytest.warns(sppb.UnreliableWarning, match="A heap of tied values lies at or near a cut"):
        assert len(sppb.indicator(lakes(), "heaped", "total", by=sppb.ntiles("heaped", 10, ties="lower"))) < 10


def of_group(column, levels, group, what, keep=lambda row: True):
    def figure(multiplier):
        everyone = [(row[column], row["w"] * multiplier(row)) for row in ROWS]
        portion = {value: oracle.portions_in_groups(value, everyone, levels)[group] for value in dict(everyone)}
        pairs = [pair for pair, row in zip(everyone, ROWS, strict=True) if keep(row)]
        inside = [(value, weight * portion[value]) for value, weight in pairs]
        if what == "proportion":
            return sum(weight for _, weight in inside) / sum(weight for _, weight in pairs)
        return oracle.indicator(what, inside, None)

    return figure


@pytest.mark.parametrize("what", ["mean", "total"])
def test_the_variance_of_a_split_groups_own_values_is_that_of_its_derivatives(what):
    result = sppb.indicator(lakes(), "heaped", what, by=sppb.ntiles("heaped", [0.3, 0.8]))
    expected = [
        oracle.linearised_variance(of_group("heaped", [0.3, 0.8], k, what), ROWS, "region", "village") for k in range(3)
    ]
    assert result.mse == pytest.approx(list(map(float, expected)), rel=1e-7)


def test_each_replicate_weight_cuts_and_splits_anew():
    groups, options = sppb.ntiles("heaped", [0.3, 0.8], among="all"), {"where": "age > 50", "method": "direct"}
    found = {"total": sppb.indicator(lakes(True), "heaped", "total", by=groups, **options)}
    found["proportion"] = sppb.proportion(lakes(True), groups, **options)
    for what, result in found.items():
        expected = [
            jackknife_variance(of_group("heaped", [0.3, 0.8], k, what, lambda row: row["age"] > 50)) for k in range(3)
        ]
        assert result.mse == pytest.approx(expected, rel=1e-7)


def test_a_stacked_period_leaves_the_groups_of_another_as_they_are():
    def of(table):
        by = ["year", sppb.ntiles("income", 3)]
        return figures(
            sppb.indicator(sppb.Sample(table, **DESIGN, period="year"), "income", ["median", "total"], by=by)
        )

    assert of(WAVES)[:6] == pytest.approx(of(WAVES.filter(year=2023)))


def test_the_heading_says_among_whom_the_groups_are_cut():
    for among, words in [("all", "P40 of income among all rows"), ("subset", "P40 of income among the subset")]:
        assert words in str(
            sppb.quantile(lakes(), "rent", by=sppb.ntiles("income", 0.4, among=among), where="age > 30")
        )


# Brackets and bins

EDGES = [-math.inf, 0, 3, 8, 20, math.inf]


def bracket_of(value):
    return next((low, high) for low, high in pairwise(EDGES) if low <= value < high)


def assert_interpolated(record, expected):
    if math.isinf(expected):
        assert math.isnan(record["estimate"])
        assert ("20 or more" if expected > 0 else "< 0") in record["reason"]
    else:
        assert_figure(record, expected)


@given(cases(columns=[["y"]]), st.sampled_from(["codes", "edges", "width"]), st.booleans(), st.booleans())
def test_interpolated_quantiles(case, kind, stacked, imputed):
    case, levels = in_periods(case, stacked)._replace(bandwidth="auto"), [0.1, 0.5, 0.85]
    case = with_flags(case, "hot-deck") if imputed and not stacked else case
    options = {"edges": {"bins": EDGES}, "width": {"bins": 2.5, "bin_origin": 1}, "codes": {}}[kind]
    coded = case
    if kind == "codes":  # They are not in the order of their brackets.
        rows = [
            row | {"y": row["y"] if row["y"] is None else 9 - EDGES.index(bracket_of(row["y"])[0])} for row in case.rows
        ]
        brackets = {"y": {9 - k: EDGES[k : k + 2] for k in range(5)}}
        coded = case._replace(rows=rows, design=case.design | {"brackets": brackets})

    def bounds_of(value):
        return bracket_of(value) if kind != "width" else (low := 1 + 2.5 * math.floor((value - 1) / 2.5), low + 2.5)

    for record in filter(case.estimable, coded.run(sppb.quantile, levels, **options).to_dicts()):
        assert_interpolated(record, oracle.interpolated_quantile(case.pairs(record), record["p"], bounds_of))


def bracketed(p):
    def figure(multiplier):
        pairs = [(row["code"], row["w"] * multiplier(row)) for row in ROWS]
        return oracle.interpolated_quantile(pairs, p, BRACKETS["code"].get)

    return figure


def test_each_replicate_weight_interpolates_anew():
    result = sppb.quantile(lakes(True, brackets=BRACKETS), "code", [0.1, 0.5], method="direct")
    assert result.mse == pytest.approx([jackknife_variance(bracketed(p)) for p in (0.1, 0.5)], rel=1e-7)


def test_bracketed_quantiles_and_their_difference_in_repeated_samples(rng):
    """Both lie in one bracket. Its midpoint would have no error at all."""
    found = []
    for _ in range(300):
        x = rng.normal(size=600) * 0.9 + rng.normal(size=60).repeat(10) * 0.4
        sample = sppb.Sample({"x": x, "c": np.arange(600) // 10}, clusters="c", population_size=math.inf)
        result = sppb.quantile(sample, "x", [0.35, 0.6], bins=1.5, bin_origin=0.75)
        found.append([(one.estimate, one.mse) for one in (*result, result.difference(0.6, 0.35))])
    estimates, mses = np.array(found).T
    assert np.abs(np.log(mses.mean(axis=1) / estimates.var(axis=1, ddof=1))).max() < Z * math.sqrt(2 / 299)


def test_an_open_bracket_gets_words_and_wide_brackets_a_warning():
    sample = sppb.Sample(WAVES, **DESIGN)
    result = sppb.quantile(sample, "income", [0.2, 0.81, 0.95], bins=[0, 30_000, 50_000])
    assert "so wide" in result.warning[0]
    assert str(result).count("50,000 or more ") == 2
    assert "50,000 or more" in str(result.wide())
    assert np.isnan([result.high[1], result.estimate[2]]).all()
    assert result.reason[1:] == (
        "the interval's upper end is 50,000 or more, in an open bracket",
        "the quantile is 50,000 or more, in an open bracket",
    )
    assert result.difference(0.81, 0.2).high > result.difference(0.81, 0.2).estimate
    assert not any(sppb.quantile(sample, "income", "quartiles", bins=2500).warning)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lakes(brackets={"code": {0: (0, 10)}}), "no bracket for 1, 2"),
        (lambda: lakes(brackets={"code": {0: (0, 10), 1: (9, 20)}}), "brackets 0 and 1 of 'code' overlap"),
        (lambda: lakes(brackets={"code": {0: (10, 0)}}), "a lower bound and then an upper one"),
        (lambda: sppb.indicator(lakes(brackets=BRACKETS), "code", ["median", "mean"]), "no mean"),
        (lambda: sppb.ratio(lakes(brackets=BRACKETS), "rent", "code"), "no mean"),
        (lambda: sppb.quantile_regression(lakes(brackets=BRACKETS), "log(code + 1) ~ age"), "no mean"),
        (lambda: sppb.quantile(lakes(brackets=BRACKETS), "code", bins=5), "in brackets already"),
        (lambda: sppb.quantile(lakes(), "income", 1, bins=5), "minimum or a maximum"),
        (lambda: sppb.quantile(lakes(), "income", bins=[5, 1]), "rising edges"),
        (lambda: sppb.quantile(lakes(), "income", bin_origin=5), "Give that width"),
        (lambda: lakes(detection_limits={"income": None}), "a number or a column of limits"),
        (lambda: sppb.quantile_regression(lakes(detection_limits={"income": 9e3}), "income ~ age"), "below its limit"),
        (lambda: sppb.ntiles("income", [0.5, 0.2]), "rising levels"),
        (lambda: sppb.ntiles("income", 4, ties="upper"), "'split', 'lower'"),
        (lambda: sppb.indicator(lakes(), "income", "fgt0", poverty_line_period=2023), "Describe them with `period=`"),
        (lambda: sppb.indicator(lakes(period="year"), "income", "fgt0", poverty_line_period=2024), "Unknown period"),
        (lambda: sppb.indicator(lakes(), "income", "fgt1", poor_if="age > 70"), "not by how much"),
        (lambda: sppb.indicator(lakes(), "income", "fgt0", poverty_line=5, poverty_line_of="rent"), "gives the line"),
        (lambda: sppb.quantile(lakes(), "income", by="year", by_each="year"), "in both"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sppb.InputError, match=message):
        call()


def test_brackets_and_limits_on_the_command_line(run):
    flags = "--weights weight --strata region --clusters village --format json --derive code=floor(income/15000)+1"
    bounds = ",".join(str(15_000 * k) for k in range(41))
    (row,) = run("quantile -c code", ROOT / "examples" / "waves.csv", flags, f"--brackets code={bounds}").rows
    assert row["estimate"] == pytest.approx(sppb.quantile(sppb.Sample(WAVES, **DESIGN), "income", bins=15_000).estimate)
    (row,) = run("quantile -c rent", ROOT / "examples" / "waves.csv", flags, "--detection-limits rent=5000").rows
    assert (row["estimate"], row["reason"]) == (None, "the quantile is < 5,000, the limit of detection")


# Limits of detection


@given(cases(columns=[["y"]]), st.sampled_from([3, 8, "within"]), st.booleans(), st.booleans())
def test_limits_of_detection(case, limit, stacked, twice):
    case = in_periods(case, stacked)._replace(bandwidth="auto")
    rows = [row | {"m": m} for m in (1, 2) for row in case.rows] if twice else case.rows
    design = case.design | {"detection_limits": {"y": limit}} | ({"imputations": "m"} if twice else {})
    names = ["mean", "p25", "p75"]
    found, plain = (
        one.run(sppb.indicator, names).to_dicts() for one in (case._replace(rows=rows, design=design), case)
    )
    for record, known in zip(found, plain, strict=True):
        if known["reason"]:
            continue
        inside = [
            (row["y"], row.get(limit, limit), w) for row, w in case.members({key: record[key] for key in case.by})
        ]
        inside = [one for one in inside if one[0] is not None]
        below = oracle.average([(y < own, w) for y, own, w in inside])
        floor = max([own for y, own, _ in inside if y < own] or [min(own for _, own, _ in inside)])
        assert record["below_limit"] == pytest.approx(float(below))
        if record["statistic"] == "mean":
            assume(abs(below - Fraction(2, 5)) > oracle.EQUAL)
            assert_figure(record, None if below > 0.4 else known["estimate"])
        elif oracle.quantile(case.pairs(record), int(record["statistic"][1:]) / 100, "math") < floor:
            assert_figure(record, None)
            assert f"< {floor}," in record["reason"]
        else:
            ends = [known["low"] if known["low"] >= floor - 1e-9 else math.nan, known["high"]]
            assert [record["estimate"], record["low"], record["high"]] == pytest.approx(
                [known["estimate"], *ends], nan_ok=True
            )


def test_a_curves_band_and_a_ratio_of_percentiles_know_the_limit():
    sample = lakes(detection_limits={"income": 14_000})
    curve = sppb.quantile_curve(sample, "income", np.arange(1, 20) / 20)
    assert np.nanmin([curve.low, curve.estimate]) >= 14_000
    assert np.isnan(curve.low).sum() > np.isnan(curve.estimate).sum() > 0
    assert "< 14,000" in sppb.indicator(sample, "income", "p90/p5").reason


# Borrowed poverty lines


@given(
    cases(columns=[["y"]]),
    st.sampled_from([None, "z"]),
    st.sampled_from([None, "own", 0]),
    st.sampled_from([None, "post"]),
    st.sampled_from([None, "flag"]),
)
def test_borrowed_lines(case, column, period, classes, poor_if):
    case = in_periods(case, period is not None)
    options = {"poverty_line_of": column, "poverty_line_by": classes, "poor_if": poor_if, "median_share": [0.6, 1.1]}
    options["poverty_line_period"] = None if period == "own" else period

    def line_of(row, share):
        labels = {"year": 0 if period == 0 else row["year"]} | ({classes: row[classes]} if classes else {})
        pairs = oracle.pairs_of(case.members(labels, filtered=False), column or "y")
        return share * float(oracle.quantile(pairs, 0.5))

    for record in case.run(sppb.indicator, ["fgt0"] if poor_if else ["fgt0", "fgt1"], **options).to_dicts():
        members = case.members({name: record[name] for name in case.by})
        members = [(row, w) for row, w in members if row["y"] is not None and (not poor_if or row["flag"] is not None)]
        assert record["n"] == len(members)
        if not record["reason"]:
            lines = [
                math.inf if poor_if and row["flag"] else line_of(row, record["median_share"]) for row, _ in members
            ]
            triples = [(row["y"], line, w) for (row, w), line in zip(members, lines, strict=True)]
            assert_figure(record, oracle.fgt(int(record["statistic"][3]), triples))


def test_a_line_of_the_same_values_or_a_condition_that_nobody_meets_changes_nothing():
    sample, names = sppb.Sample(WAVES, **DESIGN, derive={"same": "income + 0"}), ["fgt0", "fgt2", "poverty-gap"]
    plain = figures(sppb.indicator(sample, "income", names, by="year"))
    assert figures(sppb.indicator(sample, "income", names, by="year", poverty_line_of="same")) == pytest.approx(plain)
    assert figures(sppb.indicator(sample, "income", "fgt0", by="year", poor_if="age > 200")) == pytest.approx(
        plain[::3]
    )


def test_borrowed_lines_in_repeated_samples(rng):
    """A line that was taken as fixed would give MSEs that are too small when it is anchored, and else too large."""
    found = []
    for _ in range(400):
        x = np.exp(rng.normal(size=1200) * 0.5 + rng.normal(size=120).repeat(10) * 0.3)
        table = {
            "x": x,
            "before": x * rng.uniform(0.7, 1, 1200),
            "c": np.arange(1200) // 10,
            "t": np.arange(1200) // 600,
        }
        sample = sppb.Sample(
            table | {"ill": rng.random(1200) < 0.1}, clusters="c", period="t", population_size=math.inf
        )
        calls = [("before", {"poverty_line_of": "x"}), ("x", {"poverty_line_period": 0}), ("x", {"poor_if": "ill"})]
        results = [sppb.indicator(sample, y, "fgt0", where="t == 1", median_share=0.8, **more) for y, more in calls]
        found.append([(one.estimate, one.mse) for one in results])
    estimates, mses = np.array(found).T
    assert np.abs(np.log(mses.mean(axis=1) / estimates.var(axis=1, ddof=1))).max() < Z * math.sqrt(2 / 399)


def test_shares_of_the_median_are_rows_that_can_be_compared():
    result = sppb.indicator(lakes(), "income", ["poverty-rate", "gini"], median_share=[0.5, 0.6])
    assert [row["median_share"] for row in result.to_dicts()] == [0.5, 0.6, None]
    assert result.difference(0.6, 0.5).estimate == result.estimate[1] - result.estimate[0]
    assert {"poverty-rate, 50%", "poverty-rate, 60%", "gini"} <= result.wide().to_dicts()[0].keys()


# One table as it is printed


@FEWER
@given(cases(columns=[["y"]], by=[[], ["post"]]), st.sampled_from(["median", "total", "poverty-rate"]), st.booleans())
def test_by_each_equals_the_calls_one_by_one(case, name, stacked):
    case = in_periods(case, stacked)._replace(bandwidth="auto")
    each = ["sex", "region", *[sppb.ntiles("z", 2)] * (name != "poverty-rate")]
    together = case.run(sppb.indicator, [name], by_each=each, overall=True)
    apart = [case.run(sppb.indicator, [name], by=[*case.by, *more]) for more in ([], *([one] for one in each))]
    assert figures(together) == pytest.approx(np.vstack(list(map(figures, apart))), rel=1e-6, abs=1e-7, nan_ok=True)
    assert together.to_dicts()[0]["sex"] == together.to_dicts()[0]["region"] == "All"


def test_each_breakdown_is_compared_within_itself():
    sample = sppb.Sample(WAVES, **DESIGN)
    result = sppb.indicator(sample, "income", "mean", by_each=["year", "region"], overall=True)
    apart = [sppb.indicator(sample, "income", "mean", by=by) for by in ("year", "region")]
    assert result.test_equality().p_value == pytest.approx([one.test_equality().p_value for one in apart])
    assert result.test_equality()._columns()["across"].tolist() == ["year", "region"]
    assert len(result.pairwise()) == 1 + 15


def test_the_design_effect_of_a_ratio():
    tenants = [row for row in ROWS if row["rent"] is not None]
    result = sppb.ratio(lakes(), "rent", "income")
    squares = oracle.average([((row["rent"] - result.estimate * row["income"]) ** 2, row["w"]) for row in tenants])
    simple = squares / oracle.average([(row["income"], row["w"]) for row in tenants]) ** 2 / (len(tenants) - 1)
    assert result.design_effect == pytest.approx(result.mse / float(simple))


def test_a_lorenz_curve_and_a_growth_curve(tmp_path):
    sample = sppb.Sample(WAVES, **DESIGN, period="year")
    result = sppb.indicator(sample, "income", "lorenz", by="year")
    (axes,) = result.plot(tmp_path / "lorenz.png").axes
    assert axes.lines[1].get_xydata() == pytest.approx(
        np.array([np.arange(0, 101, 10), [0, *100 * result.estimate[:9], 100]]).T
    )
    growth = sppb.quantile(sample, "income", "deciles", by="year").difference(2025, 2023, percent=True)
    (axes,) = growth.plot(tmp_path / "growth.png").axes
    assert (axes.get_title(), axes.get_ylabel()) == ("income, year: 2025 vs 2023", "change in percent")
    assert all(label.get_text().endswith("%") for label in axes.get_yticklabels())
