"""An expression means the same wherever it stands, and a column's type does not depend on its other uses."""

import datetime
import math
import tempfile
from pathlib import Path

import numpy as np
import plain
import polars as pl
import pyreadstat
import pytest
from cases import FEWER
from hypothesis import given
from hypothesis import strategies as st

import sppb
from sppb.samples.sample import survey_of

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")

SIZE = 40


def made_up(seed):
    """The rows, and the same as a table. Row k has the y 2**k, so a total names the rows that were kept."""
    rng = np.random.default_rng(seed)
    choices = {"a": range(-2, 4), "b": range(3), "x": [-1.5, 0.25, 7.0], "flag": [True, False], "single": [0.1, 0.2]}
    choices |= {"school": plain.SCHOOLS, "place": plain.PLACES}
    columns = {name: [[*own, None][k] for k in rng.permutation(SIZE) % (len(own) + 1)] for name, own in choices.items()}
    table = pl.DataFrame(columns, schema_overrides={"school": pl.Enum(plain.SCHOOLS), "single": pl.Float32})
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return rows, table.with_columns(y=2.0 ** np.arange(SIZE), z=rng.normal(size=SIZE), row=np.arange(SIZE))


def census(table, **more):
    return sppb.Sample(table, population_size=len(table), **more)


def derived(table, text):
    found = survey_of(census(table, derive={"new": text})).table
    if found.holds_numbers("new") or not any(isinstance(level, str) for level in found.labels("new").levels):
        return [None if math.isnan(number) else number for number in found.numbers("new")]
    codes, levels = found.labels("new")
    return [[*levels, None][code] for code in codes]


@given(plain.conditions(3), st.integers(0, 99), st.booleans(), st.booleans())
def test_a_condition_keeps_the_same_rows_everywhere(tree, seed, style, in_pandas):
    (rows, table), text = made_up(seed), plain.text(tree, style)
    if in_pandas:
        table = table.to_pandas().astype({"flag": "boolean"}).assign(school=lambda t: t.school.cat.as_ordered())
    truths = [plain.value(tree, row) for row in rows]
    total, sample = sum(2.0**k for k in range(SIZE) if truths[k]), census(table)
    assert derived(table, text) == truths
    kept = sppb.indicator(sample, "y", "total", where=text)
    assert (np.nan_to_num(kept.estimate), kept.n_undecided) == (total, truths.count(None))
    shares = sppb.proportion(sample, text, by="row").estimate
    assert [None if math.isnan(share) else share for share in shares] == truths
    if truths.count(True) < SIZE:
        flagged = census(table, imputed=sppb.Imputed("z", flag=text))
        assert f"{truths.count(True)} of {SIZE} values" in str(flagged)


@FEWER
@given(plain.numbers(3) | plain.conditions(2), st.integers(0, 99), st.booleans())
def test_arithmetic_is_the_same_in_a_derived_column_and_in_a_formula(tree, seed, style):
    (rows, table), text = made_up(seed), plain.text(tree, style)
    values = [plain.value(tree, row) for row in rows]
    assert derived(table, text) == [None if value is None else pytest.approx(float(value)) for value in values]
    if len(set(values) - {None}) > 1 and values.count(None) < SIZE - 5:
        sample = census(
            table.with_columns(
                given=pl.Series([value and float(value) for value in values], dtype=pl.Float64, strict=False)
            )
        )
        fits = (
            sppb.quantile_regression(sample, f"z ~ {term}", where="given is not missing")
            for term in (f"I({text})", "given")
        )
        assert next(fits).estimate == pytest.approx(next(fits).estimate)


FEW = pl.DataFrame(
    {
        "n": [7, -7, None],
        "s": [" ab-c", "XY-z", None],
        "day": [datetime.date(2020, 3, 1), datetime.date(2021, 12, 31), None],
        "zip": ["01", "1", None],
    }
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n // 2 + n % 2 * 10 - 2^2", [9, 3]),
        ("power(10, n + 14)", [1e21, 1e7]),
        ("round(n / 3, 1) + log(8, 2) + cos(pi())", [4.3, -0.3]),
        ("CAST(n / 2 AS INT) + zip::int", [4, -2]),
        ("TRY_CAST(s AS DOUBLE) IS NULL AND n IS DISTINCT FROM 7", [0, 1]),
        ("CASE n WHEN 7 THEN 'it''s' WHEN -7 THEN zip END", ["it's", "1"]),
        ("nullif(n, 7)", [None, -7]),
        ("upper(trim(s)) || '/' || n", ["AB-C/7", "XY-Z/-7"]),
        ("concat_ws('.', zip, n)", ["01.7", "1.-7"]),
        ("left(n * 100, 2)", ["70", "-7"]),
        ("substring(s FROM 2 FOR 2)", ["ab", "Y-"]),
        ("split_part(replace(s, 'c', 'd'), '-', 2)", ["d", "z"]),
        ("array_get(string_to_array(s, '-'), 2)", ["c", "z"]),
        ("length(s) + position('-' IN s)", [9, 7]),
        ("s NOT ILIKE 'xy%' AND s ~ 'b.c$'", [1, 0]),
        ("extract(year FROM day) + date_part('month', day)", [2023, 2033]),
        ("day >= '2021-01-01'", [0, 1]),
        ("strftime(day + INTERVAL '1 day', '%Y-%m')", ["2020-03", "2022-01"]),
        ("zip == 01", [1, 0]),
    ],
)
def test_functions(text, expected):
    assert derived(FEW, text)[:2] == [pytest.approx(one) if isinstance(one, float) else one for one in expected]


