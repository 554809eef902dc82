"""Stata, SPSS and SAS files that are old, cut short, in a code page, or hold several tables or strange dates."""

import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sppb

FRAME = pd.DataFrame({"Y": np.arange(12) + 0.5, "G": [1.0, 2.0] * 6, "S": ["abc", "d"] * 6})
LABELS = {"variable_value_labels": {"G": {1: "North", 2: "South"}}}
WRITERS = {
    "dta": (pyreadstat.write_dta, LABELS),
    "113.dta": (pyreadstat.write_dta, {"version": 8, **LABELS}),
    "114.dta": (pyreadstat.write_dta, {"version": 10, **LABELS}),
    "115.dta": (pyreadstat.write_dta, {"version": 12, **LABELS}),
    "sav": (pyreadstat.write_sav, LABELS),
    "zsav": (pyreadstat.write_sav, {"compress": True}),
    "por": (pyreadstat.write_por, {}),
    "xpt": (pyreadstat.write_xport, {}),
    "5.xpt": (pyreadstat.write_xport, {"file_format_version": 5}),
    "sas7bdat": (pyreadstat.write_sas7bdat, {}),
}


def write(folder, kind, frame=FRAME, **more):
    writer, options = WRITERS[kind]
    writer(frame, file := folder / f"a.{kind}", **options | more)
    return file


@pytest.mark.parametrize("kind", ["113.dta", "114.dta", "115.dta", "por"])
def test_standard_input_has_no_suffix_to_go_by(kind, tmp_path, monkeypatch):
    with write(tmp_path, kind).open() as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert sppb.read("-")["Y"].to_list() == FRAME["Y"].tolist()


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused_or_loses_nothing(kind, tmp_path):
    file = write(tmp_path, kind)
    content, whole = file.read_bytes(), sppb.read(file)
    refused = 0
    for lost in range(1, 400, 11):
        file.write_bytes(content[:-lost])
        try:
            table = sppb.read(file)
        except sppb.InputError:
            refused += 1
        else:
            assert table.equals(whole), lost
    assert refused


def test_a_transport_file_cut_between_records(tmp_path):
    for kind, frame in [("5.xpt", FRAME), ("xpt", pd.DataFrame({"Y": np.arange(30.0)}))]:
        file = write(tmp_path, kind, frame)
        file.write_bytes(file.read_bytes()[:-80])
        with pytest.raises(sppb.InputError, match="cut short"):
            sppb.read(file)


@pytest.mark.parametrize("kind", ["xpt", "5.xpt"])
@pytest.mark.parametrize("library_header", [0, 240])
def test_each_member_of_a_transport_file_is_a_table(kind, library_header, tmp_path):
    first = write(tmp_path, kind, table_name="PEOPLE").read_bytes()
    file = write(tmp_path, kind, pd.DataFrame({"RENT": [7.0, 8.0]}), table_name="HOMES")
    file.write_bytes(first + file.read_bytes()[library_header:])
    assert sppb.read(file).to_dict(as_series=False) == FRAME.to_dict("list")
    for sheet in ("homes", 2):
        assert sppb.read(file, sheet=sheet).to_dict(as_series=False) == {"RENT": [7, 8]}
    with pytest.raises(sppb.InputError, match="chooses another: 'HOMES'"):
        sppb.read(file, "RENT")


def with_words(folder, kind, words, encoding):
    """A file whose column S holds these words, each of which takes four bytes in the encoding."""
    stand_ins = [f"qqq{k}" for k in range(len(words))]
    file = write(folder, kind, pd.DataFrame({"G": 1.0, "S": stand_ins}))
    content = file.read_bytes()
    for stand_in, word in zip(stand_ins, words, strict=True):
        content = content.replace(stand_in.encode(), word.encode(encoding))
    file.write_bytes(content)
    return file


@pytest.mark.parametrize("kind", ["114.dta", "sav", "xpt", "sas7bdat"])
@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("latin-1", ["Süde", "Söde"]),
        ("iso8859_2", ["Łódź", "Brno"]),
        ("mac_roman", ["Côte", "Cote"]),
        ("utf_8", ["Süd", "Söd"]),
        ("shift_jis", ["東京", "大阪"]),
    ],
)
def test_any_name_that_python_has_for_an_encoding(kind, encoding, words, tmp_path):
    assert sppb.read(with_words(tmp_path, kind, words, encoding), "S", encoding=encoding)["S"].to_list() == words


def test_an_encoding_holds_for_names_and_value_labels(tmp_path):
    file = write(tmp_path, "114.dta", FRAME.rename(columns={"Y": "Annee"}))
    file.write_bytes(file.read_bytes().replace(b"Annee", b"Ann\xe9e").replace(b"North", b"N\xf6rth"))
    assert sppb.read(file, ["Année", "G"], encoding="latin_1").row(0) == (0.5, "Nörth")


@pytest.mark.parametrize(("encoding", "words"), [("cp1252", ["Süde", "Söde"]), ("utf-8", ["Süd", "Söd"])])
def test_a_portable_file_whose_accents_would_be_lost_is_refused(encoding, words, tmp_path):
    with pytest.raises(sppb.InputError, match=r"outside ASCII.* Save it as sav"):
        sppb.read(with_words(tmp_path, "por", words, encoding))


@pytest.mark.parametrize("kind", ["dta", "sav", "por", "xpt"])
def test_an_unknown_encoding_is_named(kind, tmp_path):
    with pytest.raises(sppb.InputError, match="Unknown encoding 'klingon'"):
        sppb.read(write(tmp_path, kind), encoding="klingon")


@pytest.mark.parametrize(
    ("kind", "display_format", "stored", "text"),
    [
        ("dta", "%td", 366, "1961-01-01"),
        ("dta", "%tc", 86_401_000, "1960-01-02 00:00:01"),
        ("sav", "DATE11", 86_400, "1582-10-15"),
        ("sav", "DATETIME20", 86_401, "1582-10-15 00:00:01"),
        ("xpt", "DATE9", 366, "1961-01-01"),
        ("sas7bdat", "DATETIME20", 86_401, "1960-01-02 00:00:01"),
        ("sas7bdat", "TIME8", 61, "00:01:01"),
    ],
)
def test_dates_are_text_and_one_out_of_range_is_refused(kind, display_format, stored, text, tmp_path):
    frame = pd.DataFrame({"G": 1.0, "Y": [1.0, 2, 3], "ODD": [9e15, stored, np.nan], "FINE": float(stored)})
    file = write(tmp_path, kind, frame, variable_format=dict.fromkeys(["ODD", "FINE"], display_format))
    assert sppb.read(file, "Y")["Y"].to_list() == [1, 2, 3]
    assert sppb.read(file, "FINE")["FINE"].to_list() == [text] * 3
    with pytest.raises(sppb.InputError, match=r"outside the years 1 to 9999.* only the other columns"):
        sppb.read(file)
