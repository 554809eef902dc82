"""The rules for the cells and rows of text hold wherever they stand, and however the file is cut into blocks."""

from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sppb
from sppb.files.sheet import FIRST_ROWS
from sppb.files.text import delimited, quotes

NUMBERS = {"-0": 0, "+1": 1, "1.": 1, ".5": 0.5, "1E+2": 100, "1 000": 1000, "1,000.5": 1000.5, "−1": -1, " 1\xa0": 1}
GAPS = ["", " ", "NA", ".", "NaN", "nan"]
WORDS = ["NAN", "-nan", "infinity", "null", "1e", "0x1", "1_0", "-", "é"]
IDENTIFIERS = {"01": 1, " 01": 1, "00.5": 0.5, "1234567890123456": 1234567890123456}


@pytest.fixture(params=[1, FIRST_ROWS + 1], ids=["early", "late"])
def last_cell(request, tmp_path):
    """How a cell is read below some plain ones."""

    def read(cell, plain="7", **options):
        text = "a;b\n" + f"{plain};2.5\n" * request.param + f"{cell};2.5\n"
        (file := tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return sppb.read(file, **options)["a"][-1]

    return read


@pytest.mark.parametrize("plain", ["7", "7.5"])
def test_each_odd_cell_below_plain_ones(plain, last_cell):
    for cell, number in (NUMBERS | dict.fromkeys(GAPS)).items():
        assert last_cell(cell, plain) == last_cell(cell, plain, numbers="a") == number, cell
    for cell, number in IDENTIFIERS.items():
        assert (last_cell(cell, plain), last_cell(cell, plain, numbers="a")) == (cell.strip(), number)
    for cell in WORDS:
        assert last_cell(cell, plain) == cell
        with pytest.raises(sppb.InputError, match=f"holds '{cell}'"):
            last_cell(cell, plain, numbers="a")


def test_numbered_items_that_would_merge_as_numbers_are_labels(last_cell):
    assert last_cell("1.10", "1.1") == "1.10"
    assert last_cell("1.10", "1.1", numbers="a") == last_cell("1.10", "1.2") == 1.1
    assert last_cell("1.0", "1") == 1


def test_amounts_that_were_typed_in_two_ways_are_numbers(tmp_path):
    (file := tmp_path / "a.csv").write_text("a,b\n12.5,12.5\n12.50,12.50\n13,13.05\n")
    assert sppb.read(file).dtypes == [pl.Float64, pl.Float64]


def outcome(file, block):
    with patch.object(delimited, "BLOCK", block), patch.object(quotes, "BLOCK", block):
        try:
            return sppb.read(file, "b").rows()
        except sppb.InputError as error:
            return str(error)


LINES = ["1,2,x", "3,,y", ",,z", ",,", "", " ", '4,5,"two\nlines"', '"6","7","a, b"']


@settings(max_examples=settings.default.max_examples)
@given(lines=st.lists(st.sampled_from(LINES), max_size=40), last=st.sampled_from(["", "8", "8,9,x,y", '8,9,"x']))
def test_blank_rows_are_dropped_and_a_fault_has_its_line_in_any_blocks(tmp_path, lines, last):
    above = "\n".join(["Title", "a,b,c", "0,0,x", *lines, ""])
    (file := tmp_path / "a.csv").write_text(above + last)
    found = outcome(file, 64)
    assert found == outcome(file, 2**20)
    if last:
        assert f"on line {len(above.splitlines()) + 1}" in found
    else:
        cells = [line.split(",")[1].strip('"') for line in lines if line.strip(", ")]
        assert found == [(0,), *((int(cell) if cell else None,) for cell in cells)]


def large_file(folder, *last_lines, encoding="utf-8"):
    rows = [f'{k},{k / 8},"Zürich, {k % 3}",{k % 50:02}'.encode(encoding) for k in range(12_000)]
    (file := folder / "a.csv").write_bytes(b"\r\n".join([b"Made today", b"id,y,town,code", b"", *rows, *last_lines]))
    return file


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_large_file(tmp_path, encoding):
    table = sppb.read(large_file(tmp_path, b",,,", b"12000,NA,Bern,.", b"", b"", encoding=encoding))
    assert table.tail(2).rows() == [(11_999, 1499.875, "Zürich, 2", "49"), (12_000, None, "Bern", None)]
    assert len(table) == 12_001


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([b"1,2,x", b"1,2,x,3,4"], "3 cells on line 12,004"),
        ([b"", b"1,two,x,3"], "line 12005 holds 'two'"),
        ([b'1,2,"x\r\ny",3', b"1,two,x,3"], "line 12006 holds 'two'"),
        ([b'1,2,"x,3'], "quote on line 12,004"),
    ],
)
def test_a_bad_line_of_a_large_file_is_named(tmp_path, lines, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.read(large_file(tmp_path, *lines), "y", numbers="y")


def test_an_open_quote_that_swallows_more_than_a_block_has_its_line(tmp_path):
    (file := tmp_path / "a.csv").write_text("a,b\n" + "1,x\n" * 300 + '2,"y\n' + "3,z\n" * 300)
    assert "quote on line 302 that is never closed" in outcome(file, 64)


def test_the_only_accent_may_come_late(tmp_path):
    (file := tmp_path / "a.csv").write_bytes(("y,g\n" + "1,North\n" * 50_000 + "2,Süd\n").encode("cp1252"))
    assert sppb.read(file)["g"][-1] == "Süd"


@pytest.mark.parametrize(("most", "last"), [("utf-8", "cp1252"), ("cp1252", "utf-8")])
def test_a_file_in_two_encodings_is_refused(tmp_path, most, last):
    with pytest.raises(sppb.InputError, match="its `encoding=`"):
        sppb.read(large_file(tmp_path, '1,2,"Zürich, 0",3'.encode(last), encoding=most))


def test_any_other_encoding_must_be_named(tmp_path):
    (file := tmp_path / "a.csv").write_text("y,g\n1,Süd\n", encoding="utf-32")
    with pytest.raises(sppb.InputError, match="its `encoding=`"):
        sppb.read(file)
    assert sppb.read(file, encoding="utf-32").rows() == [(1, "Süd")]
