"""Derived columns, bands, groups at quantiles, proportions, ratios, poverty lines and periods, against the oracle."""

import math
import warnings
from fractions import Fraction

import numpy as np
import oracle
import polars as pl
import pytest
from cases import FEWER, assert_figure, cases
from helpers import HOUSEHOLDS, ROOT, Z, read_csv
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sppb

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")

WAVES = ROOT / "examples" / "waves.csv"
DESIGN = {"weights": "weight", "strata": "region", "clusters": "village"}
FLAGS = "--weights weight --strata region --clusters village --format json"


def waves(**more):
    return sppb.Sample(sppb.read(WAVES), **DESIGN, **more)


def figures(result, names=("estimate", "standard_error", "low", "high")):
    return np.array([[record[name] for name in names] for record in result.to_dicts()])


def with_columns(case, **columns):
    rows = [row | {name: function(row) for name, function in columns.items()} for row in case.rows]
    return case._replace(rows=rows)


def twice_imputed(case):
    return case._replace(
        rows=[row | {"m": m} for m in (1, 2) for row in case.rows], design=case.design | {"imputations": "m"}
    )


def new_figure(case, kind, **options):
    """One of each kind of call, with the same domains."""
    if kind == "proportion":
        return case.run(
            lambda sample, columns, **more: sppb.proportion(sample, sppb.cut("y", [5, 12]), **more), **options
        )
    if kind == "ratio":
        return case.run(sppb.ratio, "z", **options)
    if kind == "groups":
        return case.run(sppb.indicator, ["mean", "total", "iqr"], **{"by": [*case.by, sppb.ntiles("z", 2)]} | options)
    if kind == "spread":
        return case.run(
            lambda sample, _, **more: sppb.proportion(sample, sppb.ntiles("y", 3, among="all"), **more), **options
        )
    if kind == "borrowed":
        return case.run(sppb.indicator, "fgt0", poverty_line_of="z", poor_if="flag", median_share=[0.6, 1], **options)
    if kind == "bins":
        return case.run(sppb.quantile, [0.3, 0.6], bins=4, by_each=["post", sppb.cut("id", 15)], **options)
    if kind == "lines":
        return case.run(sppb.indicator, ["fgt0", "fgt2"], poverty_line_by="post", **options)
    return case.run(sppb.indicator, ["fgt0", "fgt1", "poverty-gap"], poverty_line="within", **options)


KINDS = st.sampled_from(["proportion", "ratio", "groups", "spread", "borrowed", "bins", "lines", "given line"])


@given(cases(columns=[["y"]], by=[[], ["sex"]]), KINDS, st.booleans())
def test_the_order_of_rows_and_equal_imputations_change_nothing(case, kind, counted):
    case = with_columns(case, times=lambda row: row["id"] % 4 or None if row["id"] % 8 else 0)
    options = {"bandwidth": "auto", "overall": True} | ({"weight_by": "times"} if counted else {})
    plain = figures(new_figure(case, kind, **options))
    for other in (case._replace(rows=case.rows[::-1]), twice_imputed(case)):
        assert figures(new_figure(other, kind, **options)) == pytest.approx(plain, rel=1e-6, abs=1e-7, nan_ok=True)


@given(cases(columns=[["y"]]))
def test_proportions_of_bands(case):
    def expected(record, pairs):
        low, high = {"below 5": (-math.inf, 5), "5 to below 12": (5, 12), "12 and over": (12, math.inf)}[
            record["category"]
        ]
        return oracle.share(pairs, lambda value: low <= value < high)

    case.check(new_figure(case, "proportion"), expected, levels=3)


@given(cases(columns=[["y"]]))
def test_ratios(case):
    for record in new_figure(case, "ratio").to_dicts():
        both = [
            (row, w)
            for row, w in case.members({name: record[name] for name in case.by})
            if None not in (row["y"], row["z"])
        ]
        assert record["n"] == len(both)
        if not record["reason"]:
            assert_figure(record, oracle.ratio(*(oracle.total(oracle.pairs_of(both, name)) for name in "yz")))


@given(cases(columns=[["y"]]), st.sampled_from(["within", 9.5, None]))
def test_poverty_at_given_lines_and_at_each_class_s_own(case, line):
    def line_of(row):
        own = oracle.pairs_of(case.members({"post": row["post"]}, filtered=False), "y")
        return row["within"] if line == "within" else line or 0.6 * float(oracle.quantile(own, 0.5))

    options = {"poverty_line": line} if line else {"poverty_line_by": "post"}
    for record in case.run(sppb.indicator, ["fgt0", "fgt1", "fgt2"], **options).to_dicts():
        members = [
            (row, w) for row, w in case.members({name: record[name] for name in case.by}) if row["y"] is not None
        ]
        if not record["reason"]:
            assert_figure(
                record, oracle.fgt(int(record["statistic"][3]), [(row["y"], line_of(row), w) for row, w in members])
            )


