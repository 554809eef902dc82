"""The test bed's populations: real columns, the paper's models, and shapes that trouble a smoother.

Each kind has members in both halves. The default was developed on one half, and is reported on the other.
"""

import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special, stats

import sppb
from sppb.studies.models import portable_exp
from sppb.studies.populations import load_population

UNITS = 20_000


class Case(NamedTuple):
    name: str
    half: str
    heaped: bool
    table: dict  # The columns y, size and stratum.
    is_real: bool = False


def mixture(rng, share, first, second):
    return np.where(rng.random(UNITS) < share, first, second)


def income(rng):
    return rng.lognormal(10.2, 0.7, UNITS)


def recalled(rng, values):
    """Values as people report them: mostly to the nearest 1,000 or 5,000, and sometimes exactly."""
    step = rng.choice([1, 1000, 5000], UNITS, p=[0.2, 0.45, 0.35])
    return np.round(values / step) * step


MADE_UP = {
    "bimodal": ("develop", False, lambda r: mixture(r, 0.4, r.normal(0, 1, UNITS), r.normal(4, 1, UNITS))),
    "bimodal-skewed": (
        "report",
        False,
        lambda r: portable_exp(mixture(r, 0.35, r.normal(0, 0.3, UNITS), r.normal(1.5, 0.45, UNITS))),
    ),
    "student-3": ("develop", False, lambda r: r.standard_t(3, UNITS)),
    "pareto": ("report", False, lambda r: 1 + r.pareto(2, UNITS)),
    "left-skewed": ("develop", False, lambda r: 1 - r.gamma(2, 1, UNITS)),
    "profits": ("report", False, lambda r: r.lognormal(1, 1, UNITS) - r.lognormal(0, 1, UNITS)),
    "zeros-35": ("develop", True, lambda r: mixture(r, 0.35, 0.0, r.lognormal(0, 1, UNITS))),
    "zeros-20": ("report", True, lambda r: mixture(r, 0.2, 0.0, r.gamma(1.5, 1, UNITS))),
    "income-by-1000": ("develop", True, lambda r: np.round(income(r), -3)),
    "income-recalled": ("report", True, lambda r: recalled(r, income(r))),
    "hours": ("develop", True, lambda r: mixture(r, 0.3, 40.0, np.round(r.normal(36, 11, UNITS).clip(1)))),
    "ages": ("report", True, lambda r: np.floor(18 + 72 * r.beta(1.4, 2.2, UNITS))),
    "scores-by-5": ("develop", True, lambda r: 5 * np.round(r.normal(12, 3, UNITS))),
    "minimum-wage": ("report", True, lambda r: np.maximum(r.lognormal(2.9, 0.5, UNITS).round(2), 11.0)),
}
PAPER = {"sym": "report", "asym": "develop", "normal": "develop", "lognormal": "report"}

# File, study column, half, the column whose square root is the size, and strata.
REAL = [
    ("apipop", "api00", "develop", "enroll", "stype"),
    ("apipop", "api99", "report", "enroll", "stype"),
    ("apipop", "enroll", "develop", "api.stu", "stype"),
    ("apipop", "api.stu", "report", "enroll", "stype"),
    ("apipop", "meals", "report", "enroll", "stype"),
    ("swiss", "POPTOT", "develop", "H00PTOT", "REG"),
    ("swiss", "H00PTOT", "report", "POPTOT", "REG"),
    ("swiss", "HApoly", "report", "POPTOT", "REG"),
    ("swiss", "Surfacesbois", "develop", "HApoly", "REG"),
    ("election", "Bush", "develop", "votes", None),
    ("election", "Kerry", "report", "votes", None),
    ("election", "votes", "develop", "votes", None),
]

# Columns of the survey files, taken without their weights: the file, the column, the half, and whether 0 is left out.
COLUMNS = [
    ("recs_2015", "DOLLARNG", "develop", True),
    ("recs_2015", "TOTSQFT_EN", "develop", False),
    ("casen_2020", "ing_aut_hog", "develop", False),
    ("vlss_1997", "expenditure", "develop", False),
    ("pisa_nld_2003", "PV1MATH", "develop", False),
    ("nhanes_2017_2018", "BMXBMI", "develop", False),
    ("acs_wa_2015", "GRNTP", "develop", False),
    ("ce_interview", "income", "report", False),
    ("epf_2016_2017", "gastot_hd", "report", False),
    ("acs_wa_2015", "HINCP", "report", False),
    ("recs_2015", "TOTALDOL", "report", False),
    ("hints_6", "BMI", "report", True),
    ("vlss_1997", "food", "report", False),
    ("pisa_nld_2003", "ESCS", "report", False),
    ("silc_es", "income", "report", True),
    ("nhanes_metals_2017_2018", "LBXBPB", "report", True),
    ("nhanes_metals_2017_2018", "LBXTHG", "report", True),
]

