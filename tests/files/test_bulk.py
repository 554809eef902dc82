"""Text that Polars parses must give the table that the careful reader gives, or the same error."""

import warnings
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sppb
from sppb.files.text import bulk, careful, regular

KINDS = [
    ["1", "0", "-7", "250", "-9"],
    ["1.5", "-0.25", "3", "1e3", "0.1"],
    ["1.500", "2.250", "17"],
    ["1,5", "-0,25", "3", "1,500"],
    ["1.0", "2.0", "-9.0"],
    ["007", "010", "123"],
    ["north", "Süd", "a, b", 'a "b"', "NA"],
    ["True", "false"],
    ["", "NA"],
]
ODD_CELLS = [
    *["", "NA", ".", "NaN", "nan", "NAN", "-nan", "inf", "-Inf", "infinity", "null", "refused", "-9", "-9.5"],
    *["-0", "01", " 01", "-01", "00.5", "+1", "1.", ".5", "1e", "1E+2", "1e999"],
    *["0x1", "1_0", "1 000", "1,000", "−1", "1"],
    *["1234567890123456", "9007199254740993", "99999999999999999999", "2.5", "2,5", "1.0", "-", "#", "é", "\ufeff1"],
    *[" ", " 1", "1 ", "\t1", "\xa0", "1\x1c", " north ", "\x1a", "\0", '"', "two\nlines", "a\rb"],
]
ODD_TEXT = ['"', '""', "\n", "\r", "\r\n", " ", ",", ";", "\t", "\n,,\n", '\n"",""\n', "\n \n", "0"]


def outcome(file, options, large):
    """The table with its types, or the error, and any warnings. Few rows count as the first, and blocks are short."""
    with (
        patch.multiple(careful, LARGE=large, FIRST_ROWS=4),
        patch.object(regular, "BLOCK", 40),
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        try:
            table = sppb.read(file, **options)
            found = table.schema, table.rows(), table.sppb_codebook
        except sppb.InputError as error:
            found = str(error)
    return found, [str(warning.message) for warning in said]


def assert_same_by_every_reader(file, options):
    careful = outcome(file, options, large=np.inf)
    assert outcome(file, options, large=0) == careful, file.read_bytes()


@st.composite
def texts(draw):
    separator, rows = draw(st.sampled_from(",,,;\t|")), draw(st.integers(1, 9))
    kinds = draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=3))
    table = [list("abc"[: len(kinds)]), *([draw(st.sampled_from(kind)) for kind in kinds] for _ in range(rows))]
    for cell in draw(st.lists(st.sampled_from(ODD_CELLS), max_size=2)):
        table[-draw(st.integers(1, rows))][draw(st.integers(0, len(kinds) - 1))] = cell
    always, end = draw(st.booleans()), draw(st.sampled_from(["\n", "\r\n"]))

    def written(cell):
        return '"' + cell.replace('"', '""') + '"' if always or set(cell) & set(separator + '"\r\n') else cell

    text = end.join(separator.join(map(written, row)) for row in table) + end * draw(st.integers(0, 2))
    if draw(st.integers(0, 2)) == 2:
        at = len(text) - draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.sampled_from(ODD_TEXT)) + text[at + draw(st.integers(0, 1)) :]
    return draw(st.sampled_from(["", "", "", f"A title{end}{end}", f'A 5" title{end}'])) + text


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "columns": st.sampled_from(["a", ["a", "b"], ["a", "A"]]),
        "numbers": st.just("a"),
        "text": st.sampled_from("ab"),
        "missing": st.sampled_from([-9, -9.5, "refused", [1, 0, -7, 250, -9], "007", 1.5]),
        "decimal": st.sampled_from([None, ".", ","]),
    },
)


@settings(max_examples=5 * settings.default.max_examples)
@given(text=texts(), options=OPTIONS, encoding=st.sampled_from(["utf-8", "utf-8", "utf-8-sig", "cp1252", "utf-16"]))
def test_both_readers_give_one_table_or_one_error(tmp_path, text, options, encoding):
    (file := tmp_path / "a.csv").write_bytes(text.encode(encoding, "replace"))
    assert_same_by_every_reader(file, options)


@pytest.mark.parametrize(("first", "separator"), [("1", ","), ("1.5", ","), ("1.0", "\t"), ("1,5", ";"), ("x", ",")])
def test_each_odd_cell_below_plain_ones(tmp_path, first, separator):
    for cell in ODD_CELLS:
        text = "a|b\n" + f"{first}|x\n" * 5 + f"{cell}|x\n"
        (file := tmp_path / "a.csv").write_bytes(text.replace("|", separator).encode())
        for options in ({}, {"numbers": "a"}, {"text": "a"}):
            assert_same_by_every_reader(file, options)


def large_file(folder, *last_lines, name="a.csv", encoding="utf-8"):
    rows = [f'{k},{k / 8},"Zürich, {k % 3}",{k % 50:02}'.encode(encoding) for k in range(12_000)]
    (file := folder / name).write_bytes(b"\r\n".join([b"Made today", b"id,y,town,code", b"", *rows, *last_lines]))
    assert file.stat().st_size > careful.LARGE
    return file


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_no_cell_of_a_regular_file_is_looked_at_in_python(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(bulk.BulkColumn, "text", None)
    monkeypatch.setattr(careful, "_read_rows", None)
    table = sppb.read(large_file(tmp_path, b",,,", b"12000,NA,Bern,.", b"", b"", encoding=encoding))
    assert table.tail(2).rows() == [(11_999, 1499.875, "Zürich, 2", "49"), (12_000, None, "Bern", None)]
    assert len(table) == 12_001


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([b"1,2,x", b"1,2,x,3,4"], "3 cells on line 12,004"),
        ([b"", b"1,two,x,3"], "line 12005 holds 'two'"),
        ([b'1,2,"x,3'], "quote on line 12,004"),
    ],
)
def test_a_bad_line_of_a_large_file_is_named(tmp_path, lines, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.read(large_file(tmp_path, *lines), "y", numbers="y")


def test_large_files_join_and_give_the_same_estimates(tmp_path, run, monkeypatch):
    file = large_file(tmp_path)
    (other := tmp_path / "b.csv").write_text("id,w\n" + "".join(f"{k},{2 + k % 7 / 7:.20f}\n" for k in range(12_000)))
    flags = "--column y --by town --strata code --bandwidth woodruff --seed 1 --format json"
    commands = [(file, flags, "--population-size inf --where id>5"), (file, flags, "--weights w --join", other)]
    fast = [run("quantile", *command).rows for command in commands]
    monkeypatch.setattr(careful, "LARGE", np.inf)
    assert fast == [run("quantile", *command).rows for command in commands]


def test_a_stray_byte_leaves_the_rest_in_utf8(tmp_path):
    with pytest.warns(sppb.SppbWarning, match="UTF-8, apart from 1 byte .* line 12,004"):
        table = sppb.read(large_file(tmp_path, '1,2,"Zürich, 0",3'.encode("cp1252")))
    assert set(table["town"]) == {"Zürich, 0", "Zürich, 1", "Zürich, 2"}


def test_some_utf8_in_a_windows_file_is_pointed_out(tmp_path):
    (file := tmp_path / "a.csv").write_bytes("y,g\n1,é\n2,ü\n".encode("cp1252") + "3,é\n".encode())
    with pytest.warns(sppb.SppbWarning, match="read as Windows-1252, .* line 4"):
        assert sppb.read(file)["g"].to_list() == ["é", "ü", "Ã©"]