@FEWER
@given(cases(columns=[["y"]], by=[["sex"]]), st.sampled_from([0.3, "mean", "gini", "poverty-rate", "fgt1"]))
def test_the_whole_beside_its_parts_equals_the_whole_alone(case, what):
    function = sppb.quantile if isinstance(what, float) else sppb.indicator
    beside, alone = (case.run(function, [what], bandwidth="auto", **more) for more in ({"overall": True}, {"by": []}))
    assert beside.to_dicts()[-1]["sex"] == "All"
    assert figures(beside)[-1] == pytest.approx(figures(alone)[0], rel=1e-6, abs=1e-7, nan_ok=True)


# Standard errors


ROWS = [row | {"w": Fraction(row["weight"])} for row in sppb.read(WAVES).filter(region="Lakes").to_dicts()]


def weighted(multiplier, column, keep=lambda row: True, times=lambda row: 1):
    return [
        (row[column], row["w"] * multiplier(row) * times(row)) for row in ROWS if keep(row) and row[column] is not None
    ]


def year(number):
    return lambda row: row["year"] == number


def persons(row):
    return row["persons"]


def tenants(row):
    return row["rent"] is not None


SMOOTH = {
    "ratio": (
        lambda sample: sppb.ratio(sample, "rent", "income"),
        lambda m: oracle.total(weighted(m, "rent")) / oracle.total(weighted(m, "income", tenants)),
    ),
    "proportion": (
        lambda sample: sppb.proportion(sample, "age >= 60", weight_by="persons"),
        lambda m: oracle.share(weighted(m, "age", times=persons), lambda age: age >= 60),
    ),
    "fgt2": (
        lambda sample: sppb.indicator(sample, "income", "fgt2", poverty_line=20_000),
        lambda m: oracle.fgt(2, [(Fraction(y), 20_000, w) for y, w in weighted(m, "income")]),
    ),
    "average total": (
        lambda sample: sppb.indicator(sample, "income", "total", weight_by="persons"),
        lambda m: oracle.total(weighted(m, "income", times=persons)) / 2,
    ),
    "change in percent": (
        lambda sample: sppb.indicator(sample, "income", "mean", by="year").difference(2025, 2023, percent=True),
        lambda m: (
            100
            * (
                oracle.average(weighted(m, "income", year(2025))) / oracle.average(weighted(m, "income", year(2023)))
                - 1
            )
        ),
    ),
    "a part less the whole": (
        lambda sample: sppb.indicator(sample, "income", "mean", by="year", overall=True).difference(2025, "All"),
        lambda m: oracle.average(weighted(m, "income", year(2025))) - oracle.average(weighted(m, "income")),
    ),
}


def lakes(replicated=False):
    table = sppb.read(WAVES).filter(region="Lakes")
    if not replicated:
        return sppb.Sample(table, **DESIGN, period="year")
    jackknife = {f"r{v}": pl.col("weight") * (pl.col("village") != v) * 15 / 14 for v in set(table["village"])}
    described = sppb.ReplicateWeights(list(jackknife), "jk1")
    return sppb.Sample(table.with_columns(**jackknife), weights="weight", replicates=described, period="year")


@pytest.mark.parametrize("name", SMOOTH)
def test_standard_errors_by_the_designs_formula_and_by_replicate_weights(name):
    call, figure = SMOOTH[name]
    estimate = figure(lambda row: 1)
    without = [
        figure(lambda row, v=v: (row["village"] != v) * Fraction(15, 14)) for v in {row["village"] for row in ROWS}
    ]
    variances = (
        oracle.linearised_variance(figure, ROWS, "region", "village", "year"),
        oracle.replicate_variance(estimate, without, [14 / 15] * 15),
    )
    for replicated, variance in enumerate(variances):
        result = call(lakes(replicated))
        assert (result.estimate, result.mse) == pytest.approx((float(estimate), float(variance)), rel=1e-7)


