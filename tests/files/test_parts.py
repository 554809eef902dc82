"""Several files, lazy tables and streamed replicate weights give the figures of one table in memory."""

import gzip
import os
import zipfile
from pathlib import Path
from unittest import mock

import dask.dataframe
import duckdb
import numpy as np
import polars as pl
import pyarrow.dataset
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import sppb
from sppb.files import read_columns, streaming
from sppb.files.text import delimited
from sppb.samples import lazy_tables
from sppb.samples.replicate_weights.supplied import Supplied

REPLICATES = sppb.ReplicateWeights("r*", "bootstrap")
FIGURES = ("estimate", "standard_error", "low", "high", "df")


@pytest.fixture(autouse=True)
def small_files_are_streamed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for module, name, value in [(streaming, "LARGE", 0), (delimited, "BLOCK", 5000)]:
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(lazy_tables, "BATCH_VALUES", 2000)


def survey(seed=0, n=600, count=10):
    rng = np.random.default_rng(seed)
    cluster, w = rng.integers(40, size=n), rng.integers(20, 90, n)
    table = {"y": rng.lognormal(size=n).round(3), "d": rng.choice(["a", "b", "c"], n), "x": rng.integers(5, size=n)}
    table |= {"w": w} | {f"r{r + 1}": w * rng.poisson(4, 40)[cluster] / 4 for r in range(count)}
    return pl.DataFrame(table).with_columns(pl.when(pl.int_range(n) % 31 > 0).then("y"))


def written(table, cuts, kind):
    names = []
    for k, (start, stop) in enumerate(zip([0, *cuts], [*cuts, len(table)], strict=True)):
        part = table[start:stop].select(table.columns[:: -1 if k % 2 else 1])
        getattr(part, f"write_{kind}")(name := f"part{k}.{kind}")
        names.append(name)
    return names


def streamed(files, **options):
    def replicates(header):
        return [name for name in header if name.startswith("r")]

    more = {"more": lambda header: dict.fromkeys(replicates(header), True), "streamed": replicates}
    return read_columns(files, ["y", "d", "x", "w"], **more, **options)


def figures(data, call=sppb.quantile, what=(0.3, 0.5), **options):
    result = call(sppb.Sample(data, weights="w", replicates=REPLICATES), "y", what, **options)
    return np.array([[row[name] for name in FIGURES] for row in result.to_dicts()], float)


CALLS = [
    (sppb.quantile, [0.3, 0.5], {}),
    (sppb.quantile, 0.5, {"bandwidth": "woodruff"}),
    (sppb.indicator, ["mean", "total", "poverty-rate"], {}),
]


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.lists(st.integers(0, 600), max_size=3).map(sorted),
    st.sampled_from(CALLS),
    st.sampled_from([{}, {"by": "d"}, {"by": "d", "where": "x > 0"}]),
)
def test_every_form_gives_the_figures_of_the_table_without_holding_its_replicates(seed, cuts, call, domains):
    table, (function, what, options) = survey(seed), call
    expected = figures(table, function, what, **options, **domains)
    table.write_parquet("whole.parquet", row_group_size=100)
    forms = [
        streamed("whole.parquet"),
        streamed(written(table, cuts, "parquet")),
        streamed(written(table, cuts, "csv")),
        pl.scan_parquet("whole.parquet"),
        duckdb.read_parquet("whole.parquet"),
        pyarrow.dataset.dataset("whole.parquet"),
        dask.dataframe.from_pandas(table.to_pandas(), npartitions=3),
    ]
    with mock.patch.object(Supplied, "held", side_effect=AssertionError):
        for data in forms:
            np.testing.assert_allclose(figures(data, function, what, **options, **domains), expected, rtol=1e-9)
    np.testing.assert_allclose(
        figures(sppb.read(written(table, cuts, "csv")), function, what, **options, **domains), expected, rtol=1e-9
    )


def test_dask_workers_make_the_sums():
    from dask.distributed import Client

    (table := survey()).write_parquet("whole.parquet", row_group_size=150)
    lazy = dask.dataframe.read_parquet(os.path.abspath("whole.parquet"), split_row_groups=True)
    not_here = mock.patch.object(lazy_tables.Sums, "add", side_effect=AssertionError)
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None), not_here:
        found = figures(lazy, by="d")
    np.testing.assert_allclose(found, figures(table, by="d"), rtol=1e-9)


def test_a_lazy_table_reads_only_what_is_needed():
    table = survey()
    lazy = table.lazy().with_columns(unreadable=pl.col("d").cast(pl.Int64))
    np.testing.assert_allclose(figures(lazy), figures(table))


def test_a_method_that_needs_every_replicate_says_how_much_memory_it_takes(monkeypatch, caplog):
    monkeypatch.setattr("sppb.samples.replicate_weights.supplied.MUCH_MEMORY", 0)
    table = survey()
    found = figures(streamed(written(table, [200], "csv")), bandwidth="none")
    np.testing.assert_allclose(found, figures(table, bandwidth="none"))
    assert "GB" in caplog.text


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_file_that_changes_between_the_passes_is_refused(kind):
    columns = streamed(files := written(survey(), [200], kind))
    os.truncate(files[1], 3000)
    with pytest.raises(sppb.InputError, match=f"part1.{kind} has changed"):
        figures(columns)


