"""A column means the same whichever library holds it."""

import datetime
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sppb
from sppb.samples.replicate_weights.supplied import Streamed
from sppb.samples.sample import survey_of
from sppb.samples.table import Table

TABLES = {
    "lists": lambda cells: {"a": cells},
    "pandas": lambda cells: pd.DataFrame({"a": pd.array(cells)}),
    "pandas objects": lambda cells: pd.DataFrame({"a": cells}, dtype=object),
    "pandas on Arrow": lambda cells: pa.table({"a": cells}).to_pandas(types_mapper=pd.ArrowDtype),
    "Polars": lambda cells: pl.DataFrame({"a": cells}),
    "lazy": lambda cells: pl.LazyFrame({"a": cells}),
    "Arrow": lambda cells: pa.table({"a": cells}),
}
ASCENDING = [
    [2, 10],
    [2**60, 2**60 + 1],
    [0.5, 1.5],
    [False, True],
    ["9", "10"],
    ["10", "a"],
    [datetime.date(2019, 5, 1), datetime.date(2020, 1, 1)],
]


@pytest.mark.parametrize("levels", ASCENDING, ids=str)
@pytest.mark.parametrize("kind", TABLES)
def test_labels_with_a_gap(kind, levels):
    table = Table(TABLES[kind]([levels[1], None, levels[0], levels[1]]))
    whole, part = table.labels("a"), table.part(np.array([1, 3])).labels("a")
    assert (whole.codes.tolist(), repr(whole.levels)) == ([1, -1, 0, 1], repr(levels))
    assert (part.codes.tolist(), part.levels) == ([-1, 0], levels[1:])


@pytest.mark.parametrize("kind", TABLES)
def test_numbers_and_what_is_not_one(kind):
    for cells in ([1, None, 0], [True, None, False], ["01", None, "00"]):
        assert Table(TABLES[kind](cells)).numbers("a") == pytest.approx([1, np.nan, 0], nan_ok=True)
    with pytest.raises(sppb.InputError, match=r"row 3 .* holds 'oops'"):
        Table(TABLES[kind](["1", None, "oops"])).numbers("a")
    with pytest.raises(sppb.InputError, match="one number or label in each row"):
        Table(pl.DataFrame({"a": [[1], [2, 3]]})).labels("a")


def test_times_are_not_numbers():
    with pytest.raises(sppb.InputError, match="must hold numbers"):
        Table({"a": np.array(["2020-01-01"], "datetime64[ns]")}).numbers("a")


def in_pieces(rng, **changed):
    weights = rng.integers(5, 60, 300)
    columns = {"y": rng.normal(size=300), "w": weights, "g": np.arange(300) % 3}
    columns |= {f"r{k}": weights * rng.integers(1, 4, 300) / 2 for k in range(1, 11)}
    table = pl.DataFrame(columns).with_columns(**changed)
    return pl.concat([table[:100], table[100:]], rechunk=False)


def test_large_replicate_weights_are_summed_where_they_lie(rng, monkeypatch):
    table, design = in_pieces(rng), {"weights": "w", "replicates": sppb.ReplicateWeights("r*", "brr")}
    copied = sppb.Sample(table, **design)
    monkeypatch.setattr("sppb.samples.replicate_weights.reading.MUCH_MEMORY", 0)
    in_place = pickle.loads(pickle.dumps(sample := sppb.Sample(table, **design)))
    assert isinstance(survey_of(sample).supplied._columns, Streamed)
    for options in ({}, {"bandwidth": "none"}):
        expected, *found = (sppb.quantile(one, "y", by="g", **options) for one in (copied, sample, in_place))
        assert [one.standard_error for one in found] == [pytest.approx(expected.standard_error)] * 2

    with pytest.raises(sppb.InputError, match="'r3' bears no relation"):
        sppb.Sample(in_pieces(rng, r3=pl.col("r3") * 100), **design)


@pytest.mark.parametrize("held", ["lazy", "in pieces", "whole"])
@pytest.mark.parametrize("options", [{}, {"method": "direct"}])
@pytest.mark.parametrize("kind", [pl.Int32, pl.Int64, pl.Float64])
def test_r_missing_integer_in_a_replicate_is_a_blank(rng, monkeypatch, held, options, kind):
    table = in_pieces(rng).with_columns(pl.col("^r.*$").cast(kind))
    if held == "in pieces":
        monkeypatch.setattr("sppb.samples.replicate_weights.reading.MUCH_MEMORY", 0)

    def figures(blank, **more):
        own = table.with_columns(r3=pl.when(pl.int_range(300) == 277).then(blank).otherwise("r3").cast(kind))
        replicates = sppb.ReplicateWeights("r*", "brr")
        sample = sppb.Sample(own.lazy() if held == "lazy" else own, weights="w", replicates=replicates)
        return sppb.quantile(sample, "y", **options, **more)

    with pytest.raises(sppb.InputError, match="in row 278"):
        figures(-(2**31))
    found, expected = (figures(blank, by="g").standard_error for blank in (-(2**31), None))
    assert np.isnan(found).tolist() == [False, True, False]
    assert found == pytest.approx(expected, nan_ok=True)


FORKED = """
import multiprocessing, numpy as np, polars as pl, pyarrow as pa, sppb

row = np.arange(300_000)
table = pl.DataFrame({"w": 2.0 + row % 7, "s": np.array(["a", "b", "c"])[row % 3], "c": row // 9})
table = pl.concat([table[:1000], table[1000:]], rechunk=False).with_columns(k=pl.col("s").cast(pl.Categorical))
arrow = pa.concat_tables([table[:1000].to_arrow(), table[1000:].to_arrow()])
tables = [table, table.to_pandas(), arrow]

def work(k):
    return str(sppb.Sample(tables[k], weights="w", strata=["s", "k"], clusters="c"))

here = list(map(work, range(3)))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(len({*here, *pool.map_async(work, range(3)).get(60)}))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_any_table_in_a_forked_worker():
    done = subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True, timeout=200)
    assert done.stdout.split() == ["1"], done.stderr
