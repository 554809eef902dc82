"""The samples that the benchmarks use."""

import numpy as np
import polars as pl

DESIGNS = ["srswor", "stratified", "poisson", "systematic-pps"]
PLUGINS = ["sampford", "conditional-poisson", "brewer", "tille", "pareto"]
FROM_A_FRAME = ["ordered-systematic", "local-pivotal", "cube", "pps-with-replacement"]
BOOTSTRAPS = {"plugin": {"bandwidth": "plugin"}, "auto": {"method": "bootstrap"}, "none": {"bandwidth": "none"}}
THREADED = ["unsmoothed", "double bootstrap", "plain arithmetic"]
FILES = ["long", "long, quoted", "long, decimal commas", "wide", "wide, 83 columns", "wide, 3 columns"]
EXTRAS = ["known quantiles", "logit", "truncated", "three stages", "hot deck", "regression imputation"]
EXTRA_BANDWIDTHS = ["auto", "none", "plugin"]
IN_A_SIMPLE_SAMPLE = [  # The extra, the bandwidth, N over n, and the domains.
    ("hot deck", "auto", 20, None),
    ("hot deck", "auto", 20, "region"),
    ("regression imputation", "auto", 20, None),
    ("regression imputation", "auto", 20, "region"),
    ("hot deck", "plugin", 20, "region"),
    ("hot deck", "plugin", 500, None),
    ("known quantiles", "plugin", 500, None),
]
CROSSED = [(50, 100), (20, 1000)]  # Numbers of domains and of a hot deck's classes.
INDICATORS = ["gini", "poverty-rate", "quintile-share-ratio"]
TABLES = ["derived", "group means", "group medians", "proportions", "ratio", "fgt", "periods", "theil"]
SORTED = [500, 20_000, 50_000, 300_000, 1_000_000]
DECILES = [k / 10 for k in range(1, 10)]


def survey(design, n, population):
    """A table of skewed values, and the arguments that describe its design."""
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 0.5, n)
    table = {"y": np.sqrt(size) * rng.lognormal(3, 0.7, n), "id": np.arange(n), "domain": rng.integers(50, size=n)}
    options = {"weights": "w"}
    if design == "srswor":
        weights = np.ones(n)
    elif design == "stratified":
        table["stratum"] = rng.integers(20, size=n)
        weights, options["strata"] = 1 + table["stratum"] / 7, "stratum"
    else:
        weights, options["design"] = 1 / size, design
    return pl.DataFrame({**table, "w": np.maximum(weights * population / weights.sum(), 1)}), options


def households():
    """50,000 people in 2,000 clusters, 100 strata and 10 regions, with final weights."""
    rng = np.random.default_rng(0)
    cluster = rng.integers(2000, size=50_000)
    y = np.exp(10 + rng.normal(0, 0.3, 2000)[cluster] + rng.normal(0, 0.6, len(cluster)))
    weights = rng.uniform(200, 800, len(cluster))
    table = {"y": y, "w": weights, "cluster": cluster, "stratum": cluster // 20, "region": cluster // 200}
    return pl.DataFrame(table | {"age": rng.integers(8, size=len(y)), "sex": rng.integers(2, size=len(y))})


def replicated(rows, dtype=np.float64):
    """Rounded incomes in 10 domains, with 80 successive-difference weights."""
    rng = np.random.default_rng(0)
    weights, unit = rng.uniform(20, 200, rows), rng.integers(4000, size=rows)
    table = {"y": rng.lognormal(10, 0.8, rows).round(), "region": rng.integers(10, size=rows), "w": weights}
    for r in range(80):
        table[f"rep{r + 1}"] = (weights * rng.choice([0.3, 1, 1, 1.7], 4000)[unit]).astype(dtype)
    return pl.DataFrame(table)


def person_file(rows):
    """A table like an ACS person file: an identifier, 200 short codes with gaps or leading zeros, and 80 weights."""
    rng = np.random.default_rng(0)
    table = {"RT": ["P"] * rows, "SERIALNO": [f"2022HU{k // 2:07}" for k in range(rows)]}
    table |= {"PINCP": rng.lognormal(10, 1, rows).astype(int), "PWGTP": rng.integers(1, 300, rows)}
    for k in range(200):
        codes = pl.Series(rng.integers(1, [3, 3, 10, 100, 5000][k % 5], rows))
        codes = codes.cast(pl.String).str.zfill(4) if k % 15 == 4 else codes
        table[f"V{k}"] = codes.set(pl.Series(rng.random(rows) < [0, 0.2, 0, 0.9][k % 4]), None)
    return pl.DataFrame(table | {f"PWGTP{r + 1}": rng.integers(1, 300, rows) for r in range(80)})