@pytest.mark.parametrize("kind", [pl.Int64, pl.Float64, pl.String])
def test_a_long_key_keeps_its_last_digits(kind):
    table = pl.DataFrame({"area": [900, 900, 900, 900], "unit": [1, 2, 3, 3], "y": [1, 2, 3, 4], "w": [9] * 4})
    derive = {"key": "area * 1000000000000000 + unit", "longer": "key * 1000 + 1"}
    for name in derive:
        assert "3 clusters" in str(sppb.Sample(table.cast({"area": kind}), weights="w", clusters=name, derive=derive))


def test_value_labels_compare_by_their_codes_and_stay_with_a_copy(tmp_path):
    table = pl.DataFrame({"level": [1, 2, 3, 3], "y": [1, 2, 4, 8]}).to_pandas()
    labels = {"level": {1: "low", 2: "middle", 3: "high"}}
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_value_labels=labels)
    read = sppb.read(tmp_path / "a.dta")
    assert derived(read, "level >= 'middle'") == derived(read, "level * 2 > 2") == [0, 1, 1, 1]
    assert sppb.indicator(census(read, derive={"c": "level"}), "y", "total", where="c > middle").estimate == 12


def test_words_without_an_order_are_not_put_in_that_of_the_alphabet():
    with pytest.raises(sppb.InputError, match="have no order"):
        derived(pl.DataFrame({"school": plain.SCHOOLS}), "school >= 'primary'")
    assert derived(pl.DataFrame({"month": ["2020-12", "2021-02"]}), "month < '2021'") == [1, 0]


@pytest.mark.parametrize("place", ["derive", "where", "formula"])
def test_rows_that_a_case_cannot_decide_are_counted(place):
    (_, table), text = made_up(1), "CASE WHEN b > 0 THEN 1 ELSE 0 END"
    calls = {
        "derive": lambda: census(table, derive={"c": text}),
        "where": lambda: sppb.quantile(census(table), "z", where=text),
        "formula": lambda: sppb.quantile_regression(census(table), f"z ~ I({text})"),
    }
    with pytest.warns(sppb.SppbWarning, match="CASE could not decide 10 rows"):
        calls[place]()


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("n < median(n)", "sppb.quantile"),
        ("n - AVG(n)", "sppb.indicator"),
        ("ntile(4) OVER (ORDER BY n)", "sppb.ntiles"),
        ("abs(n) OVER (PARTITION BY s)", "a window"),
        ("center(n)", "summarises many rows"),
        ("n IN (FROM read_csv('a.csv'))", "no query"),
    ],
)
def test_summaries_and_queries_are_refused(text, remedy):
    with pytest.raises(sppb.InputError, match=remedy):
        derived(FEW, text)


TABLES = [
    {"command": "regression", "formula": "y ~ persons + year"},
    {"command": "regression", "formula": "y ~ code + C(job)"},
    {"command": "indicator", "column": "each", "name": "mean", "where": "code > 1 | job == 1.1"},
    {"command": "indicator", "column": "persons", "name": "mean"},
    {"command": "proportion", "of": "code"},
    *({"column": "y", "by": name} for name in ("persons", "code", "job", "rent")),
    *({"column": name} for name in ("code", "job", "year")),
]


def run_release(folder, tables):
    sample = 'file = "a.csv"\nweights = "w"\nperiod = "year"\nderive = { each = "rent / persons" }\n'
    listed = ("[[table]]\n" + "".join(f'{key} = "{value}"\n' for key, value in table.items()) for table in tables)
    (folder / "a.toml").write_text(f"version = 1\n[sample]\n{sample}{''.join(listed)}")
    return list(sppb.run(folder / "a.toml").values())


def write_people(folder):
    rng, size = np.random.default_rng(0), 240
    choices = {
        "persons": "1234",
        "year": ["2019", "2020", "2022"],
        "code": ["01", "1", "2"],
        "job": ["1,1", "1,10", "2,5"],
    }
    choices["rent"] = ["1.250,5", "980", "2.333"]
    columns = {name: rng.choice(list(own), size) for name, own in choices.items()}
    pl.DataFrame(columns | {"y": rng.permutation(size), "w": rng.integers(5, 50, size)}).write_csv(
        folder / "a.csv", separator=";"
    )


@FEWER
@given(st.lists(st.sampled_from(TABLES), min_size=2, max_size=4))
def test_no_table_of_a_release_changes_another(tables):
    with tempfile.TemporaryDirectory() as name:
        write_people(folder := Path(name))
        assert repr(run_release(folder, tables)[0].to_dicts()) == repr(run_release(folder, tables[:1])[0].to_dicts())


@pytest.mark.parametrize("table", TABLES[:5] + TABLES[6:7] + TABLES[-3:], ids=lambda table: list(table.values())[-1])
def test_a_release_the_command_and_python_agree(table, tmp_path, run):
    write_people(tmp_path)
    own = {key: value for key, value in table.items() if key != "command"}
    command = table.get("command", "quantile")
    sample = sppb.Sample(sppb.read(tmp_path / "a.csv"), weights="w", period="year", derive={"each": "rent / persons"})
    in_python = getattr(sppb, command.replace("regression", "quantile_regression"))(sample, **own).to_dicts()
    flags = [word for key, value in own.items() for word in (f"--{key}", value)]
    rows = run(
        command, tmp_path / "a.csv", "--weights w --period year --derive each=rent/persons --format json", flags
    ).rows
    for found in (rows, run_release(tmp_path, [table, *TABLES])[0].to_dicts()):
        assert [row["estimate"] for row in found] == pytest.approx([row["estimate"] for row in in_python])