@pytest.mark.parametrize("name", ["theil", "mld", "atkinson", "atkinson-0.5", "geometric-mean", "sd"])
def test_standard_errors_of_the_indices(name):
    values, weights, villages = ([row[key] for row in ROWS] for key in ("income", "weight", "village"))
    sample = sppb.Sample(sppb.read(WAVES).filter(region="Lakes"), **DESIGN)
    variance = oracle.variance_by_weights(
        lambda w: oracle.of_moments(name, list(zip(values, w, strict=True))), weights, villages
    )
    assert sppb.indicator(sample, "income", name).mse == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"rule": "hf4"}, {"bandwidth": "none", "rng": 1}])
def test_percentiles_beside_a_mean_are_the_quantiles(options):
    sample = sppb.Sample(sppb.read(WAVES).filter(region="Lakes"), **DESIGN)
    table = sppb.indicator(sample, "income", ["median", "P95", "mean"], **options).to_polars()
    alone = sppb.quantile(sample, "income", [0.5, 0.95], **options).to_polars()
    assert table["statistic"].to_list() == ["median", "p95", "mean"]
    for figure in ("estimate", "standard_error", "low", "high"):
        assert table[figure][:2].to_list() == pytest.approx(alone[figure].to_list())
    with pytest.raises(sppb.InputError, match="between 0 and 100"):
        sppb.indicator(sample, "income", "p100")


@pytest.mark.parametrize("calibrated", [False, True])
def test_rows_that_count_several_times_equal_copies_of_them_in_their_cluster(calibrated):
    homes = sppb.read(WAVES).filter(year=2023)
    design = {"weights": "weight", "clusters": "village"}
    sample = sppb.Sample(homes, **design, calibrate_to={"age": 55_000_000} if calibrated else None)
    people = homes.with_columns(product=pl.col("persons") * pl.col("income"))
    same = sppb.Sample(people, **design, calibrate_to={"age": 55_000_000} if calibrated else None)
    mean, ratio = sppb.indicator(sample, "income", "mean", weight_by="persons"), sppb.ratio(same, "product", "persons")
    assert (mean.estimate, mean.standard_error) == pytest.approx((ratio.estimate, ratio.standard_error))
    median = [
        sppb.quantile(sample, "income", weight_by="persons", method=one, rng=1) for one in ("linearised", "bootstrap")
    ]
    pairs = list(zip(homes["income"], sample.weights * homes["persons"].to_numpy(), strict=True))
    assert median[0].estimate == median[1].estimate == oracle.quantile(pairs, 0.5)
    drawn = sppb.indicator(sample, "income", "mean", weight_by="persons", method="bootstrap", rng=1)
    assert drawn.mse == pytest.approx(mean.mse, rel=Z * math.sqrt(2 / 1000))


