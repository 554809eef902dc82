"""Short floats, long integers, value labels and ordered categories."""

import re
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import sppb
from sppb.files import read_columns

VALUES = [0.1, 999.9, 99999999, 2.5]


def parquet(folder, **columns):
    pl.DataFrame(columns).write_parquet(file := folder / "a.parquet")
    return file


def arrow(folder, **columns):
    pq.write_table(pa.table(columns), file := folder / "a.parquet", row_group_size=2)
    return file


def stata_floats(folder):
    pd.DataFrame({"y": np.float32(VALUES)}).to_stata(file := folder / "a.dta", write_index=False)
    return file


def short_transport(folder, size):
    pyreadstat.write_xport(pd.DataFrame({"y": VALUES}), file := folder / "a.xpt")
    content = bytearray(file.read_bytes())
    content[644:646] = size.to_bytes(2)  # The length of the first variable.
    content[-80:] = b"".join(content[-80:][8 * k : 8 * k + size] for k in range(len(VALUES))).ljust(80)
    file.write_bytes(content)
    return file


def short_sas7bdat(folder, size):
    """The variable takes only the leading bytes of each double, which are its last ones."""
    pyreadstat.write_sas7bdat(pd.DataFrame({"y": VALUES}), file := folder / "a.sas7bdat", is_64bit=True)
    content = bytearray(file.read_bytes())
    attributes = re.search(rb"\xfc\xff{3}[\0\xff]{4}.{8}(\0{8}\x08\0{3})", content, re.DOTALL)
    place = attributes.start(1)  # The offset and the length of the first variable.
    content[place : place + 12] = struct.pack("<QI", 8 - size, size)
    file.write_bytes(content)
    return file


SHORT = {
    "parquet": (lambda folder: parquet(folder, y=np.float32(VALUES)), np.float32),
    "stata": (stata_floats, np.float32),
    "xpt 4": (lambda folder: short_transport(folder, 4), np.float32),
    "xpt 6": (lambda folder: short_transport(folder, 6), np.float64),
    "sas7bdat 4": (lambda folder: short_sas7bdat(folder, 4), np.float32),
    "sas7bdat 5": (lambda folder: short_sas7bdat(folder, 5), np.float64),
}


@pytest.mark.parametrize("kind", SHORT)
def test_codes_and_labels_are_in_the_columns_own_precision(kind, tmp_path):
    write, dtype = SHORT[kind]
    file, codes = write(tmp_path), ["999.9", 99999999]
    values = read_columns(file, None, missing=codes)["y"].to_numpy()
    np.testing.assert_allclose(values, [0.1, np.nan, np.nan, 2.5], rtol=1e-6)
    assert values.dtype == dtype
    assert sppb.read(file)["y"].dtype == (pl.Float32 if dtype == np.float32 else pl.Float64)
    assert sppb.read(file, text="y", missing=codes)["y"].to_list() == ["0.1", None, None, "2.5"]


def test_half_precision(tmp_path):
    file = arrow(tmp_path, y=np.float16([0.1, 99.9, np.inf]))
    y = sppb.read(file, missing=[99.9, 99999999])["y"]
    assert (y.dtype, y.to_list()) == (pl.Float32, [float(np.float16(0.1)), None, np.inf])
    assert sppb.read(file, text="y")["y"].to_list() == ["0.1", "99.9", "inf"]


def test_whole_float32_is_an_integer_only_where_it_is_exact(tmp_path):
    file = parquet(tmp_path, small=np.float32([1, 2**24 - 1]), large=np.float32([1, 2**24]))
    assert sppb.read(file).dtypes == [pl.Int64, pl.Float32]


@pytest.mark.parametrize("kind", [pl.Int128, pl.UInt128, pl.Decimal(38, 0)])
def test_long_integers(kind, tmp_path):
    y, ids = (pl.Series(cells, dtype=pl.Int128).cast(kind) for cells in ([1, None, 3], [2**100, None, 2**100 + 1]))
    file = parquet(tmp_path, g=pl.Series(["a"] * 3, dtype=pl.Categorical), y=y, id=ids)
    assert sppb.read(file).rows() == [("a", 1, str(2**100)), ("a", None, None), ("a", 3, str(2**100 + 1))]
    assert sppb.read(file, numbers="id")["id"][0] == 2.0**100


def test_decimals_and_text_stored_as_bytes(tmp_path):
    file = arrow(tmp_path, y=[Decimal("0.10"), None], g=["Süd".encode(), None])
    assert sppb.read(file).rows() == [(0.1, "Süd"), (None, None)]


