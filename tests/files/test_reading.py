"""The same table gives the same result however it was saved."""

import contextlib
import gzip
import re
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from helpers import process
from hypothesis import given, settings
from hypothesis import strategies as st

import sppb

RNG = np.random.default_rng(0)
TABLE = {
    "region": ["NA", "Côte d'Or", "Süd; Ost"] * 10,
    "stratum": ["01", "1"] * 15,
    "income": [*np.round(RNG.lognormal(7, 1, 29), 2).tolist(), None],
    "weight": RNG.uniform(5, 2000, 30).tolist(),
}
OPTIONS = "--column income --by region --strata stratum --weights weight --seed 1 --n-resamples 50 --format json"


def written(separator=",", number=repr, gap="", header=tuple(TABLE), end="\n", pad="", before="", between=""):
    def cell(value):
        text = gap if value is None else value if isinstance(value, str) else number(value)
        return pad + (f'"{text}"' if separator in text else text) + pad

    lines = [separator.join(map(cell, row)) + end + between for row in [header, *zip(*TABLE.values(), strict=True)]]
    return before + "".join(lines)


def grouped(thousands, decimal):
    return lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): decimal})


@pytest.fixture
def expected():
    sample = sppb.Sample(TABLE, strata="stratum", weights="weight")
    rows = sppb.quantile(sample, "income", by="region", rng=1, n_resamples=50).to_dicts()
    return [row | {"design": str(sample), "seed": 1} for row in rows]