def test_groups_at_quantiles_in_repeated_samples(rng):
    """With the cuts taken as fixed, the MSEs of these figures would be under a fifth of the true ones."""
    estimates, mses = [], []
    for _ in range(200):
        x = rng.normal(size=600) * 0.9 + rng.normal(size=60).repeat(10) * 0.4
        table = {"x": x, "y": x + rng.normal(size=600) * 0.3, "c": np.arange(600) // 10, "w": np.full(600, 100.0)}
        sample, by = sppb.Sample(table, weights="w", clusters="c"), sppb.ntiles("x", 5)
        results = sppb.indicator(sample, "y", "mean", by=by), sppb.quantile(sample, ["x", "y"], by=by)
        estimates.append(np.concatenate([one.estimate for one in results]))
        mses.append(np.concatenate([one.mse for one in results]))
    logs = np.log(np.mean(mses, axis=0) / np.var(estimates, axis=0, ddof=1))
    assert np.abs(logs).max() < Z * math.sqrt(2 / 199)


def test_the_bootstrap_cuts_anew_and_draws_each_line_anew():
    for options in ({"name": "mean", "by": sppb.ntiles("income", 3)}, {"name": "fgt1"}):
        linear, drawn = (
            sppb.indicator(waves(period="year"), "income", **options, **more)
            for more in ({}, {"bandwidth": "none", "rng": 1})
        )
        assert drawn.mse == pytest.approx(linear.mse, rel=Z * math.sqrt(2 / 1000))


# Proportions


def test_korn_and_graubards_interval():
    result = sppb.proportion(waves(), "income > 90000", by="region")
    for row in result.to_dicts():
        p = row["estimate"]
        size = (p * (1 - p) / row["mse"] if p else row["n"]) * (
            stats.t.isf(0.025, row["n"] - 1) / stats.t.isf(0.025, row["df"])
        ) ** 2
        ends = (
            stats.beta.ppf(0.025, size * p, size * (1 - p) + 1) if p else 0,
            stats.beta.isf(0.025, size * p + 1, size * (1 - p)),
        )
        assert (row["low"], row["high"]) == pytest.approx(ends)
    assert 0 in result.estimate
    assert "Korn-Graubard interval" in str(result)


def test_the_rules_for_proportions_judge_a_proportion_of_0():
    result = sppb.proportion(waves(), "income > 1e7", by="region", reliability="nchs-proportions")
    flags = {row["region"]: row["flag"] for row in result.to_dicts()}
    assert flags["Capital"] == "caution: rarer_share <= 0"
    assert flags["Islands"] == "caution: df < 8, rarer_share <= 0"


def test_proportions_of_labels_are_columns_of_the_wide_table_and_can_be_compared():
    result = sppb.proportion(sppb.Sample(read_csv(HOUSEHOLDS), **DESIGN), "tenure", by="region")
    assert {"owner", "tenant"} < set(result.wide().to_dicts()[0])
    assert result.difference("owner", "tenant").standard_error == pytest.approx(2 * result.standard_error[::2])
    assert len(result.test_equality().p_value) == 2


# Derived columns and bands


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a / b", [3.5, None, None, 0.25]),
        ("a / (b - 2) + 1/2", [None, 0.0, None, 1.0]),
        ("CASE WHEN a / b > 1 THEN 1 WHEN a / b <= 1 THEN 0 END", [1, None, None, 0]),
        ("CASE WHEN b = 0 THEN 0 ELSE a / b END", [3.5, 0, None, 0.25]),
        ("a / -sqrt(b * b) * 1.0 / 3", [-3.5 / 3, None, None, -0.25 / 3]),
        ("ln(b) * 0", [0, None, 0, 0]),
        ("CASE WHEN \"a.b\" <> 'x / y' THEN b END", [None, None, 3, 4]),
    ],
)
def test_expressions(text, expected):
    table = pl.DataFrame({"a": [7, 1, None, 1], "b": [2, 0, 3, 4], "a.b": ["x / y", "x / y", "z", "z"]})
    table = pl.concat([table.with_columns(row=pl.int_range(4))] * 3)
    sample = sppb.Sample(table, population_size=len(table), derive={"new": text})
    found = sppb.indicator(sample, "new", "mean", by="row").estimate
    assert list(found) == pytest.approx([math.nan if value is None else value for value in expected], nan_ok=True)


def test_a_division_by_zero_is_counted():
    with pytest.warns(sppb.SppbWarning, match="in 2 rows with a division by zero"):
        sample = sppb.Sample({"a": np.arange(9.0), "b": np.arange(9) % 5}, population_size=90, derive={"c": "a / b"})
    assert sppb.quantile(sample, "c").n_missing == 2


