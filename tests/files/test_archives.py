"""Files inside zip archives, and other compression."""

import bz2
import gzip
import io
import lzma
import sys
import tempfile
import zipfile

import polars as pl
import pytest
import xlsxwriter

import sppb
from sppb.support import limits

PEOPLE, HOMES = "id,age\n1,30\n2,40\n", "id,rent\n1,500\n2,750\n"
CLUTTER = {
    "ACS_README.pdf": "%PDF-1.4",
    "readme.txt": "a,b\nc,d\n",
    "Codebook.csv": "name,label\nage,Age\n",
    "notes.txt": "Weights, as a rule, sum to the population.\nSee the guide.\nAsk us, if in doubt.\n",
    "__MACOSX/._people.csv": "\0",
    "data/.DS_Store": "\0",
    "data/": "",
}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def with_entry(content, place, value):
    """An archive of one member, with other bytes at a place in its entry in the directory."""
    start = content.rindex(b"PK\x01\x02") + place
    return content[:start] + value + content[start + len(value) :]


@pytest.fixture
def read(tmp_path):
    def columns(content, inner="", **options):
        (file := tmp_path / "a.zip").write_bytes(content)
        return sppb.read(f"{file}{inner}", **options).to_dict(as_series=False)

    return columns


def parquet():
    pl.read_csv(PEOPLE.encode()).write_parquet(content := io.BytesIO())
    return content.getvalue()


ONE_TABLE = {
    "among clutter": zipped(CLUTTER | {"data/people.csv": PEOPLE}),
    "told by its lines": zipped(CLUTTER | {"people.txt": PEOPLE}),
    "told by its mark": zipped(CLUTTER | {"people": parquet()}),
    "under an odd path": zipped({"/./data//people.csv": PEOPLE}),
    "gzipped inside": zipped({"people.csv.gz": gzip.compress(PEOPLE.encode())}),
    "in an inner archive": zipped({"inner.zip": zipped({"people.csv": PEOPLE})}),
    "bzip2": bz2.compress(PEOPLE.encode()),
    "xz": lzma.compress(PEOPLE.encode(), preset=0),
}


@pytest.mark.parametrize("name", ONE_TABLE)
def test_the_only_data_file_is_read(name, read):
    assert read(ONE_TABLE[name]) == {"id": [1, 2], "age": [30, 40]}


SEVERAL = zipped(CLUTTER | {"data/people.csv": PEOPLE, "data\\homes.txt": HOMES})


@pytest.mark.parametrize(
    ("inner", "sheet", "column"),
    [
        ("/data/people.csv", None, "age"),
        ("/HOMES.txt", None, "rent"),
        ("/Codebook.csv", None, "label"),
        ("", "data/homes.txt", "rent"),
        ("", "homes", "rent"),
        ("", 2, "rent"),
    ],
)
def test_one_of_several_is_named(inner, sheet, column, read):
    assert column in read(SEVERAL, inner, sheet=sheet)


def test_a_sheet_of_a_workbook_in_an_archive(read):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        book.add_worksheet("Notes").write_column(0, 0, ["note", "none"])
        book.add_worksheet("Data").write_column(0, 0, ["y", 7])
    archive = zipped({"data.xlsx": content.getvalue()})
    for inner, sheet in [("", "data"), ("", 2), ("/data.xlsx", "Data"), ("/data.xlsx/Data", None)]:
        assert read(archive, inner, sheet=sheet) == {"y": [7]}


def test_an_archive_on_standard_input(tmp_path, monkeypatch):
    (file := tmp_path / "a").write_bytes(SEVERAL)
    with file.open() as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert sppb.read("-", sheet="homes.txt")["rent"].to_list() == [500, 750]


ONE = zipped({"people.csv": PEOPLE}, zipfile.ZIP_STORED)
REFUSED = [
    (SEVERAL, "", r"several data files: data/people.csv, data/homes.txt\. Name one, as .*a.zip/data/people.csv"),
    (SEVERAL, "/data/peple.csv", "Did you mean 'data/people.csv'"),
    (zipped({"a/x.csv": PEOPLE, "b/x.csv": HOMES}), "/x.csv", "any of a/x.csv, b/x.csv"),
    (zipped({"guide.pdf": "%PDF"}), "", "no data file: it holds only guide.pdf"),
    (zipped({"a.csv": PEOPLE, "b.csv": HOMES}).replace(b"b.csv", b"a.csv"), "", "two files with one path"),
    (zipped({}), "", "it holds nothing"),
    (with_entry(ONE, 8, b"\1"), "", "people.csv is encrypted"),
    (with_entry(ONE, 10, b"\x09"), "", "Deflate64"),
    (zipped({"people.csv": PEOPLE}, zipfile.ZIP_BZIP2), "", "packed with bzip2.* Unpack it first"),
    (zipped({"people.csv": PEOPLE}, zipfile.ZIP_LZMA), "", "packed with LZMA.* Unpack it first"),
    (ONE.replace(b"30", b"31"), "", "people.csv: .* damaged"),
    (with_entry(ONE, 24, b"\x0c"), "", "people.csv: .* damaged"),  # It declares only its first row.
    (ONE.replace(b"1,30\n", b""), "", "people.csv: .* damaged"),
    (ONE[:-30], "", "damaged or cut short"),
    (ONE_TABLE["xz"][:-9], "", "damaged or cut short"),
    (ONE, "/people.csv/x", "no folder, archive or workbook"),
    (zipped({"a.csv": "y,w\n1,2\n3\n"}), "", "a.zip/a.csv has 1 cell on line 3"),
]


@pytest.mark.parametrize(("content", "inner", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refusals(content, inner, message, read):
    with pytest.raises(sppb.InputError, match=message):
        read(content, inner)


def test_the_limit_is_on_the_bytes_that_are_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    long = b"y\n" + b"1\n" * 5000
    for content in (zipped({"a.csv": long}), gzip.compress(long), bz2.compress(long), lzma.compress(long, preset=0)):
        with pytest.raises(sppb.LimitError, match="unpacked"):
            read(content)
    assert read(zipped({"a.csv": PEOPLE, "guide.pdf": long}))["age"] == [30, 40]


def test_the_limit_on_layers(read):
    content = PEOPLE.encode()
    for _ in range(5):
        content = zipped({"a.zip": content})
    assert "age" in read(content)
    with pytest.raises(sppb.InputError, match="more than 5 times"):
        read(gzip.compress(content))


def test_nothing_is_left_on_the_disk(read, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    assert "age" in read(zipped({"../people.csv": PEOPLE}))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "scratch"]


@pytest.mark.parametrize("form", ["file://{}", "zip://people.csv::{}", "simplecache::{}", "file://{}/*.csv"])
def test_a_path_is_never_taken_for_a_url(form, tmp_path):
    (file := tmp_path / "a.zip").write_bytes(ONE)
    with pytest.raises(sppb.InputError, match=r"Check the (path|pattern)"):
        sppb.read(form.format(file))


def test_a_file_may_have_a_name_like_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "memory::a.zip").write_bytes(zipped({"memory://people.csv": PEOPLE}))
    assert sppb.read("memory::a.zip")["age"].to_list() == [30, 40]