SAVED = {
    "plain": written().encode(),
    **{name: written().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")},
    "gzip": gzip.compress(written("\t").encode()),
    "pipes": written("|").encode(),
    "decimal commas": written(";", grouped("", ",")).encode(),
    "quoted decimal commas": written(",", grouped("", ",")).encode(),
    **{f"thousands {t}": written(s, grouped(t, d)).encode() for s, t, d in [",,.", ";.,", ";\u202f,", "\t'."]},
    **{f"ends {end!r}": written(end=end).encode() for end in ("\r\n", "\r", "\r\r\n", ",\n")},
    "empty rows": written(between="\n,,,\n", before="\n\n").encode(),
    "title": written(";", before="Income, by region, in 2024\nSource: a survey;;;\n\n").encode(),
    "declared separator": written(";", before="sep=;\n").encode(),
    "padded": written(pad=" ").encode(),
    "other names": written(header=["RÉGION", " Stratum", "INCOME", "Weight\xa0"]).encode(),
    **{f"gap {gap}": written(gap=gap).encode() for gap in ("NA", ".", "NaN")},
}


@pytest.mark.parametrize("name", SAVED)
def test_text_files(name, tmp_path, run, expected):
    (file := tmp_path / "data.csv").write_bytes(SAVED[name])
    assert run("quantile", file, OPTIONS).rows == expected
    assert [column.to_list() for column in sppb.read(file)] == list(TABLE.values())


def workbook(path, rows):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write(0, 0, "See the next sheet")
        sheet = book.add_worksheet("Data")
        sheet.write(1, 1, "A title")
        for k, row in enumerate(rows):
            sheet.write_row(3 + k, 1, row)


WRITERS = {
    "parquet": lambda path: pl.DataFrame(TABLE).write_parquet(path),
    "xlsx": lambda path: workbook(path, [list(TABLE), *zip(*TABLE.values(), strict=True)]),
    "dta": lambda path: pyreadstat.write_dta(pd.DataFrame(TABLE), path),
    "sav": lambda path: pyreadstat.write_sav(pd.DataFrame(TABLE), path),
    "xpt": lambda path: pyreadstat.write_xport(pd.DataFrame(TABLE), path),
    "sas7bdat": lambda path: pyreadstat.write_sas7bdat(pd.DataFrame(TABLE), path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_other_formats(kind, tmp_path, run, expected):
    WRITERS[kind](file := tmp_path / f"data[1].{kind}")
    options = OPTIONS + " --sheet data" * (kind == "xlsx")
    # A workbook keeps only 16 digits.
    for row, wanted in zip(run("quantile", file, options).rows, expected, strict=True):
        assert row == {k: pytest.approx(v, rel=1e-9, abs=0) if isinstance(v, float) else v for k, v in wanted.items()}
    file.write_bytes(file.read_bytes()[:150])
    damaged = run("quantile", file, options)
    assert (damaged.status, damaged.err.count("\n")) == (1, 1)


def test_standard_input(expected):
    done = process("quantile", "-", *OPTIONS.split(), input=SAVED["gzip"], text=False)
    assert pl.read_json(done.stdout).to_dicts() == expected


def test_value_labels_and_declared_missing_codes(tmp_path, run):
    frame = pd.DataFrame({"y": [1.0, 2, 3, 999, 5, 6, 7, 8], "g": [1, 1, 1, 1, 2, 2, 2, 2]})
    labels = {"g": {1: "North", 2: "South"}, "y": {999: "Refused"}}
    pyreadstat.write_sav(frame, file := tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"y": [999]})
    rows = run("quantile", file, "--column y --by g --population-size 80 --format json").rows
    assert [(r["g"], r["estimate"], r["n_missing"]) for r in rows] == [("North", 2, 1), ("South", 6.5, 0)]
    pyreadstat.write_dta(frame, file := tmp_path / "a.dta", variable_value_labels={"g": {1: "Same", 2: "Same"}})
    assert sppb.read(file)["g"].unique().sort().to_list() == ["Same (1)", "Same (2)"]


def test_missing_codes(tmp_path, run):
    (file := tmp_path / "a.csv").write_text("y,w\n1,9\n-9.0,9\n3,9\nrefused,9\n999999,9\n9,9\n")
    (row,) = run(
        "quantile",
        file,
        "-c y --weights w --missing -9 --missing refused --missing y=999999 --missing y=9 --format json",
    ).rows
    assert (row["estimate"], row["n_missing"]) == (2, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('y,w\n"1,234",5\n987,5\n', "'1,234' on line 2 is ambiguous.*--decimal"),
        ("y;w\n1.234;5\n987;5\n", "ambiguous.*--decimal"),
        ("Title\n\ny,w\n1,5\n\nnone,5\n", "line 6 holds 'none'.*--missing"),
        ("y,w\n1_000,5\n2,5\n", "line 2 holds '1_000'"),
        ("y;w\n1.5;5\n2,5;5\n", "another decimal mark"),
        ("y,w\n1,5\n1,234,5\n3,5\n", "3 cells on line 3"),
        ("y,w\n1,5\n2,5\n3", "1 cell on line 4"),
        ('y,w,note\n1,5,a\n2,5,"b\n3,5,c\n', "quote on line 3"),
        ("y,Y ,y,w\n1,2,3,4\n", "any of the columns 1, 3"),
        ("yy,w\n1,5\n", "Did you mean 'yy'"),
        ("y,w\n", "only a header"),
        ("y,w\n1,5\n", "only one row"),
        ("", "is empty"),
    ],
)
def test_refusals(text, message, tmp_path, run):
    (file := tmp_path / "a.csv").write_text(text)
    ran = run("quantile", file, "--column y --weights w")
    assert ran.status == 1
    assert re.search(message, ran.err)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("y;w\n1,234;5\n", {"decimal": ","}, [1.234]),
        ("y;w\n1,234;5\n", {"decimal": "."}, [1234]),
        ("y;w\n1,234;5,5\n", {}, [1.234]),
        ('y,w\n"1,234",5.5\n', {}, [1234]),
        ('y,w\n"12,34,567",5\n', {}, [1234567]),
        ("y,w\n1.234,5\n", {}, [1.234]),
        ("y\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("w y\n5   1.5\n", {"separator": "space"}, [1.5]),
    ],
)
def test_what_settles_a_number(text, options, values, tmp_path):
    (file := tmp_path / "a.csv").write_text(text)
    assert sppb.read(file, "y", **options).to_dict(as_series=False) == {"y": values}


