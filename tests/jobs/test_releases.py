"""A release has the single commands' figures, checks its whole file first, and keeps text as text."""

import base64
import hashlib
import html
import re
import shutil

import numpy as np
import openpyxl
import polars as pl
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import sppb
from sppb.jobs import opening

SAMPLE = """version = 1
[sample]
file = "waves.csv"
weights = "weight"
strata = "region"
clusters = "village"
"""
MEDIAN = '[[table]]\nsheet = "Income"\ncolumn = "income"\n'
FLAGS = "--weights weight --strata region --clusters village --drop-empty --seed 1 --format json"
FIGURES = ("estimate", "standard_error", "low", "high", "p_value", "f")


@pytest.fixture
def written(tmp_path):
    (folder := tmp_path / "tables [2025]").mkdir()
    shutil.copy(ROOT / "examples" / "waves.csv", folder)

    def write(text, start=SAMPLE, encoding="utf-8"):
        (folder / "release.toml").write_text(start + text, encoding=encoding)
        return folder / "release.toml"

    return write


def figures(records):
    return np.array([[record.get(name) for name in FIGURES] for record in records], float)


def cells(path, sheet):
    return [[cell for cell in row if cell is not None] for row in openpyxl.load_workbook(path)[sheet].values]


TWINS = {
    'column = "rent"\np = "quartiles"\nby = "persons"\nwhere = "persons <= 3"': [
        *("quantile", "-c", "rent", "-p", "quartiles", "--by", "persons", "--where", "persons <= 3")
    ],
    'column = "income"\nmethod = "bootstrap"\nn_resamples = 30\nweight_by = "persons"': (
        "quantile -c income --method bootstrap --n-resamples 30 --weight-by persons"
    ),
    'command = "quantile-curve"\ncolumn = "income"\np = [0.2, 0.8]': "quantile-curve -c income -p 0.2,0.8",
    'command = "indicator"\ncolumn = "rent"\nname = ["mean", "gini"]\nntiles = { income = 3 }\noverall = true': (
        "indicator -c rent --name mean,gini --ntiles income=3 --overall"
    ),
    'command = "proportion"\nof = "age"\ncut = { age = [40] }\nby = "year"\ndifference = [2025, 2023]': (
        "proportion --of age --cut age=40 --by year --difference 2025 2023"
    ),
    'command = "ratio"\nnumerator = "rent"\ndenominator = "income"\nby = "region"\ntest_equality = true': (
        "ratio -c rent --denominator income --by region --test-equality"
    ),
    'command = "regression"\nformula = "income ~ age + C(year)"\npredict = { age = [30, 60], year = 2025 }': (
        "regression -f income~age+C(year) --predict age=30,60 --predict year=2025"
    ),
}


def test_the_figures_are_those_of_the_single_commands_from_one_reading(written, run, monkeypatch):
    path, readings, read = written("".join(f"[[table]]\n{table}\n" for table in TWINS)), [], opening.read_columns
    monkeypatch.setattr(opening, "read_columns", lambda *given, **more: readings.append(1) or read(*given, **more))
    release = sppb.run(path, [path.with_suffix(".xlsx"), path.with_suffix(".html")])
    assert len(readings) == 1
    for (sheet, table), command in zip(release.items(), TWINS.values(), strict=True):
        expected = figures(run(command, path.with_name("waves.csv"), FLAGS).rows)
        assert figures(table.to_dicts()) == pytest.approx(expected, nan_ok=True)
        numbers = [cell for row in cells(path.with_suffix(".xlsx"), sheet) for cell in row if not isinstance(cell, str)]
        assert all(np.isclose(figure, numbers).any() for figure in expected[np.isfinite(expected)])
    assert len(release["Table 1"]) == 9
    assert not any("No effect" in note for note in release["Table 1"].notes)


