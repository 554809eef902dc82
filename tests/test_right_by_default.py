"""Inputs on which the default once gave a wrong figure, each with its right one."""

import math
import pickle
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from cases import cases
from helpers import HOUSEHOLDS, ROOT, Z, assert_same_mean
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sppb
from sppb.cli.printing import FLAGS
from sppb.engine.rules import RULES

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")

CLUSTERED = {"weights": "w", "strata": "stratum", "clusters": "psu"}


def people(n=1200, seed=7):
    rng, row = np.random.default_rng(seed), np.arange(n)
    values = {"y": rng.lognormal(10, 0.7, n).round(), "w": rng.uniform(300, 900, n).round()}
    return pd.DataFrame(values | {"stratum": row * 10 // n, "psu": row * 40 // n, "rooms": rng.integers(1, 8, n)})


def simple(**columns):
    return sppb.Sample(columns, population_size=math.inf)


# Designs


def test_weights_alone_give_the_variance_with_replacement(rng):
    table = people().assign(w=rng.choice([1, 2, 2, 3], 1200))
    scores = table.w * (table.y - np.average(table.y, weights=table.w)) / table.w.sum()
    assert sppb.indicator(sppb.Sample(table, weights="w"), "y", "mean").mse == pytest.approx(1200 * scores.var())


@given(cases(), st.sampled_from([1e-4, 0.3, 1000]), st.sampled_from([{}, {"strata": "s"}, {"clusters": "c"}]))
def test_the_unit_of_weights_that_come_alone(case, factor, design):
    case = case._replace(design={"weights": "gappy", **design}, bandwidth="auto")
    scaled = case._replace(rows=[row | {"gappy": row["gappy"] and row["gappy"] * factor} for row in case.rows])
    first, second = (one.run(sppb.indicator, ["iqr", "gini", "mean", "total"]) for one in (case, scaled))
    factors = np.resize([1, 1, 1, factor], len(first))
    for name in ("standard_error", "low", "high"):
        assert second[name] / factors == pytest.approx(first[name], rel=1e-6, abs=1e-9, nan_ok=True)


def test_weights_that_look_like_probabilities_get_a_warning():
    with pytest.warns(sppb.SppbWarning, match="look like inclusion probabilities"):
        sppb.Sample(people().eval("w = 1 / w"), weights="w")


def with_replicates(table, weight, stem, rng):
    factors = rng.permuted(np.tile([0.5, 1.5], (len(table), 40)), axis=1)
    return table.assign(**{weight: table.w}).join(
        pd.DataFrame(factors * table[["w"]].to_numpy()).rename(columns=lambda r: f"{stem}{r + 1}")
    )


@pytest.mark.parametrize(
    "named_by", [["PERNUM"], ["SERIAL", "YEAR"], ["PERNUM", "SERIAL"], ["PERNUM", "SERIAL", "YEAR"]]
)
def test_a_household_preset_counts_each_household_once(named_by, rng, tmp_path, run):
    homes = with_replicates(people(400), "HHWT", "REPWT", rng).assign(
        SERIAL=[*range(200)] * 2, YEAR=np.repeat([1, 2], 200)
    )
    persons = pd.concat([homes[homes.rooms >= k].assign(PERNUM=k) for k in (3, 1, 2)])
    persons = persons.drop(columns=list({"PERNUM", "SERIAL", "YEAR"} - set(named_by)))
    right, found = (
        sppb.indicator(sppb.Sample(t, preset="ipums-usa-household"), "y", "total") for t in (homes, persons)
    )
    assert (found.estimate, found.mse, found.n) == pytest.approx((homes.w @ homes.y, right.mse, 400))
    persons.to_csv(tmp_path / "a.csv", index=False)
    (row,) = run("indicator", tmp_path / "a.csv", "-c y --name total --preset ipums-usa-household --format json").rows
    assert row["mse"] == pytest.approx(right.mse)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "design", [{"preset": "pisa"}, {"replicates": sppb.ReplicateWeights("W_FSTR*", "fay", rho=0.5)}]
)
def test_replicates_follow_a_main_weight_on_another_scale(design, lazy, rng):
    table = with_replicates(people(), "W_FSTUWT", "W_FSTR", rng).assign(SENWT=lambda t: t.w / (100 + 50 * (t.psu % 2)))
    replicates = table.filter(like="W_FSTR").to_numpy().T * (table.SENWT / table.w).to_numpy()
    variance = ((replicates @ table.y - table.SENWT @ table.y) ** 2).sum() / 20
    sample = sppb.Sample(pl.from_pandas(table).lazy() if lazy else table, weights="SENWT", **design)
    total = sppb.indicator(sample, "y", "total")
    assert (total.mse, total.warning) == (pytest.approx(variance), None)


# Intervals and rules


@given(
    cases(),
    st.sampled_from(RULES) | st.just("sas"),
    st.sampled_from([1, 5, 20]),
    st.floats(0.02, 0.98),
    st.sampled_from([1, 20]),
)
def test_under_every_rule_an_interval_holds_its_estimate(case, rule, step, p, copies):
    rows = [row | {name: row[name] and step * (row[name] // step) for name in "yz"} for row in case.rows]
    rows *= 1 if "population_size" in case.design else copies
    result = case._replace(rows=rows, bandwidth="auto").run(sppb.quantile, [p], rule=rule)
    assert not ((result.low > result.estimate) | (result.high < result.estimate)).any()


@pytest.mark.parametrize("options", [{}, {"method": "bootstrap", "n_resamples": 100, "rng": 1}], ids=str)
def test_a_rule_that_interpolates_across_ties_in_repeated_samples(options, rng):
    chances, count = np.array([0.1, 0.25, 0.35, 0.2, 0.1]), 400
    truth = np.interp(0.5, chances.cumsum(), range(5))
    found = [sppb.quantile(simple(y=rng.choice(5, 800, p=chances)), "y", rule="sas", **options) for _ in range(count)]
    assert_same_mean([(one.estimate - truth) ** 2 for one in found], np.mean([one.mse for one in found]))
    assert_same_mean([one.low <= truth <= one.high for one in found], 0.95)


def test_a_difference_of_proportions_is_newcombes_from_their_own_intervals():
    sample = simple(group=["a"] * 15 + ["b"] * 900, ill=[0] * 15 + [1] * 54 + [0] * 846)
    table = sppb.proportion(sample, "ill == 1", by="group")
    a, b = table
    low, high = -0.06 - (b.high - 0.06), -0.06 + math.hypot(a.high, 0.06 - b.low)
    for found in (table.difference("a", "b"), table.pairwise(), sppb.change(*(
        sppb.proportion(sample, "ill == 1", where=f"group == {label}") for label in "ab"
    ))):  # fmt: skip
        assert (found.low, found.high) == pytest.approx((low, high), abs=0.004)
        assert found.p_value > 0.4
    assert table.test_equality().p_value > 0.4
    assert table.ratio("a", "b").high > 1


def test_comparisons_of_rare_proportions_keep_their_level(rng):
    group, count, rejected = np.repeat([0, 1, 2], [25, 300, 300]), 300, []
    for _ in range(count):
        table = sppb.proportion(simple(g=group, ill=rng.random(625) < 0.06), "ill", by="g")
        p_values = table.difference(0, 1).p_value, table.pairwise().p_value.min(), table.test_equality().p_value
        rejected.append(np.array(p_values) < 0.05)
    assert np.mean(rejected, axis=0).max() < 0.05 + Z * math.sqrt(0.05 * 0.95 / count)


@pytest.mark.parametrize("more", [{}, {"imputations": "m"}])
def test_a_poverty_rate_of_0_is_not_exact(more):
    table = pd.concat([people().assign(m=m, rich=lambda t: (t.y > 30_000) & (t.psu % 20 == 0)) for m in (1, 2)])
    rates = sppb.indicator(sppb.Sample(table, weights="w", **more), "y", "poverty-rate", by="rich")
    assert rates.estimate[1] == 0 < rates.high[1]
    assert rates.difference(False, True).low < rates.estimate[0] - rates.high[1]


def test_the_geometric_mean_has_the_interval_of_the_mean_logarithm():
    sample = sppb.Sample(people(80).assign(y=lambda t: t.y**3, log=lambda t: np.log(t.y)), **CLUSTERED)
    for options in ({}, {"interval": "normal"}):
        found, logs = (
            sppb.indicator(sample, "y", "geometric-mean", **options),
            sppb.indicator(sample, "log", "mean", **options),
        )
        assert np.log([found.low, found.estimate, found.high]) == pytest.approx([logs.low, logs.estimate, logs.high])


def nchs(cases, n, sample=None, **options):
    sample = sample or simple(ill=np.arange(n) < cases)
    return sppb.proportion(sample, "ill", reliability="nchs-proportions", **options).flag


def test_the_rules_of_the_nchs():
    assert nchs(18, 36, confidence_level=0.9) == nchs(18, 36) == "unreliable: width >= 0.3"
    assert nchs(0, 40) == nchs(40, 40) == "caution: rarer_share <= 0"
    assert nchs(97, 100) == "caution: width > 0.05 and relative_width_of_complement > 130%"
    assert nchs(3, 100).startswith("unreliable: width > 0.05 and relative_width > 130%")
    # Strata make this far more precise than 40 rows, which is all the credit that the NCHS gives.
    stratified = sppb.Sample(
        {"ill": np.arange(40) < 19, "s": np.arange(40) // 20, "w": [9] * 40}, weights="w", strata="s"
    )
    assert np.diff(stats.beta.ppf([0.025, 0.975], [19, 20], [22, 21]))[0] > 0.3
    assert nchs(19, 40, stratified) == "unreliable: width >= 0.3"


def test_a_count_rests_on_the_rows_that_it_counts():
    sample = simple(few=1 * (np.arange(900) < 9), many=1 * (np.arange(900) < 90))
    for rule, failure in [("nchs", "n < 30"), ("nchs-counts", "kish_effective_n < 10")]:
        few, many = sppb.indicator(sample, ["few", "many"], "total", reliability=rule).flag
        assert (failure in few, many) == (True, None)


def test_chile_judges_a_ratio_below_1_as_a_proportion():
    sample = simple(ill=1 * (np.arange(2000) < 10), one=np.ones(2000))
    ratio = sppb.ratio(sample, "ill", "one", reliability="ine-chile")
    assert (ratio.cv > 0.3, ratio.flag, ratio.warning) == (True, None, None)
    assert "cv > 30%" in sppb.ratio(sample, "one", "ill", reliability="ine-chile").flag


@pytest.mark.parametrize("formula", ["y ~ job", "y ~ job + stratum", "y ~ job * sex", "y ~ I(job == 'judge')"])
@pytest.mark.parametrize("rest", ["clerk", "other"])
def test_a_regression_withholds_a_small_group(formula, rest):
    table = people().assign(job=["judge"] * 10 + [rest] * 1190, sex=["f", "m"] * 600)
    sample = sppb.Sample(table, weights="w")
    plain, judged = (
        sppb.quantile_regression(sample, formula, **o) for o in ({}, {"reliability": "n < 30", "suppress": True})
    )
    new = {"job": ["judge", rest], "stratum": [0, 0], "sex": ["f", "f"]}
    hidden, shown = plain.predict(new).estimate
    assert judged.predict(new).estimate == pytest.approx([np.nan, shown], nan_ok=True)
    assert all(np.isnan(row["estimate"]) for row in judged.to_dicts() if "job" in row["term"])
    assert hidden not in judged.estimate
    assert hidden not in pickle.loads(pickle.dumps(judged))._coefficients.figures.estimate


def test_negative_values_get_a_warning_only_where_they_matter():
    table = people().assign(few=lambda t: np.where(t.index < 2, -500, t.y), many=lambda t: t.y - 15_000)
    few, many = sppb.indicator(sppb.Sample(table, **CLUSTERED), ["few", "many"], "gini").warning
    assert (few, "negative" in many) == (None, True)


# Reading


@pytest.mark.parametrize("second", [{1: "Urban", 2: "Rural"}, {2: "Rural"}, None, "csv"])
def test_stacked_files_are_matched_by_code(second, tmp_path):
    table, paths = (
        people().assign(area=[1, 2] * 600),
        [tmp_path / "a.dta", tmp_path / ("b.csv" if second == "csv" else "b.dta")],
    )
    pyreadstat.write_dta(table, paths[0], variable_value_labels={"area": {1: "Town", 2: "Rural"}})
    if second == "csv":
        table.to_csv(paths[1], index=False)
    else:
        pyreadstat.write_dta(table, paths[1], variable_value_labels=second and {"area": second})
    with pytest.warns(sppb.SppbWarning, match=r"matched by code: 1 is 'Town'.*b\.(dta|csv)"):
        sample = sppb.Sample(sppb.read(paths), weights="w")
    assert [(row["area"], row["n"]) for row in sppb.quantile(sample, "y", by="area").to_dicts()] == [
        ("Town", 1200),
        ("Rural", 1200),
    ]


@pytest.mark.parametrize("path", ["", "*/*.parquet", "year=1"])
def test_a_delta_table_is_refused(path, tmp_path):
    for folder in ("_delta_log", "year=1"):
        (tmp_path / folder).mkdir()
    people().to_parquet(tmp_path / "year=1" / "a.parquet")
    with pytest.raises(sppb.InputError, match="Delta table"):
        sppb.read(tmp_path / path)


def test_a_linked_partition_is_read_once(tmp_path):
    for folder in ("table/year=1", "elsewhere"):
        (tmp_path / folder).mkdir(parents=True)
        people().to_parquet(tmp_path / folder / "a.parquet")
    (tmp_path / "table/year=2").symlink_to(tmp_path / "elsewhere")
    assert sppb.read(tmp_path / "table")["year"].value_counts().sort("year").rows() == [(1, 1200), (2, 1200)]
    (tmp_path / "table/year=3").symlink_to(tmp_path / "table")
    with pytest.raises(sppb.InputError, match="twice"):
        sppb.read(tmp_path / "table")


def test_a_lazy_table_whose_queries_differ_in_order_and_rounding(rng):
    table = pl.from_pandas(people().assign(psu=lambda t: t.psu + 9 * 10**17))

    def anew(frame):
        noise = 1 + 1e-15 * rng.integers(3, size=len(frame))
        return frame.with_columns(pl.col("w") * noise)[rng.permutation(len(frame))]

    lazy, plain = (
        sppb.Sample(t, **CLUSTERED) for t in (table.lazy().map_batches(anew, projection_pushdown=False), table)
    )
    for call in (lambda s: sppb.indicator(s, "y", "mean"), lambda s: sppb.proportion(s, "y > 9000", where="rooms > 2")):
        assert call(lazy).standard_error == pytest.approx(call(plain).standard_error)


def test_a_missing_code_of_one_column(tmp_path):
    people().to_csv(tmp_path / "a.csv", index=False)
    table = sppb.read(tmp_path / "a.csv", missing="rooms=7")
    assert (table["rooms"].max(), table["stratum"].null_count()) == (6, 0)
    sample = 'version = 1\n[sample]\nfile = "a.csv"\nweights = "w"\nmissing = ["rooms=7"]\n'
    (tmp_path / "a.toml").write_text(f'{sample}[[table]]\ncolumn = "rooms"\np = 1')
    assert sppb.run(tmp_path / "a.toml")["Table 1"].estimate == 6


@pytest.mark.parametrize("column", ["psu", "stratum"])
@pytest.mark.parametrize("cell", ["#REF!", "#¡VALOR!", "#N/A", "n/a", "NULL", "?", "missing", "-2147483648"])
def test_a_mark_of_a_missing_value_is_no_cluster(column, cell, tmp_path, run):
    table = people().astype({column: str})
    table.loc[[4, 700], column] = cell
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(sppb.InputError, match=f"{column}.* missing.* rows 5.* 701"):
        sppb.Sample(sppb.read(tmp_path / "a.csv"), **CLUSTERED)
    assert "missing" in run("quantile", tmp_path / "a.csv", "-c y --weights w --strata stratum --clusters psu").err


@pytest.mark.parametrize("kind", [np.int32, np.int64, np.float64])
def test_rs_missing_integer_is_missing(kind):
    with pytest.warns(sppb.SppbWarning, match="R's missing integer"):
        mean = sppb.indicator(simple(y=np.array([1, 2, 6, -(2**31)], kind)), "y", "mean")
    assert (mean.estimate, mean.n_missing) == (3, 1)


def test_a_labelled_scale_can_be_averaged(tmp_path):
    labels = {"rooms": {k: f"step {k}" for k in range(8)}}
    pyreadstat.write_sav(table := people(), tmp_path / "a.sav", variable_value_labels=labels)
    mean = sppb.indicator(sppb.Sample(sppb.read(tmp_path / "a.sav"), weights="w"), "rooms", "mean")
    assert mean.estimate == pytest.approx(np.average(table.rooms, weights=table.w))


def test_every_option_that_a_message_names_is_a_flag(run):
    helps = "".join(
        run(command, "--help").out
        for command in ["quantile", "indicator", "regression", "ratio", "proportion", "replicate-weights", "study"]
    )
    sources = [path for folder in ("files", "samples", "cli") for path in (ROOT / "sppb" / folder).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"`(\w+)=`", path.read_text(encoding="utf-8"))}
    only_in_python = {"labels"}
    assert {name for name in named if f"--{FLAGS.get(name, name).replace('_', '-')}" not in helps} <= only_in_python


# Writing


def test_a_standard_error_near_0_asks_for_no_digits():
    table = people().assign(
        tied=lambda t: np.where(t.psu < 20, np.where(t.index % 4, 3, t.rooms), t.y / 9000), half=lambda t: t.psu < 20
    )
    calibrated = sppb.Sample(table, **CLUSTERED, calibrate_to={"y": 2.1e10})
    for result in (
        sppb.quantile(sppb.Sample(table, **CLUSTERED), "tied", "deciles", by="half"),
        sppb.indicator(calibrated, "y", "total", method="bootstrap", rng=1),
    ):
        assert not re.search(r"\.\d{6}|\de-", f"{result}{result.wide()}")


def test_no_output_is_replaced_unless_all_can_be(tmp_path, monkeypatch, run):
    first, second = tmp_path / "a.xlsx", tmp_path / "b.html"
    first.write_text("old")
    release, calls = sppb.run(ROOT / "tests/data/releases/pupils.toml"), iter([None])

    def full_disk(descriptor):
        if next(calls, "full"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(sppb.InputError, match=r"b\.html: No space"):
        release.save([first, second])
    calls = iter([None])
    assert run("quantile", HOUSEHOLDS, "-c income --weights weight -o", first, "--plot", tmp_path / "c.png").status == 1
    assert (first.read_text(), list(tmp_path.iterdir())) == ("old", [first])


def test_sigterm_leaves_no_draft(tmp_path):
    write = "lambda file: signal.raise_signal(signal.SIGTERM)"
    script = f"import signal; from sppb.support.output import write_atomically; write_atomically('a.csv', {write})"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGTERM
    assert not list(tmp_path.iterdir())
