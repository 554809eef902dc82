"""R's files. tests/data/make_r_files.R wrote them."""

import bz2
import gzip
import lzma
import sys
from pathlib import Path

import polars as pl
import pytest

import sppb
from sppb.support import limits

DATA = Path(__file__).parents[1] / "data"
PLAIN = gzip.decompress((DATA / "kinds.rds").read_bytes())
KINDS = {
    "id": [4, 3, 2, 1],
    "double": [1.5, None, None, -2],
    "integer": [1, None, 3, -4],
    "logical": ["TRUE", None, "FALSE", "TRUE"],
    "text": ["Łódź", None, "Côte", "Süd"],
    "deferred": [7, None, 9, 10],
    "sorted": [1, 2, 3, 4],
    "factor": ["low", "high", None, "low"],
    "labelled": ["No", "Yes", None, "No"],
    "lettered": ["Female", "Male", None, "Female"],
    "declared": [10, None, None, 20],
    "date": ["2020-02-29", None, "1950-01-01", "1970-01-01"],
    "moment": ["2020-07-01 12:30:00", None, "2020-01-01 00:00:00", "1960-01-01 08:00:00"],
    "time": ["00:00:00", None, "01:01:01", "23:59:59"],
    "long": ["9007199254740993", None, "1", "2"],
    "matrix.a": [1, 2, 3, 4],
    "matrix.b": [5, None, 7, 8],
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_every_kind_of_column(pack, tmp_path):
    (file := tmp_path / "data").write_bytes(pack(PLAIN))
    assert sppb.read(file).to_dict(as_series=False) == KINDS


def test_levels_labels_and_codes():
    table = sppb.read(DATA / "kinds.rds", ["factor", "lettered"], numbers=["labelled", "logical"])
    assert table["factor"].dtype == pl.Enum(["low", "middle", "high"])
    assert table["labelled"].to_list() == [2, 1, None, 2]
    assert table["logical"].to_list() == [1, None, 0, 1]
    assert table.sppb_codebook == {
        "factor": {"low": None, "middle": None, "high": None},
        "labelled": {"Yes": 1, "No": 2, "Refused": ".a"},
        "lettered": {"Female": "f", "Male": "m"},
    }


def test_an_encoding_is_for_text_without_a_mark():
    assert sppb.read(DATA / "kinds.rds", "text", encoding="cp1251")["text"].to_list() == ["Łódź", None, "Côte", "Sьd"]
    with pytest.raises(sppb.InputError, match="is not text in utf-8"):
        sppb.read(DATA / "kinds.rds", "text", encoding="utf-8")


def test_choosing_a_table():
    people = {"id": [1, 2, 3], "home": [20, 10, 20]}
    assert sppb.read(DATA / "one.RData").to_dict(as_series=False) == people
    assert sppb.read(DATA / "several.rda", sheet="People").to_dict(as_series=False) == people
    with pytest.warns(sppb.SppbWarning, match="left out. The column 'rooms'"):
        assert sppb.read(DATA / "several.rda", sheet=2).columns == ["home", "rent"]
    joined = sppb.read(DATA / "several.rda/people", join=DATA / "several.rda/homes")
    assert joined.to_dict(as_series=False) == people | {"rent": [750, 500, 750]}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("several.rda", {}, "several tables: people, homes. Name one with `sheet=`"),
        ("several.rda", {"sheet": "double"}, "'double' in .* is a function, not a data frame"),
        ("several.rda", {"sheet": "home"}, "Did you mean 'homes'"),
        ("several.rda/homes", {"columns": "rooms"}, "'rooms' .* is a list"),
        ("matrix.rds", {}, "is a matrix, not a data frame"),
        ("kinds.rds", {"numbers": "factor"}, "row 1 holds 'low'"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.read(DATA / name, **options)


def test_a_file_that_is_cut_short(tmp_path):
    for size in [*range(6, len(PLAIN), 211), len(PLAIN) - 1]:
        (file := tmp_path / "a.rds").write_bytes(PLAIN[:size])
        with pytest.raises(sppb.InputError, match="cut short"):
            sppb.read(file)


@pytest.mark.parametrize("limit", ["ROWS", "UNPACKED_BYTES"])
def test_limits(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(sppb.LimitError):
        sppb.read(DATA / "kinds.rds")


def test_a_missing_extra_gives_its_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(sppb.SppbError, match=r"needs rdata.*\[files\]"):
        sppb.read(DATA / "kinds.rds")