# Clustered populations: the half, the file, and its study column, clusters and weights.
SURVEYS = {
    "CASEN": ("develop", "surveys/casen_2020.csv.gz", "ing_aut_hog", "cod_upm", "expr"),
    "VLSS expenditure": ("develop", "surveys/vlss_1997.csv.gz", "expenditure", "commune", None),
    "PISA mathematics": ("develop", "surveys/pisa_nld_2003.csv.gz", "PV1MATH", "SCHOOLID", "W_FSTUWT"),
    "apipop api00": ("develop", "apipop.csv", "api00", "dnum", None),
    "EPF": ("report", "surveys/epf_2016_2017.csv.gz", "gastot_hd", "varunit", "fe"),
    "VLSS food": ("report", "surveys/vlss_1997.csv.gz", "food", "commune", None),
    "PISA ESCS": ("report", "surveys/pisa_nld_2003.csv.gz", "ESCS", "SCHOOLID", "W_FSTUWT"),
    "TIMSS": ("report", "surveys/timss_aut_2011.csv.gz", "ASMMAT1", "half_zone", "TOTWGT"),
    "CE income": ("report", "surveys/ce_interview.csv.gz", "income", "cluster", None),
    "apipop meals": ("report", "apipop.csv", "meals", "dnum", None),
    "SILC": ("report", "surveys/silc_es.csv.gz", "income", "psu", None),
}
# Lognormal values in 2,000 simulated clusters: the half, their correlation and their sizes.
SIMULATED = [
    ("develop", 0.05, "even"),
    ("develop", 0.3, "even"),
    ("develop", 0.3, "uneven"),
    ("report", 0, "even"),
    ("report", 0.15, "even"),
    ("report", 0.15, "uneven"),
    ("report", 0.5, "even"),
]
# Populations to develop on, in which some clusters stand apart: their share, and the shift of their log values.
ENCLAVES = {"Rich enclaves": (0.1, 1.1), "Poor enclaves": (0.15, -0.8)}


def enclaves(share, shift, clusters=1500):
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(clusters), np.maximum(rng.lognormal(2.5, 0.4, clusters).round(), 2).astype(int))
    effects = rng.normal(0, 0.2, clusters) + shift * (rng.random(clusters) < share) * rng.uniform(0.5, 1.5, clusters)
    y = portable_exp(effects[cluster] + rng.normal(0, 0.65, len(cluster)))
    return {"y": y, "cluster": cluster, "w": rng.lognormal(3, 0.4, clusters)[cluster]}


@cache
def survey(data, file, columns):
    """Some columns of a file. TIMSS names no schools, but each half of a jackknife zone is one, or a few."""
    table = sppb.read(
        data / file, [c for name in columns for c in (["JKZONE", "JKREP"] if name == "half_zone" else [name])]
    )
    if "half_zone" in columns:
        table = table.with_columns(half_zone=2 * pl.col("JKZONE") + pl.col("JKREP"))
    return {name: table[name].to_numpy() for name in columns}


def clustered_cases(data: Path, half, wanted):
    """The name of each clustered population, the population, and the arguments of `sppb.study` that describe it."""
    for name, (own_half, file, column, clusters, weights) in SURVEYS.items():
        if own_half == half and wanted(name):
            table = survey(data, file, tuple(filter(None, (column, clusters, weights))))
            yield name, table, {"column": column, "clusters": clusters, "weights": weights}
    for own_half, icc, sizes in SIMULATED:
        if own_half == half and wanted(name := f"Simulated, icc {icc:g}, {sizes}"):
            yield name, "lognormal", {"clusters": 2000, "icc": icc, "cluster_sizes": sizes}
    for name in filter(wanted, ENCLAVES if half == "develop" else ()):
        yield name, enclaves(*ENCLAVES[name]), {"column": "y", "clusters": "cluster", "weights": "w"}


def with_design(y, rng, size=None, stratum=None):
    """Add what is lacking: a size whose logarithm has a correlation of about 0.5 with y's ranks, and four strata."""
    related = 0.5 * special.ndtri(stats.rankdata(y) / (len(y) + 1)) + 0.75**0.5 * rng.standard_normal(len(y))
    if stratum is None:
        stratum = (stats.rankdata(related, "ordinal") - 1) * 4 // len(y)
    return {"y": y, "size": portable_exp(0.5 * related) if size is None else size, "stratum": stratum}


def with_nonresponse(table):
    """Five classes of the size, in which the chance to respond falls from 90% to 30%."""
    classes = (stats.rankdata(table["size"], "ordinal").astype(int) - 1) * 5 // len(table["y"])
    return table | {"class": classes, "response": 0.9 - 0.15 * classes}


def cases(data: Path):
    for name, half in PAPER.items():
        model = load_population(name)
        yield Case(name, half, False, with_design(model.values, np.random.default_rng(1), model.size))
    for file, column, half, size, strata in REAL:
        table = pl.read_csv(data / f"{file}.csv", null_values=["NA", ""]).drop_nulls([column, size])
        sizes, stratum = np.sqrt(table[size].to_numpy() + 1.0), strata and table[strata].to_numpy()
        yield Case(
            column, half, False, with_design(table[column].to_numpy() * 1.0, np.random.default_rng(2), sizes, stratum)
        )
    for file, column, half, positive in COLUMNS:
        y = survey(data, f"surveys/{file}.csv.gz", (column,))[column].astype(float)
        y = y[y > 0] if positive else y[~np.isnan(y)]
        yield Case(f"{file.split('_')[0]} {column}", half, False, with_design(y, np.random.default_rng(3)), True)
    for name, (half, heaped, generate) in MADE_UP.items():
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        yield Case(name, half, heaped, with_design(generate(rng), rng))