def test_columns_are_derived_within_each_imputation_and_serve_as_weights_domains_and_conditions():
    pupils = sppb.read(ROOT / "examples" / "pupils.csv").select("weight", "^score.*$")
    derive = {"w": "2 * weight", "half": "score / 2", "high": "half > 250"}
    derived = sppb.Sample(pupils, weights="w", imputations={"score": "score*"}, derive=derive)
    by_hand = pupils.with_columns(
        (pl.col("^score.*$") / 2).name.prefix("h"), (pl.col("^score.*$") > 500).name.prefix("t"), w=2 * pl.col("weight")
    )
    plain = sppb.Sample(by_hand, weights="w", imputations={"half": "hscore*", "high": "tscore*"})
    for options in ({"by": "high"}, {"where": "high"}):
        assert figures(sppb.quantile(derived, "half", **options)) == pytest.approx(
            figures(sppb.quantile(plain, "half", **options))
        )
    assert sppb.proportion(derived, "high").imputation_share > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: waves(derive={"x": "incom / 2"}), "Did you mean 'income'"),
        (lambda: waves(derive={"x": "income persons"}), "not a whole expression"),
        (lambda: waves(derive={"x": "region * 2"}), "'region' must hold numbers"),
        (lambda: waves(derive={"x": "(SELECT 1 FROM read_csv('a.csv'))"}), "no query"),
        (lambda: waves(derive={"x": "__import__('os')"}), "Unknown function"),
        (lambda: sppb.cut("age", [40, 20]), "20 follows 40"),
        (lambda: sppb.cut("age", [20], labels=["young"]), "each of the 2 bands"),
        (lambda: sppb.ntiles("age", 1), "from 2 to 100"),
        (lambda: sppb.quantile(waves(), "income", by=sppb.cut("agee", [3])), "Did you mean 'age'"),
        (
            lambda: sppb.quantile(waves(derive={"m": "persons - 2"}), "income", weight_by="m"),
            "negative or infinite in rows",
        ),
        (lambda: sppb.indicator(waves(), "income", "fgt0", poverty_line=-1), "a positive number"),
        (lambda: sppb.indicator(waves(), "income", "fgt0", poverty_line=9, poverty_line_by="year"), "gives the line"),
        (lambda: sppb.indicator(waves(), "income", "fgt0", by=sppb.ntiles("age", 3)), "cannot be crossed"),
        (lambda: waves(period="rent"), "'rent' is missing"),
        (lambda: waves(period="year", calibrate_to={"age": 1e8}), "all the periods added up"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises(sppb.InputError, match=message):
        call()


def test_bands_keep_their_order_and_the_columns_precision():
    table = {"x": np.array([0.1, 5, 10, 100, np.nan] * 4, np.float32), "y": np.arange(20.0)}
    result = sppb.quantile(sppb.Sample(table, population_size=99), "y", by=sppb.cut("x", [0.1, 9, 100]))
    expected = [("0.1 to below 9", 8), ("9 to below 100", 4), ("100 and over", 4), (None, 4)]
    assert [(row["x"], row["n"]) for row in result.to_dicts()] == expected


def test_a_singly_imputed_column_is_repeated_in_a_function_of_it_and_refused_beside_another():
    table = sppb.read(WAVES).with_columns(flag=pl.int_range(pl.len()) % 3 == 0, poor=1.0 * (pl.col("income") < 15_000))
    once, marked = (
        sppb.Sample(table, **DESIGN, imputed=sppb.Imputed(name, flag="flag"), derive={"each": "income / persons"})
        for name in ("income", "poor")
    )
    expected = sppb.indicator(marked, "poor", "mean").standard_error
    assert sppb.proportion(once, "income < 15000").standard_error == pytest.approx(expected)
    assert sppb.indicator(once, "income", "fgt0", poverty_line=15_000).standard_error == pytest.approx(expected)
    for call in (
        lambda: sppb.ratio(once, "rent", "income"),
        lambda: sppb.quantile(once, "each"),
        lambda: sppb.quantile(once, "rent", by=sppb.ntiles("income", 2)),
        lambda: sppb.quantile(once, "income", weight_by="persons"),
        lambda: sppb.indicator(once, "income", "fgt1", poverty_line="age"),
    ):
        with pytest.raises(sppb.InputError, match="'income' was imputed once"):
            call()


# Periods


def test_a_relative_line_is_each_periods_own():
    first = sppb.read(HOUSEHOLDS).with_columns(pl.col("income") * 1.0, year=1)
    sample = sppb.Sample(
        pl.concat([first, first.with_columns(pl.col("income") * 1.1, year=2)]), **DESIGN, period="year"
    )
    result = sppb.indicator(sample, "income", ["poverty-rate", "poverty-gap", "fgt1"], by="year", overall=True)
    alone = sppb.indicator(sppb.Sample(first, **DESIGN), "income", ["poverty-rate", "poverty-gap", "fgt1"])
    assert result.estimate[:6] == pytest.approx(np.tile(alone.estimate, 2))
    assert figures(result)[[6, 8], :2] == pytest.approx(figures(alone)[[0, 2], :2])
    assert "spans several poverty lines" in result.reason[7]


def test_a_total_is_averaged_over_the_periods_that_it_is_about():
    def total(**options):
        return sppb.indicator(waves(period="year"), "persons", "total", **options).estimate

    table = sppb.read(WAVES).with_columns(t=pl.col("persons") * pl.col("weight"))
    later, rare = table.filter(year=2025)["t"].sum(), table.filter(village=1)
    assert total(by="year", overall=True) == pytest.approx([table["t"].sum() - later, later, table["t"].sum() / 2])
    assert total(where="year == 2025") == later
    assert set(rare["year"]) == set(table.filter(village=2)["year"]) == {2023}
    assert total(where="village <= 2") == table.filter(pl.col("village") <= 2)["t"].sum() / 2


def test_change_warns_of_shared_clusters_but_not_of_labels_that_are_only_alike():
    table = sppb.read(WAVES)
    later, earlier = (sppb.quantile(sppb.Sample(table.filter(year=y), **DESIGN), "income") for y in (2025, 2023))
    with pytest.warns(sppb.UnreliableWarning, match="seem to share clusters"):
        change = sppb.change(later, earlier, percent=True)
    relative = math.hypot(later.cv, earlier.cv) * later.estimate / earlier.estimate
    assert (change.estimate, change.standard_error) == pytest.approx(
        (100 * (later.estimate / earlier.estimate - 1), 100 * relative)
    )
    files = HOUSEHOLDS, HOUSEHOLDS.with_stem("households-earlier")
    with warnings.catch_warnings(action="error"):
        sppb.change(*(sppb.quantile(sppb.Sample(sppb.read(file), **DESIGN), "income") for file in files))


@pytest.mark.parametrize("name", ["mean", "iqr"])
def test_a_p_value_is_the_level_at_which_the_interval_reaches_0(name):
    def difference(level):
        return sppb.indicator(waves(), "age", name, by="region", confidence_level=level).difference("Capital", "Coast")

    at_the_edge = difference(1 - difference(0.95).p_value)
    assert min(abs(at_the_edge.low), abs(at_the_edge.high)) < 0.25 * at_the_edge.standard_error


# Statistics of one's own, and the command line


def test_a_statistic_of_several_columns_and_several_figures():
    def both(rent, income, weights):
        return {"share": weights @ rent / (weights @ income), "rent": np.average(rent, weights=weights)}

    result = sppb.bootstrap(lakes(replicated=True), ["rent", "income"], both)
    expected = sppb.ratio(lakes(True), "rent", "income"), sppb.indicator(lakes(True), "rent", "mean")
    assert [row["statistic"] for row in result.to_dicts()] == ["share", "rent"]
    assert figures(result)[:, :2] == pytest.approx(np.vstack(list(map(figures, expected)))[:, :2])


@pytest.mark.parametrize(
    ("flags", "call"),
    [
        (
            "quantile -c each -p 0.1,quartiles --cut age=40,60 --overall --weight-by persons",
            lambda s: sppb.quantile(
                s, "each", [0.1, 0.25, 0.5, 0.75], by=sppb.cut("age", [40, 60]), overall=True, weight_by="persons"
            ),
        ),
        (
            "indicator -c rent --name mean --ntiles each=3 --ntiles-within region",
            lambda s: sppb.indicator(s, "rent", "mean", by=sppb.ntiles("each", 3, within="region")),
        ),
        (
            "indicator -c each --name fgt0,fgt2 --poverty-line 9000",
            lambda s: sppb.indicator(s, "each", ["fgt0", "fgt2"], poverty_line=9000),
        ),
        (
            "indicator -c each --name fgt1 --poverty-line-by region",
            lambda s: sppb.indicator(s, "each", "fgt1", poverty_line_by="region"),
        ),
        (
            "proportion --of each<9000 --by year --difference 2025 2023 --percent",
            lambda s: sppb.proportion(s, "each<9000", by="year").difference(2025, 2023, percent=True),
        ),
        (
            "quantile -c each --bins 500 --bin-origin 250 --by-each year --by-each income --ntiles income=0.4,0.9 "
            "--ntiles-ties lower --ntiles-among all --where age>40",
            lambda s: sppb.quantile(
                s,
                "each",
                bins=500,
                bin_origin=250,
                where="age>40",
                by_each=["year", sppb.ntiles("income", [0.4, 0.9], ties="lower", among="all")],
            ),
        ),
        (
            "indicator -c each --name fgt0 --poverty-line-of income --poverty-line-period 2023 --median-share 0.2,0.3 "
            "--poor-if age>70 --by year",
            lambda s: sppb.indicator(
                s,
                "each",
                "fgt0",
                poverty_line_of="income",
                poverty_line_period=2023,
                median_share=[0.2, 0.3],
                poor_if="age>70",
                by="year",
            ),
        ),
        ("proportion --ntiles each=3 --by region", lambda s: sppb.proportion(s, sppb.ntiles("each", 3), by="region")),
        ("proportion --of age --cut age=40,60", lambda s: sppb.proportion(s, sppb.cut("age", [40, 60]))),
        (
            "ratio -c rent --denominator income --by region --where region=Lakes --drop-empty",
            lambda s: sppb.ratio(s, "rent", "income", where="region=Lakes"),
        ),
    ],
)
def test_the_command_line(run, flags, call):
    rows = run(flags, WAVES, FLAGS, "--period year --derive each=income/persons").rows
    expected = figures(call(waves(period="year", derive={"each": "income / persons"})))
    assert np.array(
        [[row[key] for key in ("estimate", "standard_error", "low", "high")] for row in rows]
    ) == pytest.approx(expected)