@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from(["margin", "interval", "estimate", "standard_error"]), st.integers(-1, 2))
def test_a_wide_table_with_replicates_imputations_gaps_and_any_order_of_rows(tmp_path_factory, seed, show, decimals):
    folder, pupils = tmp_path_factory.mktemp("release"), pl.read_csv(ROOT / "examples" / "pupils.csv")
    pupils = pupils.with_columns(pl.when(pl.int_range(180) % 7 != seed % 7).then(pl.col("^score.*$")))
    pupils.sample(fraction=1, shuffle=True, seed=seed).write_csv(folder / "pupils.csv")
    start = (ROOT / "examples" / "scores.toml").read_text().partition("[[table]]")[0]
    table = f'[[table]]\ncolumn = "score"\nby = "sex"\nscale = 2\nshow = "{show}"\ndecimals = {decimals}'
    (folder / "r.toml").write_text(start + table)
    sppb.run(folder / "r.toml", folder / "r.html")
    replicates = sppb.ReplicateWeights("rep*", "jk1")
    sample = sppb.Sample(pupils, weights="weight", replicates=replicates, imputations={"score": "score*"})
    boys = sppb.quantile(sample, "score", by="sex")["m"]
    estimate, error, margin, low, high = (
        f"{round(2 * x, decimals):,.{max(decimals, 0)}f}"
        for x in (boys.estimate, boys.standard_error, (boys.high - boys.low) / 2, boys.low, boys.high)
    )
    beside = {"margin": f" ± {margin}", "interval": f" ({low} to {high})", "standard_error": f" ({error})"}
    assert f'<td>Boys</td><td class="number">{estimate}{beside.get(show, "")}</td>' in (folder / "r.html").read_text()


def test_the_same_file_gives_the_same_bytes_and_records_how(written):
    path = written(MEDIAN + 'method = "bootstrap"\nn_resamples = 20\nby = "region"\nchart = true', encoding="utf-8-sig")
    first, second = ([path.with_name(f"{k}.{kind}") for kind in ("xlsx", "html")] for k in (1, 2))
    for outputs in (first, second):
        sppb.run(path, outputs)
    assert [one.read_bytes() for one in first] == [one.read_bytes() for one in second]
    book, page = openpyxl.load_workbook(first[0]), first[1].read_text()
    assert book.sheetnames == ["Contents", "Income", "Methods"]
    assert book["Contents"]["A3"].hyperlink.location == "'Income'!A1"
    assert len(book["Income"]._images) == 1
    facts, digest = dict(row for row in cells(first[0], "Methods") if len(row) == 2), hashlib.sha256()
    digest.update(path.with_name("waves.csv").read_bytes())
    assert (facts["Seed"], facts["Version"]) == ("1", f"sppb {sppb.__version__}")
    assert facts["Data"] == f"waves.csv, SHA-256 {digest.hexdigest()}"
    assert "20 resamples" in facts["Income"]
    assert digest.hexdigest() in page
    assert all(target.startswith(("#", "data:")) for target in re.findall('(?:src|href)="(.*?)"', page))
    assert b"<svg" in base64.b64decode(re.search('base64,(.*?)"', page)[1])


def test_titles_and_labels_stay_text(written):
    text = "=1+1 <b>&amp;</b> $x^$"
    path = written(
        f"[[table]]\nsheet = \"=A1 l'an\"\ntitle = '{text}'\nnote = '{text}'\ncolumn = 'income'\nby = 'year'\n"
        f"chart = true\nlabels.year = {{ 2023 = '{text}', 2025 = '007' }}\nnames.year = '{text}'\n"
    )
    sppb.run(path, [path.with_suffix(".xlsx"), path.with_suffix(".html")])
    every = [cell for sheet in openpyxl.load_workbook(path.with_suffix(".xlsx")) for row in sheet for cell in row]
    assert [cell.data_type for cell in every if cell.value in (text, "007")] == ["s"] * 6
    assert "f" not in {cell.data_type for cell in every}
    page = path.with_suffix(".html").read_text()
    assert ("<b>" in page, page.count(html.escape(text))) == (False, 6)


def test_labels_and_names_reach_the_terms_of_a_model(written):
    table = (
        'command = "regression"\nformula = "income ~ age * C(year)"\nlabels.year = { 2025 = "now" }\nnames.age = "Age"'
    )
    terms = [row["term"] for row in sppb.run(written(f"[[table]]\n{table}"))["Table 1"].to_dicts()]
    assert terms == ["Intercept", "Age", "year: now", "Age × year: now"]