def test_dates_in_parquet_are_text_and_one_out_of_range_is_refused(tmp_path):
    days, moments = pa.array([2_932_896, None], pa.date32()), pa.array([0, None], pa.timestamp("us"))
    assert sppb.read(arrow(tmp_path, day=days, moment=moments)).rows() == [
        ("9999-12-31", "1970-01-01 00:00:00"),
        (None, None),
    ]
    for odd in (pa.array([2_932_897], pa.date32()), pa.array([-(2**62)], pa.timestamp("us"))):
        with pytest.raises(sppb.InputError, match=r"'odd' .* outside the years 1 to 9999"):
            sppb.read(arrow(tmp_path, odd=odd))


ORDER, CELLS = ["low", "middle", "high", "refused"], ["high", "refused", None, "low"]


def ordered_by_pandas(folder):
    frame = pd.DataFrame({"g": pd.Categorical(CELLS, ORDER, ordered=True), "plain": pd.Categorical(CELLS, ORDER)})
    frame.to_parquet(file := folder / "a.parquet", row_group_size=2)
    return file


@pytest.mark.parametrize("write", [ordered_by_pandas, lambda to: parquet(to, g=pl.Series(CELLS, dtype=pl.Enum(ORDER)))])
def test_ordered_categories(write, tmp_path):
    table = sppb.read(write(tmp_path), "G", missing="refused")
    assert (table["G"].dtype, table["G"].to_list()) == (pl.Enum(ORDER[:3]), ["high", None, None, "low"])
    codebook = read_columns(write(tmp_path), None).sppb_codebook
    assert {name: list(labels.items()) for name, labels in codebook.items()} == {"g": [(g, None) for g in ORDER]}


def test_no_order_is_made_up_where_the_file_holds_none(tmp_path):
    frame = pd.DataFrame({"g": pd.Categorical(CELLS, ORDER, ordered=True)})
    frame.to_parquet(file := tmp_path / "a.parquet", use_dictionary=False)
    table = sppb.read(file)
    assert (table["g"].dtype, table.sppb_codebook) == (pl.String, {})


@pytest.fixture
def labelled(tmp_path):
    frame = pd.DataFrame(
        {"sex": [2, 1, 9, 2], "health": [10, 2, 1, np.nan], "job": [1, 2, 3, 3], "area": ["u", "r", "x", "u"], "y": 1.0}
    )
    labels = {
        "sex": {9: "Refused", 2: "Female", 1: "Male", 3: "Diverse"},
        "health": {10: "Best", 1: "Worst "},
        "job": {1: "Other", 2: "Other", 3: "Paid", 4: "Paid"},
        "area": {"u": "Urban", "r": "Rural"},
    }
    pyreadstat.write_sav(frame, file := tmp_path / "a.sav", variable_value_labels=labels)
    return file


def in_order(table):
    return {name: list(labels.items()) for name, labels in table.sppb_codebook.items()}


@pytest.mark.parametrize("read", [sppb.read, read_columns])
def test_the_codebook(read, labelled):
    expected = {
        "sex": [("Male", 1), ("Female", 2), ("Diverse", 3), ("Refused", 9)],
        "health": [("Worst", 1), ("Best", 10)],
        "job": [("Other (1)", 1), ("Other (2)", 2), ("Paid", 3), ("Paid (4)", 4)],
        "area": [("Rural", "r"), ("Urban", "u"), ("x", "x")],
    }
    assert in_order(read(labelled, None)) == expected
    assert in_order(read(labelled, None, numbers=["sex", "job"])) == expected
    table = read(labelled, [], text=["HEALTH"])
    assert in_order(table) == {"HEALTH": [("Worst", 1), ("2", 2), ("Best", 10)]}
    assert list(table["HEALTH"]) == ["Best", "2", "Worst", None]


@pytest.mark.parametrize("code", [9, "9.0", "Refused"])
def test_a_missing_value_is_given_by_its_code_or_its_label(code, labelled):
    assert sppb.read(labelled, numbers="sex", missing=code)["sex"].to_list() == [2, 1, None, 2]
    assert sppb.read(labelled, missing=code)["sex"].to_list() == ["Female", "Male", None, "Female"]


def test_a_shared_label_is_missing_for_all_its_codes_or_for_one(labelled):
    assert sppb.read(labelled, numbers="job", missing="Other")["job"].to_list() == [None, None, 3, 3]
    assert sppb.read(labelled, missing="Other (2)")["job"].to_list() == ["Other (1)", None, "Paid", "Paid"]
    assert sppb.read(labelled, missing=["Urban", "r"])["area"].to_list() == [None, None, "x", None]


def test_a_label_on_one_of_statas_missing_values(tmp_path):
    frame, labels = pd.DataFrame({"g": [2, "a", 1]}), {"g": {1: "Yes", 2: "No", "a": "Refused"}}
    pyreadstat.write_dta(
        frame, file := tmp_path / "a.dta", variable_value_labels=labels, missing_user_values={"g": ["a"]}
    )
    table = sppb.read(file)
    assert table["g"].to_list() == ["No", None, "Yes"]
    assert in_order(table) == {"g": [("Yes", 1), ("No", 2), ("Refused", ".a")]}
