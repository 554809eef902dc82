"""The tables of deciles by which speed is judged: real surveys if their folder is given, and made-up ones."""

from pathlib import Path
from typing import Any, NamedTuple

import national
import numpy as np
import polars as pl
from workloads import households, survey

import sppb


class Work(NamedTuple):
    """A table with the values `y` and the weights `w`, sppb's description of its design, and the domains."""

    table: pl.DataFrame
    design: dict[str, Any]
    by: str | list[str] | None = None


# The file, its values, weights, strata and clusters, and the domains.
REAL = {
    "casen": ("casen_2020", "ing_aut_hog", "expr", "estrato", "cod_upm", "region"),
    "epf": ("epf_2016_2017", "gastot_hd", "fe", "varstrat", "varunit", "zona"),
    "vlss": ("vlss_1997", "expenditure", None, None, "commune", "urban"),
    "silc": ("silc_es", "income", "weight", "region", "psu", "region"),
    "nhanes": ("nhanes_2017_2018", "BMXBMI", "WTMEC2YR", "SDMVSTRA", "SDMVPSU", ["RIAGENDR", "age"]),
}


def real(folder, name):
    file, values, weights, strata, clusters, by = REAL[name]
    table = pl.read_csv(Path(folder, f"{file}.csv.gz"), infer_schema_length=None)
    if name == "silc":
        table = table.filter(year=2019)
    if name == "nhanes":
        table = table.with_columns(age=pl.col("RIDAGEYR") // 20)
    table = table.with_columns(y=pl.col(values).cast(float), w=pl.col(weights).cast(float) if weights else 1.0)
    design = {"weights": "w", "strata": strata, "clusters": clusters, "single_unit": "adjust"}
    return Work(table.filter(pl.col("w") > 0).drop_nulls("y"), design, by)


def raked():
    table = households()
    size = table["w"].sum()
    counts = {name: dict.fromkeys(range(k), size / k) for name, k in [("age", 8), ("sex", 2), ("region", 10)]}
    design = {"weights": "w", "strata": "stratum", "clusters": "cluster"}
    return Work(table, design | {"calibrate_to": counts, "calibration": "raking"}, "region")


def business():
    """8,000 firms in 20 sectors and 8 classes of size. The largest class is taken whole."""
    rng, stratum = np.random.default_rng(0), np.arange(160).repeat(50)
    population = np.rint(
        50 * 1.9 ** (7 - stratum % 8) * np.where(stratum % 8 < 7, rng.uniform(1, 1.5, 160)[stratum], 1)
    )
    table = {"y": rng.lognormal(0.8 * (stratum % 8) + 0.1 * (stratum // 8), 0.7), "w": population / 50}
    table |= {"stratum": stratum, "sector": stratum // 8, "N": population, "id": np.arange(len(stratum))}
    return Work(pl.DataFrame(table), {"strata": "stratum", "population_size": "N"}, "sector")


def single_units(design, n):
    return Work(*survey(design, n, 7142 if n == 500 else 1000 * n))


def many_domains():
    """2 million rows in 2,400 areas, with 80 replicate weights."""
    table = national.two_million().rename({"PINCP": "y", "PWGTP": "w"}).drop("tract", "state")
    return Work(table, {"weights": "w", "replicates": sppb.ReplicateWeights("PWGTP*", "sdr")}, "area")


MADE_UP = {
    "raked households": raked,
    "business": business,
    "500 units": lambda: single_units("srswor", 500),
    **{
        f"20,000 units, {design}": lambda design=design: single_units(design, 20_000)
        for design in ("srswor", "stratified", "poisson", "systematic-pps")
    },
}