def test_a_lazy_table_that_changes_between_the_passes_is_refused():
    survey().write_parquet("a.parquet")
    sample = sppb.Sample(duckdb.read_parquet("a.parquet"), weights="w", replicates=REPLICATES)
    survey(1).write_parquet("a.parquet")
    with pytest.raises(sppb.InputError, match="has changed"):
        sppb.quantile(sample, "y")


def test_streamed_weights_are_checked_and_follow_the_rules_for_cells():
    table = survey()
    with pytest.raises(sppb.InputError, match="'r3' bears no relation"):
        figures(streamed(written(table.with_columns(r3=1), [200], "parquet")))
    table.write_csv("commas.csv", separator=";", decimal_comma=True)
    np.testing.assert_allclose(figures(streamed("commas.csv")), figures(table))
    table.with_columns(r3=table["r3"].clone().scatter(5, -9)).write_csv("coded.csv")
    with pytest.raises(sppb.InputError, match="missing or infinite in row 6"):
        figures(streamed("coded.csv", missing=-9))


def test_a_pattern_a_folder_and_an_archive_are_their_parts(tmp_path):
    files = written(table := survey(), list(range(50, 600, 50)), "csv")
    (tmp_path / "README.txt").write_text("Twelve parts.")
    for path in ("part*.csv", tmp_path, files):
        assert_frame_equal(sppb.read(path), table)
    with zipfile.ZipFile("all.zip", "w") as archive:
        for name in [*files, "README.txt"]:
            archive.write(name)
    assert_frame_equal(sppb.read("all.zip"), table)
    assert len(sppb.read("all.zip/part1*.csv")) == 150
    np.testing.assert_allclose(figures(streamed("all.zip")), figures(table))


def test_folders_of_partitions_and_file_names_become_columns():
    (table := survey()).write_parquet("hive", partition_by=["d", "x"])
    for file in (tmp := Path("hive")).rglob("*.parquet"):
        pl.read_parquet(file, hive_partitioning=False).drop("x").write_parquet(file)
    (tmp / "_SUCCESS").touch()
    assert_frame_equal(sppb.read("hive"), table, check_row_order=False, check_column_order=False)
    stacked = sppb.read(written(table, [2], "csv"), ["y"], file_column="wave")
    assert stacked["wave"].to_list() == ["part0.csv"] * 2 + ["part1.csv"] * 598


def test_the_command_takes_several_files(run):
    files = written(table := survey(), [200], "csv")
    flags = "--weights w --replicate-weights r* --replicate-method bootstrap --file-column part --by part"
    rows = run("quantile", *files, "-c y --format json", flags).rows
    assert [row["standard_error"] for row in rows] == pytest.approx(
        [figures(part, what=0.5)[0, 1] for part in (table[:200], table[200:])]
    )


def texts(*contents):
    for k, content in enumerate(contents):
        with gzip.open(f"{k}.csv.gz", "wt") as file:
            file.write(content)
    return [f"{k}.csv.gz" for k in range(len(contents))]


def test_each_part_keeps_its_own_conventions():
    files = texts("y,code,note\n1.5,07,\n", "CODE;Y;note\n12;2,5;late\n", "y,code,note\n")
    assert sppb.read(files).rows() == [(1.5, "07", None), (2.5, "12", "late")]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("y\n2\n", "1.csv.gz has no column 'x', which 0.csv.gz has"),
        ("y,x,z\n2,3,4\n", "0.csv.gz has no column 'z', which 1.csv.gz has"),
        ("y,x\n2,many\n", "'x' holds numbers in 0.csv.gz, but text in 1.csv.gz, such as 'many'"),
    ],
)
def test_parts_that_disagree_are_named_with_the_column(second, message):
    files = texts("y,x\n1,2\n", second)
    with pytest.raises(sppb.InputError, match=message):
        sppb.read(files)
    assert sppb.read(files, "y")["y"].to_list() == [1, 2]


def test_rows_are_never_counted_twice_or_taken_from_another_table():
    files = texts("y,x\n1,2\n", "y,z\n1,2\n")
    with pytest.raises(sppb.InputError, match="named twice"):
        sppb.read([files[0], "*.gz"], "y")
    with pytest.raises(sppb.InputError, match="different tables"):
        sppb.read(".", "y")
    with pytest.raises(sppb.InputError, match="has no column 'r11'"):
        streamed([*written(survey(), [], "csv"), *written(survey(count=11), [], "parquet")])


def test_parts_are_joined_and_keep_their_value_labels():
    for k, labels in enumerate([{1: "own"}, {2: "rent"}, {2: "own"}]):
        frame = pl.DataFrame({"id": [k], "tenure": list(labels)}).to_pandas()
        pyreadstat.write_sav(frame, f"{k}.sav", variable_value_labels={"tenure": labels})
    texts("id,y\n1,20\n", "id,y\n0,10\n")
    table = sppb.read(["0.sav", "1.sav"], join="*.csv.gz", on="id")
    assert (table.rows(), table.sppb_codebook) == ([(0, "own", 10), (1, "rent", 20)], {"tenure": {"own": 1, "rent": 2}})
    with pytest.raises(sppb.InputError, match=r"In 2\.sav, the label 'own' of the column 'tenure' has another code"):
        sppb.read("*.sav")