def test_defaults_yield_to_a_table_and_a_suppressed_figure_is_nowhere(written):
    defaults = '[defaults]\ncolumn = "income"\nby = "region"\np = 0.9\nreliability = "n < 50"\nsuppress = true\n'
    path = written(
        defaults + '[[table]]\n[[table]]\nreliability = []\n[[table]]\ncommand = "indicator"\nname = "mean"\nby = []'
    )
    hidden, shown, mean = sppb.run(path, path.with_suffix(".xlsx")).values()
    assert (np.isnan(hidden["Islands"].estimate), shown["Islands"].p, len(mean)) == (True, 0.9, 1)
    assert ["Islands", "x", 48, "1"] in cells(path.with_suffix(".xlsx"), "Table 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("confidence = 0.9", r"Table 2 \('Rent'\): Unknown key 'confidence'. Did you mean 'confidence_level'"),
        ('name = "gini"', "'name' belongs in a table whose command is \"indicator\""),
        ('weights = "w"', r"'weights' belongs in \[sample\]"),
        ('command = "quantiles"', "Did you mean 'quantile'"),
        ('command = "indicator"', "needs a value for 'name'"),
        ('command = "indicator"\nname = "giny"', "Did you mean 'gini'"),
        ("p = 50", "between 0 and 1"),
        ("confidence_level = 95", "'confidence_level' must lie"),
        ('overall = "yes"', "'overall' takes true or false"),
        ('by = ["region", 3]', "'by' takes text in quotes, or a list in which each is text in quotes"),
        ("n_resamples = 1.5", "'n_resamples' takes a whole number"),
        ("ntiles = { income = 2024-01-01 }", "'ntiles' takes a table of keys, such as { income = 10 }"),
        ("[[sample.imputed]]\ncolumn = 'rent'\nflag = 'f'\nclass = 'a'", r"\[sample\]: imputed: .*mean 'classes'"),
        ('reliability = "n <"', "Table 2"),
        ("cut = { age = [40, 20] }", "must rise"),
        ('layout = "broad"', "Unknown layout"),
        ('chart = "pie"', "kind of chart"),
        ("decimals = { gimi = 2 }", "Did you mean 'gini'"),
        ("pairwise = true", "no domains"),
        ('labels = { sex = "Men" }', "'labels' takes"),
        ('[[table]]\ncommand = "regression"\nformula = "rent ~ open(age)"', "Table 3: .*'open'"),
        ('[[table]]\ncolumn = "age"\nsheet = "rent"', "another sheet"),
        ('[[table]]\ncolumn = "age"\nsheet = "a/b"', "1 to 31 characters"),
        ("colour = 1\n[[table]]\ncolumn = 3", "'colour'.* Table 3: The key 'column'"),
        ("[default]", "Did you mean 'defaults'"),
        ("[defaults]\nshw = 1", r"\[defaults\]: .*'show'"),
        ("[sample.replicates]\ncolumn = 'r*'", "replicates: .*'columns'"),
        ("by = “region”", "not valid TOML.*line 13"),
    ],
)
def test_a_fault_is_named_before_the_data_are_read(written, text, message):
    path = written(f'{MEDIAN}[[table]]\nsheet = "Rent"\ncolumn = "rent"\n{text}')
    path.with_name("waves.csv").unlink()
    with pytest.raises(sppb.InputError, match=message):
        sppb.run(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('by = "regoin"', r"Table 2 \('Rent'\): .*Did you mean 'region'"),
        ('where = "agee > 3"', r"Table 2 \('Rent'\): .*Did you mean 'age'"),
        ('where = "age >"', r"Table 2 \('Rent'\)"),
        ('labels.yeer = { 2023 = "a" }', "Did you mean 'year'"),
        ('by = "year"\nlabels.year = { 2023 = "a", 2025 = "a" }', "the same name"),
        ('by = "year"\nlabels.year = ["a", "b"]', "list"),
        ('by = "year"\ndifference = [2025, 2024]', "Table 2.*No row"),
        ('by = "village"\np = "percentiles"\nchart = "curve"', "Table 2.*panels"),
    ],
)
def test_a_failure_leaves_the_earlier_output_whole(written, text, message):
    path = written(f'{MEDIAN}[[table]]\nsheet = "Rent"\ncolumn = "rent"\n{text}')
    (output := path.with_suffix(".html")).write_text("earlier")
    with pytest.raises(sppb.InputError, match=message):
        sppb.run(path, output)
    assert (output.read_text(), len(list(path.parent.iterdir()))) == ("earlier", 3)


def test_the_version_and_the_output_are_checked(written):
    for first, message in [("", "version = 1"), ("version = 2", "Upgrade")]:
        with pytest.raises(sppb.InputError, match=message):
            sppb.run(written(MEDIAN, SAMPLE.replace("version = 1", first)))
    for name, message in [("a.csv", "xlsx or .html"), ("nowhere/a.xlsx", "folder")]:
        with pytest.raises(sppb.InputError, match=message):
            sppb.run(path := written(MEDIAN), path.parent / name)


@pytest.mark.filterwarnings("always::sppb.UnreliableWarning")
def test_the_command_prints_or_saves_and_warns_once(written, run):
    path = written(MEDIAN + "p = 0.9995")
    printed, saved = run("run", path), run("run", path, "-o", path.with_suffix(".xlsx"))
    assert (printed.out.count("beyond the quantile"), printed.err) == (1, "")
    assert (saved.out, saved.err.count("Warning: Table 1 ('Income'): Fewer than")) == ("", 1)