def test_numbers_typed_as_text_and_failed_formulas_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("B2", ["y", 1.234, "1.234", "2,5", 1.5e-12])
        sheet.write_column("C2", ["z", 1, 2])
        sheet.write_formula("C5", "=NA()", None, "#N/A")
        sheet.write_formula("C6", "=1/0", None, "#DIV/0!")
    assert sppb.read(file, [], numbers="y")["y"].to_list() == [1.234, 1234, 2.5, 1.5e-12]
    with pytest.raises(sppb.InputError, match="row 6 holds '#ERROR'"):
        sppb.read(file, numbers="z")


def test_a_stray_word_in_a_workbook_gives_its_row(tmp_path):
    workbook(file := tmp_path / "a.xlsx", [["y", "w"], [1, 5], ["n.a.", 5]])
    with pytest.raises(sppb.InputError, match=r"row 6 holds 'n\.a\.'"):
        sppb.read(file, numbers="y", sheet=2)
    with pytest.raises(sppb.InputError, match="chooses another: 'Data'"):
        sppb.read(file, "y")


def test_a_missing_extra_gives_its_line(tmp_path, monkeypatch):
    WRITERS["sav"](file := tmp_path / "a.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(sppb.SppbError, match=r"pip install .*\[files\]"):
        sppb.read(file)


def test_limits(tmp_path, monkeypatch):
    with xlsxwriter.Workbook(file := tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "y"), sheet.write("XFD1048576", 1)
    with pytest.raises(sppb.LimitError, match="row 1,048,576 and column 16,384"):
        sppb.read(file)
    (file := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"y\n" + b"1\n" * 5000))
    for limit, message in [("ROWS", "rows"), ("UNPACKED_BYTES", "unpacked")]:
        monkeypatch.setattr(sppb.support.limits, limit, 1000)
        with pytest.raises(sppb.LimitError, match=message):
            sppb.read(file)
    (file := tmp_path / "a.7z").write_bytes(b"7z\xbc\xaf\x27\x1c")
    with pytest.raises(sppb.InputError, match="Unpack it"):
        sppb.read(file)


PIECES = st.sampled_from(
    [*b',;\t|"\r\n\n .-019ey\0\xff\xfe\xe9'.decode("latin-1"), "NA", "\xef\xbb\xbf", "\x1f\x8b", "y,w\n"]
)


@settings(max_examples=350)
@given(
    content=st.binary() | st.lists(PIECES, max_size=60).map(lambda pieces: "".join(pieces).encode("latin-1")),
    named=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
def test_any_bytes_give_a_table_or_a_clear_error(content, named, tmp_path):
    (file := tmp_path / "a.csv").write_bytes(content)
    with contextlib.suppress(sppb.InputError):
        assert len(sppb.read(file, numbers=["y"] * named))


@settings(max_examples=100)
@given(
    rows=st.lists(st.tuples(st.text('abé ,;|\t"\n', max_size=6), st.floats(-1e9, 1e9)), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_what_is_written_is_read(rows, separator, decimal, encoding, tmp_path):
    frame = pd.DataFrame([("x", 0.5), *((f"x{label}x", y) for label, y in rows)], columns=["label", "y"])
    frame.to_csv(file := tmp_path / "a.csv", sep=separator, decimal=decimal, encoding=encoding, index=False)
    # A cell of several lines that holds tabs may look exactly like rows with a stray quote.
    ambiguous = separator == "\t" and any("\t" in label and "\n" in label for label, _ in rows)
    with contextlib.suppress(sppb.InputError) if ambiguous else contextlib.nullcontext():
        assert sppb.read(file).to_dict(as_series=False) == frame.to_dict("list")
