"""Small made-up surveys for the Hypothesis tests: every kind of design, with domains, conditions and missing values."""

import math
from typing import NamedTuple

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
from hypothesis import settings
from hypothesis import strategies as st

import sppb

FEWER = settings(max_examples=settings.default.max_examples // 2)  # `make validate` tries many more of each.
COUNTS = {"post": {0: 700, 1: 1100}}
DESIGNS = [
    {"population_size": 900},
    {"population_size": "size", "strata": "s"},
    {"weights": "equal"},
    {"weights": "w"},
    {"weights": "w", "strata": "s", "population_size": "size"},
    {"weights": "w", "population_size": math.inf},
    {"weights": "w", "design": "poisson"},
    {"weights": "relative"},
    {"pi": "pi", "strata": "s"},
    {"clusters": "c", "population_size": 40},
    {"clusters": ["c", "id"], "population_size": [40, "within"]},
    {"clusters": ["s", "c", "id"], "population_size": [3, 7, "within"]},
    {"weights": "gappy", "clusters": ["s", "c", "id"], "population_size": [3, 7, "within"]},
    {"weights": "w", "clusters": "c", "strata": "s"},
    {"weights": "w", "clusters": "c", "population_size": 12},
    {"weights": "gappy", "clusters": "c", "strata": "s"},
    {"weights": "gappy", "population_size": "size", "strata": "s"},
    {"weights": "gappy", "clusters": ["c", "id"], "population_size": [40, "within"]},
    {"population_size": 900, "calibrate_to": COUNTS},
    {"weights": "w", "clusters": "c", "calibrate_to": COUNTS},
    {"population_size": 900, "calibrate_to": COUNTS, "calibration": "truncated", "bounds": (0.5, 5)},
    {"weights": "gappy", "clusters": "c", "calibrate_to": {"within": sppb.Quantiles({0.45: 11.25})}},
    {"weights": "w", "replicates": sppb.ReplicateWeights("half*", "brr")},
    {"weights": "gappy", "replicates": sppb.ReplicateWeights("times*", "sdr", multipliers=True)},
]
# Each with its columns, the factors of its squared errors, and whether they are measured from their mean.
REPLICATED = [
    ({"method": "brr"}, "half", [1 / 4] * 4, False),
    ({"method": "fay", "rho": 0.5, "multipliers": True}, "times", [1] * 4, False),
    ({"method": "jk1", "centre": "mean"}, "half", [3 / 4] * 4, True),
    ({"method": "jk2"}, "half", [1] * 4, False),
    ({"method": "jkn", "scales": [0.5, 0.5, 0.75, 0.75]}, "half", [0.5, 0.5, 0.75, 0.75], False),
    ({"method": "bootstrap", "centre": "mean", "multipliers": True}, "times", [1 / 3] * 4, True),
    ({"method": "sdr", "multipliers": True}, "times", [1] * 4, False),
    ({"method": "other", "scale": 0.2, "scales": [1, 2, 3, 4]}, "half", [0.2, 0.4, 0.6, 0.8], False),
]
INDICATORS = ["iqr", "p90/p10", "p80/p50", "poverty-threshold", "poverty-rate", "quintile-share-ratio", "gini"]
INDICATORS += [
    "poverty-gap",
    "median-of-poor",
    "palma",
    "share-p90-p100",
    "share-p0-p40",
    "share-p12.5-p60",
    "mean",
    "total",
    "fgt1",
    "fgt2",
    "theil",
    "mld",
    "median",
    "p12.5",
    "atkinson",
    "atkinson-0.5",
    "geometric-mean",
    "sd",
]
REGIONS = ["North", "South East", "R&D"]

LEAVES = st.one_of(
    st.tuples(st.sampled_from(["<", ">=", "==", "!="]), st.just("age"), st.integers(0, 4)),
    st.tuples(st.sampled_from(["==", "!="]), st.just("region"), st.sampled_from(REGIONS)),
    st.tuples(st.sampled_from(["in", "not in"]), st.just("age"), st.just((1, 3))),
    st.tuples(st.sampled_from(["is missing", "is not missing"]), st.sampled_from(["age", "region", "y"])),
    st.tuples(st.just("!="), st.just("flag"), st.booleans()),
)
CONDITIONS = st.recursive(
    LEAVES,
    lambda inner: st.tuples(st.just("not"), inner) | st.tuples(st.sampled_from(["and", "or"]), inner, inner),
    max_leaves=4,
)


def spelled(condition, signs):
    """A condition as text, with no more brackets than the order of the connectives needs."""
    kind, *parts = condition
    if kind in ("and", "or", "not"):
        looser = {"or": (), "and": ("or",), "not": ("and", "or")}[kind]
        texts = [f"({spelled(part, signs)})" if part[0] in looser else spelled(part, signs) for part in parts]
        word = {"and": "&", "or": "|", "not": "!"}[kind] if signs else kind
        return f"{word} {texts[0]}" if kind == "not" else f" {word} ".join(texts)
    values = [str(value).upper() if isinstance(value, bool) else repr(value) for value in parts[1:]]
    return " ".join([parts[0], kind, *values])


def made_up_rows(rng, size):
    def gaps(values, share):
        return [None if rng.random() < share else value for value in np.asarray(values).tolist()]

    number, missing = np.arange(size), rng.choice([0, 0.2])
    y = rng.lognormal(2, 1, size).round(rng.choice([-1, 0, 3])) - rng.choice([0, 0, 4])
    w = rng.choice([4, 6, 10], size) if rng.random() < 0.5 else rng.uniform(2, 30, size)
    # Clusters 6 and 7 may have no weight at all. The first rows keep every other cluster in the design.
    weightless = (number >= 16) & (rng.random(size) < 0.3) | (number % 8 >= 6) & (rng.random() < 0.5)
    columns = {
        "id": number,
        "y": gaps(y, missing),
        "z": gaps(rng.permutation(y) + rng.integers(3, size=size), missing),
        "s": number % 2,
        "c": number % 8,
        "post": number // 2 % 2,
        "size": 300 + 170 * (number % 2),
        "within": 9 + number % 8,
        "equal": [12.5] * size,
        "w": w,
        "pi": 1 / w,
        "relative": w / w.mean(),
        "gappy": [[0.0, None][k % 3 % 2] if weightless[k] else float(w[k]) for k in number],
        "region": gaps(rng.choice(REGIONS, size), missing / 2),
        "sex": rng.integers(1, 3, size),
        "age": gaps(rng.integers(5, size=size), missing),
        "flag": gaps(rng.random(size) < 0.5, missing),
    }
    for r in range(4):
        columns[f"half{r}"] = 2.0 * w * ((number % 8 + r) % 4 < 2)
        columns[f"times{r}"] = rng.choice([-0.125, 0.5, 1.5, 2], size, p=[0.1, 0.3, 0.5, 0.1])
    lists = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


class Case(NamedTuple):
    rows: list
    design: dict
    columns: list
    by: list
    condition: tuple | None
    table: type
    signs: bool
    bandwidth: str

    def run(self, function, *arguments, **options):
        sample = sppb.Sample(self.table({key: [row[key] for row in self.rows] for key in self.rows[0]}), **self.design)
        where = self.condition and spelled(self.condition, self.signs)
        bandwidth = "auto" if "replicates" in self.design and self.bandwidth == "plugin" else self.bandwidth
        options = {"by": self.by, "where": where, "bandwidth": bandwidth, "n_resamples": 6, **options}
        return function(sample, self.columns, *arguments, workers=1, **{"rng": 1, **options})

    def members(self, labels, filtered=True):
        weights = oracle.final_weights(self.rows, self.design)
        return oracle.members(self.rows, weights, labels, self.condition if filtered else None)

    def pairs(self, record):
        return oracle.pairs_of(self.members({name: record[name] for name in self.by}), record["variable"])

    def inside(self, record):
        return [row for row, _ in self.members({name: record[name] for name in self.by})]

    def estimable(self, record):
        """Whether a domain has three rows with a value, in two clusters."""
        first_stage = np.atleast_1d(self.design.get("clusters", "id"))[0]
        clusters = [row[first_stage] for row in self.inside(record) if row[record["variable"]] is not None]
        return len(clusters) >= 3 and len(set(clusters)) > 1

    def check(self, result, expected, levels=1):
        """`expected(record, pairs)` is the oracle's figure, or None where there is none."""
        records = result.to_dicts()
        domains = {tuple(row[name] for name in self.by) for row in self.rows}
        assert {tuple(record[name] for name in self.by) for record in records} == domains
        assert len(records) == len(self.columns) * len(domains) * levels
        for record in records:
            pairs, inside = self.pairs(record), self.inside(record)
            assert (record["n"], record["n_missing"]) == (len(pairs), len(inside) - len(pairs))
            assert_figure(record, expected(record, pairs) if self.estimable(record) else None)
            assert record["domain_size"] == pytest.approx(float(sum(weight for _, weight in pairs)))


def assert_figure(record, expected):
    if expected is None:
        assert math.isnan(record["estimate"])
        assert record["reason"]
    else:
        assert record["estimate"] == pytest.approx(float(expected), rel=1e-8, abs=1e-11), record


@st.composite
def cases(draw, columns=(["y"], ["y", "z"], ["z", "y"]), by=([], ["sex"], ["region"], ["sex", "flag"])):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows = made_up_rows(rng, draw(st.integers(24, 48)))
    return Case(
        [rows[k] for k in rng.permutation(len(rows))],
        DESIGNS[rng.integers(len(DESIGNS))],
        draw(st.sampled_from(columns)),
        draw(st.sampled_from(by)),
        draw(st.none() | CONDITIONS),
        draw(st.sampled_from([dict, pd.DataFrame, pl.DataFrame])),
        draw(st.booleans()),
        draw(st.sampled_from(["auto", "none", "plugin"])),
    )


def with_flags(case, method):
    """A third of y is flagged, in two classes. The first rows always respond."""
    rows = [row | {"imputed": row["id"] % 3 == 1 and row["id"] > 9, "k": row["id"] // 2 % 2} for row in case.rows]
    rows = [row | {"x": 1 + row["id"] % 7} for row in rows]
    rows = [row | {"y": row["id"] + 0.5} if row["y"] is None and row["id"] < 8 else row for row in rows]
    auxiliary = "x" if method in ("ratio", "regression") else None
    imputed = sppb.Imputed("y", flag="imputed", method=method, classes="k", auxiliary=auxiliary)
    return case._replace(rows=rows, design=case.design | {"imputed": imputed})
