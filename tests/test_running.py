"""Mistyped calls, forked workers, Ctrl-C, and runs that must write the same file."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest
import typer
from helpers import ROOT, SCHOOLS, schools

import sppb

DESIGNED = (SCHOOLS, "-c api00 --strata stype --population-size fpc")
REPLICATED = (
    ROOT / "examples" / "pupils.csv",
    "-c score1 --weights weight --replicate-weights rep* --replicate-method jk1",
)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sppb.Sample({"y": [1, 2]}, weight="w"), "Did you mean 'weights'"),
        (lambda: sppb.quantile(schools(), "api00", n_resample=9), "Did you mean 'n_resamples'"),
        (lambda: sppb.indicator(schools(), "api00", "gini", bandwith=1), "Did you mean 'bandwidth'"),
        (lambda: sppb.indicator(schools(), "api00"), "missing.*'name'"),
        (lambda: sppb.quantile(schools(), "api00", 0.5, "stype"), "given by name"),
        (lambda: sppb.quantile(schools(), "api00", exact="no"), "`exact=` takes True or False, not 'no'"),
        (lambda: sppb.bootstrap(schools(), "api00", np.dot, transform="off"), "`transform=` takes True or False"),
        (lambda: sppb.indicator(schools(), "api00", "poverty-rate", poverty_line=["a"]), "`poverty_line=` takes"),
        (lambda: sppb.ReplicateWeights("r*", "brr", multipliers="no"), "`multipliers=` takes True or False"),
        (lambda: sppb.ReplicateWeights("r*", "fay", roh=0.5), "Unknown argument of ReplicateWeights: 'roh'"),
        (lambda: sppb.read(SCHOOLS, columns=3), "`columns=` takes a name"),
        (lambda: sppb.read(SCHOOLS, separator=9), "`separator=` takes text"),
        (lambda: sppb.quantile(schools(), "api00").save(3), "`path=` takes"),
        (lambda: sppb.study("sym", replace="no"), "`replace=` takes True or False"),
    ],
)
def test_a_mistyped_call(call, message):
    with pytest.raises(sppb.InputError, match=message) as raised:
        call()
    assert isinstance(raised.value, TypeError)


@pytest.mark.parametrize("design", [DESIGNED, REPLICATED], ids=["designed", "replicated"])
def test_where_nothing_is_random_two_runs_write_the_same_files(design, tmp_path, run, monkeypatch):
    def written(day):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", str(day * 86400))
        for table, picture in (("csv", "svg"), ("xlsx", "pdf"), ("txt", "png")):
            ran = run("quantile", *design, "-o", tmp_path / f"a.{table}", "--plot", tmp_path / f"a.{picture}")
            assert not ran.status
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    assert written(1) == written(2)


def test_a_run_that_resamples_still_draws_a_seed():
    assert len({sppb.quantile(schools(), "api00", bandwidth="none", n_resamples=5).seed for _ in range(2)}) == 2


@pytest.mark.parametrize("form", ["table", "csv", "json", "markdown", "latex", "html"])
@pytest.mark.parametrize("layout", ["", "--wide", "--test-equality"])
def test_the_subset_is_stated_beside_the_design(form, layout, run):
    assert (
        "awards == Yes"
        in run("quantile", *DESIGNED, layout, "--by stype --format", form, ["--where", "awards == Yes"]).out
    )


def test_suppression_says_that_it_is_not_disclosure_control():
    shown = [
        repr(sppb.quantile(schools(), "api00", by="stype", reliability=f"n < {n}", suppress=True)) for n in (9, 60)
    ]
    assert ["not disclosure control" in text for text in shown] == [False, True]


def test_a_pattern_is_not_expanded_against_the_names_of_files(run, monkeypatch):
    options = {}
    monkeypatch.setattr(typer.Typer, "__call__", lambda app, **given: (options.update(given), sys.exit()))
    run("--version")
    assert options["windows_expand_args"] is False


FORKED = """
import multiprocessing, sys, sppb

table = sppb.read(sys.argv[1] + ".csv")
lazy = table.lazy()

def work(source):
    try:
        data = lazy if source == "lazy" else sppb.read(sys.argv[1] + source) if source else table
        return sppb.quantile(sppb.Sample(data, weights="w"), "y", by="g", where="g != c").n.sum()
    except sppb.InputError as error:
        return "spawn" if "spawn" in str(error) else "path" in str(error)

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(work(""), *pool.map_async(work, ["", ".csv", ".parquet", ".absent", "lazy"]).get(100))
"""


@pytest.fixture
def large_file(tmp_path, rng):
    table = pl.DataFrame({"y": rng.normal(size=30_000), "w": rng.uniform(2, 9, 30_000), "g": ["a", "b", "c"] * 10_000})
    table.write_csv(tmp_path / "a.csv")
    table.write_parquet(tmp_path / "a.parquet")
    return tmp_path / "a"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_worker(large_file):
    done = subprocess.run([sys.executable, "-c", FORKED, large_file], capture_output=True, text=True, timeout=200)
    assert done.stdout.split() == ["20000", "20000", "20000", "20000", "True", "spawn"], done.stderr


FORKED_RELEASE = """
import multiprocessing, sys, warnings, sppb

def work(name):
    with warnings.catch_warnings(record=True) as caught:
        sppb.run(sys.argv[1] + "/release.toml", f"{sys.argv[1]}/{name}.xlsx")
    return sum("ambiguous" in str(one.message) for one in caught)

here = work("here")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(here, pool.apply_async(work, ["there"]).get(100))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_worker_runs_a_release_with_its_warnings(tmp_path):
    (tmp_path / "a.tsv").write_text("y\tw\tg\n" + "".join(f"1.{k}\t5\t{k % 2}\n" for k in range(100, 200)))
    (tmp_path / "release.toml").write_text(
        "version = 1\n[sample]\nfile = 'a.tsv'\nweights = 'w'\n[[table]]\ncolumn = 'y'\nby = 'g'\n"
    )
    command = [sys.executable, "-W", "always", "-c", FORKED_RELEASE, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.stdout.split() == ["1", "1"], done.stderr
    here, there = (pl.read_excel(tmp_path / name, sheet_id=2, has_header=False) for name in ("here.xlsx", "there.xlsx"))
    assert there.equals(here)


def test_ctrl_c_leaves_no_draft(large_file, tmp_path):
    (folder := tmp_path / "out").mkdir()
    command = ["-m", "sppb", "replicate-weights", f"{large_file}.csv", "--weights", "w", "-o", folder / "a.csv"]
    with subprocess.Popen(
        [sys.executable, *command], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while not any(path.stat().st_size for path in folder.iterdir()) and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
    assert (process.returncode, list(folder.iterdir())) == (130, [])
