"""How many rows of ordinary tables get a warning, on the real survey files."""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import sppb

CASEN = {"weights": "expr", "strata": "estrato", "clusters": "cod_upm", "single_unit": "adjust"}
NHANES = {"strata": "SDMVSTRA", "clusters": "SDMVPSU"}
TABLES = [
    ("acs_wa_2015", {"preset": "acs-household"}, ["HINCP", "GRNTP"], "TEN"),
    ("recs_2015", {"weights": "NWEIGHT", "replicates": sppb.ReplicateWeights("BRRWT*", "fay", rho=0.5)},
     ["TOTALDOL", "DOLLARNG", "TOTSQFT_EN"], "Region"),
    ("pisa_nld_2003", {"preset": "pisa"}, ["PV1MATH", "ESCS"], "ST03Q01"),
    ("timss_aut_2011", {"weights": "TOTWGT", "replicates": sppb.ReplicateWeights("RW*", "jk2")}, ["ASMMAT1"], "books"),
    ("nhanes_2017_2018", NHANES | {"weights": "WTMEC2YR"}, ["BMXBMI", "RIDAGEYR"], "RIAGENDR"),
    ("nhanes_2017_2018", NHANES | {"weights": "WTSAF2YR"}, ["LBXGLU"], "RIAGENDR"),
    ("casen_2020", CASEN, ["ing_aut_hog"], "region"),
    ("epf_2016_2017", {"weights": "fe", "strata": "varstrat", "clusters": "varunit"}, ["gastot_hd"], "zona"),
    ("vlss_1997", {"clusters": "commune", "population_size": 9000}, ["expenditure", "food"], "urban"),
]  # fmt: skip

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder surveys")
    folder, every = parser.parse_args().data / "surveys", []
    warnings.simplefilter("ignore")
    for file, design, columns, by in TABLES:
        sample, found = sppb.Sample(sppb.read(folder / f"{file}.csv.gz"), **design), []
        for domains in (None, by):
            results = [sppb.quantile(sample, columns, np.arange(1, 10) / 10, by=domains)]
            results.append(sppb.indicator(sample, columns, ["mean", "gini"], by=domains))
            found += [row for result in results for row in result.to_dicts() if not row["reason"]]
        counts = Counter((row["variable"], row["warning"][:90]) for row in found if row["warning"])
        print(f"{file}: {counts.total()} of {len(found)}", *(f"\n    {n} × {key}" for key, n in counts.items()))
        every += found
    print(f"In all, {np.mean([bool(row['warning']) for row in every]):.1%} of {len(every)} rows.")
