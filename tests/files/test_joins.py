"""Several files read as one table."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import sppb
from sppb.files import read_columns
from sppb.files.precision import SINGLE

pytestmark = pytest.mark.filterwarnings("error::sppb.SppbWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, content):
    """Text, with a space for each line end, becomes a CSV file. A Polars table becomes Parquet."""
    if isinstance(content, str):
        with open(f"{name}.csv", "w") as file:
            file.write(content.replace(" ", "\n"))
        return file.name
    content.write_parquet(f"{name}.parquet")
    return f"{name}.parquet"


def joined(*contents, **options):
    first, *others = (saved(name, content) for name, content in zip("abc", contents, strict=False))
    return sppb.read(first, join=others, **options).to_dict(as_series=False)


def test_a_join_equals_that_of_polars(rng):
    def table(name, size):
        return pl.DataFrame({"h": rng.integers(9, size=size), "p": rng.choice([*"xyz"], size), name: rng.random(size)})

    first, second = table("u", 60), table("v", 25).unique(["h", "p"], maintain_order=True)
    first[3, "h"], first[4, "p"], second[0, "p"] = None, None, None
    expected = first.join(second, on=["h", "p"], how="left", maintain_order="left")
    with pytest.warns(sppb.SppbWarning, match=f"{expected['v'].null_count()} of the 60 rows"):
        assert joined(first, second.write_csv(), on=["h", "p"]) == expected.to_dict(as_series=False)


@pytest.mark.parametrize(
    ("second", "on"),
    [("ID,v 1,5 2,6", None), ("ID,v 1,5 2,6", "Id"), ("no,v 1,5 2,6", "id=no"), ("no,v 1,5 2,6", "no=id")],
)
def test_naming_the_key(second, on):
    assert joined("id,u 2,1 1,2 2,3", second, on=on, columns="V") == {"V": [6, 5, 6]}


def test_a_cell_that_spells_a_wanted_name_is_not_the_header():
    assert joined("k,rent 1,5", "k,source 1,rent", columns="rent") == {"rent": [5]}


def test_each_file_uses_the_keys_that_it_has():
    files = "person,home 1,8 2,9 3,8", "home,region 9,N 8,S", "region,price N,1.5 S,2.5"
    expected = {"person": [1, 2, 3], "home": [8, 9, 8], "region": [*"SNS"], "price": [2.5, 1.5, 2.5]}
    assert joined(*files) == joined(*files, on=["home", "region"]) == expected


def keyed(keys, kind=None):
    return pl.DataFrame({"k": pl.Series(keys, dtype=kind)})


@pytest.mark.parametrize(
    ("first", "second", "partners"),
    [
        ("k 01 1 001", "k,v 1,1 01,2", [2, 1, None]),
        ("k 7.0 1e+05", "k,v 100000,1 7,2", [2, 1]),
        ("k 1.0", "k,v 1,1 1.0,2", [2]),
        ("k 1.0", "k,v 1.0,1 1.10,2 1.1,3", [1]),
        ("k 1 0", "k,v 01,1 0,2", [None, 2]),
        ("k NA", "k,v FR,1 NA,2", [2]),
        ("k NA 1 .", "k,v NA,1 NA,2 1,3", [None, 3, None]),
        ("k 9007199254740993", "k,v 9007199254740992,1 9007199254740993,2", [2]),
        (keyed([6.0, None, 53.0]), "k,v 53,1 06,2 ,3", [2, None, 1]),
        (keyed([1.0]), "k,v 01,1 1,2", [2]),
        (keyed([0.1, 3], pl.Float32), keyed([3, 0.1], pl.Float64).with_row_index("v"), [1, 0]),
        (keyed([2.0, None]), keyed([None, 2]).with_row_index("v"), [1, None]),
    ],
)
def test_which_keys_match(first, second, partners):
    with warnings.catch_warnings(action="ignore"):
        assert joined(first, second, on="k")["v"] == partners


def test_only_a_code_declared_for_the_key_makes_it_missing():
    assert joined("k 9 1", "k,v 9,5 1,9", missing=9)["v"] == [5, None]
    with pytest.warns(sppb.SppbWarning, match="1 with a missing key"):
        assert joined("k 9 1", "k,v 9,5 1,9", missing={"k": 9})["v"] == [None, 9]


def test_labels_and_precision_travel():
    pyreadstat.write_xport(pd.DataFrame({"SEQN": [83733.0, 83732.0]}), "a.xpt")
    people = pd.DataFrame({"seqn": [83732, 83733], "sex": [1, 2]})
    pyreadstat.write_dta(people, "b.dta", variable_value_labels={"sex": {1: "Male", 2: "Female"}})
    single = saved("c", pl.DataFrame({"seqn": ["83732", "83733"], "y": np.float32([0.1, 0.2])}))
    table = sppb.read("a.xpt", join=["b.dta", single])
    assert table["sex"].to_list() == ["Female", "Male"]
    assert table["y"].equals(pl.Series(np.float32([0.2, 0.1])), check_dtypes=True)
    assert (table.sppb_codebook, table.sppb_precision) == ({"sex": {"Male": 1, "Female": 2}}, {"y": SINGLE})
    assert sppb.read("b.dta", join=saved("d", "seqn,sex 83732,1 83733,2"), on="seqn")["sex"][0] == "Male"


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("k 1", "k 1 2 3", r"^2 of the 3 rows of b.csv have no partner in a.csv, so the join leaves them out\. Only"),
        ("k 1 2 .", "k 1", r"^2 of the 3 rows of a.csv \(1 with a missing key\) have no partner in b.csv"),
        ("k 1 2", "k 2 3", "1 of the 2 rows of b.csv .* 1 of the 2 rows of a.csv .* b.csv holds the weights.* first"),
    ],
)
def test_rows_without_a_partner_are_counted(first, second, message):
    with pytest.warns(sppb.SppbWarning, match=message) as given:
        joined(first, second)
    assert [warning.filename for warning in given] == [__file__]


def test_a_column_in_both_files():
    assert joined("k,w 1,0.5 2,", "k,W 2,NA 1,0.50", on="k") == {"k": [1, 2], "w": [0.5, None]}
    differing = "k,w,y 1,5,0 2,6,0", "k,w 1,5 2,7"
    assert joined(*differing, on="k", columns="y") == {"y": [0, 0]}
    assert joined(*differing, on="k", columns=["a.w", "b.w"]) == {"a.w": [5, 6], "b.w": [5, 7]}
    with pytest.warns(sppb.SppbWarning, match=r"kept apart as a\.w, b\.w"):
        assert joined(*differing, on="k") == {"k": [1, 2], "a.w": [5, 6], "b.w": [5, 7], "y": [0, 0]}
    with pytest.warns(sppb.SppbWarning, match="no partner"):
        assert joined("k 1 2 3", "k,w 1,5 2,6", "k,w 2,6 3,7", on="k")["w"] == [5, 6, 7]


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (["k 1 2", "k 2 1 2"], {}, "repeat rows of a.csv: b.csv has more than one row for k 2. .* put it first"),
        (["h,p 1,1 1,1", "h,p 1,1 1,1"], {"on": ["h", "p"]}, r"for h/p 1/1\. .* remove the repeats\.$"),
        (["k 1 2", "k 01 02"], {}, "No row of b.csv matches .* 01, 02, against 1, 2"),
        (["k,u ,1", "k,v ,1"], {}, "all missing"),
        (["h,p 1,1", "P,H 1,1"], {}, "share the columns P, H"),
        (["h 1", "p 1"], {}, "share no column"),
        (["k,h 1,1", "k,hh 1,1"], {"on": ["k", "h"]}, "b.csv lacks a key.*Did you mean 'hh'"),
        (["k 1", "k 1", "z 1"], {"on": "k"}, "c.csv has none of the keys"),
        (["k 1", "k,age 1,1"], {"columns": "agee"}, "Did you mean 'age'"),
        (["k,w 1,5 2,6", "k,w 1,5 2,"], {"on": "k", "numbers": "w"}, "differs in 1 row. Ask for 'a.w' or 'b.w'"),
        (["k 1 2", "k,y 2,5 1,no"], {"numbers": "y"}, "b.csv: .* line 3 holds 'no'"),
        ([keyed([2**24 + 1], pl.Float32), f"k {2**24} {2**24 + 1}"], {}, "in 4 bytes, too few"),
        (["k 1"], {"on": "k"}, "no file to join"),
    ],
)
def test_refusals(files, options, message):
    with pytest.raises(sppb.InputError, match=message):
        joined(*files, **options)


def test_more_is_shown_the_header_of_all_the_files():
    first, second = saved("a", "Title y1,y,z 1,5,a 2,6,b"), saved("b", "Y1;rw1;rw2;note 2;1,5;3;c 1;2,5;4;d")
    shown = []

    def replicates(header):
        shown.append(header)
        return {name: True for name in header if name.startswith("rw")}

    columns = read_columns(first, [], numbers=["y"], join=[second], more=replicates)
    assert shown == [columns.header] == [["y1", "y", "z", "rw1", "rw2", "note"]]
    assert {name: cells.to_list() for name, cells in columns.items()} == {"y": [5, 6], "rw1": [2.5, 1.5], "rw2": [4, 3]}
    assert read_columns(first, ["y"]).header == ["y1", "y", "z"]
