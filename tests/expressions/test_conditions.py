"""`where=` keeps the rows that its author means, or says why it cannot."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sppb

# Row k has the value 2**k, so a total names the rows that were kept.
ROWS = np.arange(12)
PEOPLE = pd.DataFrame(
    {
        "y": 2.0**ROWS,
        "sex": [1, 2] * 6,
        "age": [10, 30, 50] * 4,
        "flag": [True, True, False, False] * 3,
        "text flag": ["TRUE", "TRUE", "FALSE", "FALSE"] * 3,
        "dummy": [1, 1, 0, 0] * 3,
        "area": ["Urban"] * 6 + ["Rural"] * 6,
        "place": ["R&D", "Trinidad and Tobago", "Côte d'Or", "OR"] * 3,
        "pay (EUR)": ROWS,
        "code": ["01", "1", "1.5"] * 4,
        "single": np.float32([0.1, 999.9, 99999999] * 4),
        "pregnant": [None, 1, None, 2] * 3,
        "band": ["18-24", "65+", "Not stated"] * 4,
        "net-pay": ROWS,
        "answer": ["sex"] * 6 + ["other"] * 6,
        "id": 2**60 + ROWS % 2,
    }
)
SEX, AGE, FLAG = (PEOPLE[name].to_numpy() for name in ("sex", "age", "flag"))


def summed(where, data=PEOPLE, **options):
    sample = sppb.Sample(data, population_size=len(PEOPLE))  # A census, in which no domain is too small.
    return sppb.bootstrap(sample, "y", np.dot, where=where, n_resamples=2, workers=1, **options)


def assert_keeps(where, expected, data=PEOPLE):
    with warnings.catch_warnings(action="error", category=sppb.SppbWarning):
        assert summed(where, data).estimate == (2.0**ROWS)[expected].sum()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("sex != 1 & age >= 18", (SEX != 1) & (AGE >= 18)),
        ("sex~=1&&age>=18", (SEX != 1) & (AGE >= 18)),
        ("sex = 1 OR age > 40 AND flag", (SEX == 1) | (AGE > 40) & FLAG),
        ("(sex == 1 | age > 40) and not flag", ((SEX == 1) | (AGE > 40)) & ~FLAG),
        ("!(sex == 1) & age not in (10, 50)", (SEX != 1) & (AGE == 30)),
        (["age in (10, 30)", "sex == 2.0"], (AGE < 40) & (SEX == 2)),
        *((f"{c} != {true}", ~FLAG) for c in ("flag", "text flag", "dummy") for true in ("TRUE", "T", "true", "1")),
        *((f"{c} == {false}", ~FLAG) for c in ("flag", "text flag", "dummy") for false in ("FALSE", "F", "0")),
        ("text flag", FLAG),
        ({"text flag": True}, FLAG),
        ("place == R&D", ROWS % 4 == 0),
        ("place != Trinidad and Tobago", ROWS % 4 != 1),
        ("place == Côte d'Or & sex == 1", ROWS % 4 == 2),
        ("place in (OR, 'R&D', \"Côte d'Or\")", ROWS % 4 != 1),
        ("pay (EUR) > 5", ROWS > 5),
        ("`pay (EUR)` > 5 & sex == 1", (ROWS > 5) & (SEX == 1)),
        ("code == 01", ROWS % 3 == 0),
        ("code == 1", ROWS % 3 == 1),
        ("code == 1.50", ROWS % 3 == 2),
        ("pregnant is missing | pregnant != 1", ROWS % 4 != 1),
        ("pregnant is not missing & pregnant != 1", ROWS % 4 == 3),
        ({"pregnant": [None, 2]}, ROWS % 4 != 1),
        ({"age": pd.Series([10, 50], index=[7, 3])}, AGE != 30),
        ({"age": pl.Series([10, 50])}, AGE != 30),
        ({"age": range(10, 31, 20)}, AGE != 50),
        ("age + 1 > 31 xor flag", (AGE > 30) ^ FLAG),
        ("pregnant is null & age between 20 and 40", (SEX == 1) & (AGE == 30)),
        ("`pay (EUR)` / age > 0.1 || age < `pay (EUR)`", ROWS / AGE > 0.1),
        ("band in (18-24, 65+) & net-pay > 2", (ROWS % 3 < 2) & (ROWS > 2)),
        ("band == Not stated | 'text flag'", (ROWS % 3 == 2) | FLAG),
        ("dummy == sex", FLAG & (SEX == 1)),
        ("answer == sex", ROWS < 6),
        (f"id == {2**60 + 1}", ROWS % 2 == 1),
    ],
    ids=lambda item: None if isinstance(item, np.ndarray) else " ".join(str(item).split()),
)
def test_conditions(where, expected):
    assert_keeps(where, expected)


@pytest.mark.parametrize("table", [lambda t: t, pl.from_pandas, pa.Table.from_pandas, dict])
@pytest.mark.parametrize(
    ("where", "remainders"),
    [
        ("single == 999.9", [1]),
        ("single != 99999999", [0, 1]),
        ("single <= 0.1", [0]),
        ("single > 999.9", [2]),
        ({"single": [0.1, np.float64(999.9)]}, [0, 1]),
    ],
)
def test_single_precision(where, remainders, table):
    assert_keeps(where, np.isin(ROWS % 3, remainders), table(PEOPLE))


def test_single_precision_labels_are_the_typed_ones():
    result = summed(None, by="single")
    assert [row["single"] for row in result.to_dicts()][:2] == [0.1, 999.9]
    assert result.difference(999.9, 0.1).estimate == result.estimate[1] - result.estimate[0]
    counts = {"single": {0.1: 40, 999.9: 80, 99999999: 120}}
    assert sppb.Sample(PEOPLE, population_size=240, calibrate_to=counts).weights[:3] == pytest.approx([10, 20, 30])


@pytest.mark.parametrize("sign", ["==", "!="])
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("area", "urban", "Did you mean 'Urban'.*'Rural', 'Urban'"), ("sex", "male", "'1', '2'"), ("sex", 3, "'1', '2'")],
)
def test_a_value_that_matches_no_label(sign, column, value, message):
    with pytest.warns(sppb.SppbWarning, match=f"matches no label.*{message}"):
        assert "matches no label" in repr(summed(f"{column} {sign} {value}"))


def test_undecided_rows_are_counted():
    with pytest.warns(sppb.SppbWarning, match="could not decide 6 rows"):
        result = summed("pregnant != 1")
    assert (result.n, result.n_undecided) == (3, 6)
    assert "could not decide 6 rows" in repr(result)
    assert_keeps("sex == 2 & pregnant != 1", ROWS % 4 == 3)


@pytest.mark.parametrize(
    "where",
    [
        "sex == 1 | 2",
        "area == Urban or Rural",
        "sex != 1, age >= 18",
        "sex != 1 age >= 18",
        "10 < age < 50",
        "age => 18",
        "age > 1,000",
        "(sex == 1",
        "sex == 1)",
        "sex in 1, 2",
        "sex in ()",
        "area == 'Urb",
        "sex ==",
        "",
        "age",
        "pregnant != NA",
        "area > 1",
        "(" * 500 + "flag" + ")" * 500,
        "__import__('os').getcwd()",
        {"age": [[10]]},
        [True, False],
        7,
    ],
    ids=lambda where: str(where)[:30],
)
def test_anything_else_is_refused(where):
    with pytest.raises(sppb.InputError):
        summed(where)


WORDS = ["sex", "area", "flag", "Urban", "and", "or", "not", "in", "is", "missing", "==", "!=", "1e999", *"1(),&|!<'`-"]


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join) | st.text(max_size=8))
def test_any_text_gives_rows_or_a_clear_error(where):
    with contextlib.suppress(sppb.InputError):
        assert summed(where, {name: PEOPLE[name].to_numpy() for name in ("y", "sex", "area", "flag")}).n <= 12


def test_a_series_is_matched_by_its_index():
    data = PEOPLE.set_axis(ROWS * 10)
    backwards = data[::-1]
    assert_keeps(backwards["age"] > 40, AGE > 40, data)
    assert_keeps("age > 40", AGE > 40, {"y": data["y"], "age": backwards["age"]})
    assert summed(None, data, by=backwards["area"]).to_dicts()[0]["estimate"] == (2.0**ROWS)[6:].sum()
    for table in (PEOPLE, pl.from_pandas(PEOPLE)):
        with pytest.raises(sppb.InputError, match="index of `where=` does not match"):
            summed(backwards["age"] > 40, table)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_sorting_the_table_afterwards_changes_nothing():
    data = PEOPLE.assign(w=ROWS + 2.0)
    sample = sppb.Sample(data, weights="w")
    data.sort_values("y", ascending=False, inplace=True)
    assert sppb.bootstrap(sample, "y", np.dot, n_resamples=2).estimate == 2.0**ROWS @ (ROWS + 2)


LEVELS = ["low", "middle", "high"]
ORDERED = pd.DataFrame({"y": 2.0**ROWS, "g": pd.Categorical(LEVELS[::-1] * 4, LEVELS, ordered=True)})


@pytest.mark.parametrize(
    "data",
    [
        ORDERED,
        dict(ORDERED),
        pa.Table.from_pandas(ORDERED),
        pl.DataFrame({"y": 2.0**ROWS, "g": pl.Series(LEVELS[::-1] * 4, dtype=pl.Enum(LEVELS))}),
    ],
)
def test_ordered_categories_keep_their_order(data):
    assert [(row["g"], row["estimate"]) for row in summed(None, data, by="g").to_dicts()] == [
        ("low", 2340),
        ("middle", 1170),
        ("high", 585),
    ]


def test_integers_of_128_bits():
    data = pl.DataFrame({"y": 2**ROWS, "g": ROWS % 2}).cast(pl.Int128)
    assert_keeps("g == 1 & y > 2", (ROWS % 2 == 1) & (ROWS > 1), data)


TOTAL = "--column y --population-size 12 -p 0 -p 1 --format json"


@pytest.mark.parametrize("kind", ["dta", "sav"])
@pytest.mark.parametrize(
    ("where", "expected"),
    [
        *((f"sex == {value}", SEX == 1) for value in ("1", "1.0", "Male", "'Male'")),
        ("sex != 1 & age in (Young, 50)", (SEX == 2) & (AGE != 30)),
        ("sex >= 2 and age != Young", (SEX == 2) & (AGE > 10)),
        ("dummy", FLAG),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_codes_and_their_labels_both_match(kind, where, expected, tmp_path, run):
    labels = {"sex": {1: "Male", 2: "Female"}, "age": {10: "Young"}, "dummy": {0: "No", 1: "Yes"}}
    write = getattr(pyreadstat, f"write_{kind}")
    write(PEOPLE[["y", *labels]], file := tmp_path / f"a.{kind}", variable_value_labels=labels)
    assert_keeps(where, expected, sppb.read(file))
    rows = run("quantile", file, TOTAL, "--by sex", ["--where", where]).rows[::2]
    counts = [("Male", (expected & (SEX == 1)).sum()), ("Female", (expected & (SEX == 2)).sum())]
    assert [(row["sex"], row["n"]) for row in rows] == counts


def test_a_label_that_is_the_code_of_another(tmp_path):
    pyreadstat.write_dta(
        PEOPLE[["y", "sex"]], file := tmp_path / "a.dta", variable_value_labels={"sex": {1: "0", 2: "1"}}
    )
    assert_keeps("sex == '1'", SEX == 2, sppb.read(file))
    with pytest.raises(sppb.InputError, match="both a label and the code"):
        summed("sex == 1", sppb.read(file))


@pytest.mark.parametrize(
    ("kind", "where", "n"),
    [
        ("csv", "SEX != 1 & age >= 18", 4),
        ("csv", "place == Trinidad and Tobago", 3),
        ("csv", "pay (EUR) > 5", 6),
        ("csv", "flag != TRUE | code == 01", 8),
        ("csv", "not text flag", 6),
        ("parquet", "single == 99999999 | single <= 0.1", 8),
        ("parquet", "single != 999.9 & single != 99999999", 4),
        ("parquet", "half == 999.9", 4),
    ],
)
def test_conditions_on_the_command_line(kind, where, n, tmp_path, run):
    data = PEOPLE.assign(half=np.float16([0.1, 999.9, 7] * 4))
    getattr(data, f"to_{kind}")(file := tmp_path / f"a.{kind}", index=False)
    assert run("quantile", file, TOTAL, ["--where", where]).rows[0]["n"] == n
