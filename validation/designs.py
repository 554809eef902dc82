"""The default beside Woodruff's method, in repeated complex samples of California's schools.

    python validation/designs.py DATA_FOLDER [SAMPLES]

DATA_FOLDER holds apipop.csv, from the R package survey. Figures are means over the quartiles of api00, and any domains.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import sppb
from sppb.engine.summaries import weighted_quantiles
from sppb.samples.domains import Domains
from sppb.samples.sample import survey_of
from sppb.studies.woodruff import woodruff

LEVELS, TRUTH_SAMPLES = np.array([0.25, 0.5, 0.75]), 8000


def plans(schools):
    """For each design: its name, a function that draws rows, the arguments of `Sample`, and the domains."""
    units = len(schools["api00"])
    districts = [np.flatnonzero(schools["dnum"] == d) for d in np.unique(schools["dnum"])]
    districts.sort(key=len, reverse=True)
    schools["smaller"] = schools["dnum"] != schools["dnum"][districts[0][0]]
    types = {kind: np.flatnonzero(schools["stype"] == kind) for kind in "EHM"}
    counts = {"stype": {kind: len(rows) for kind, rows in types.items()}}
    schools["district_size"] = np.bincount(schools["dnum"])[schools["dnum"]]
    schools["type_size"] = np.array([len(types[kind]) for kind in schools["stype"]])
    schools["poor"] = schools["meals"] >= 50
    poor = {"poor": {True: int(schools["poor"].sum()), False: int((~schools["poor"]).sum())}}

    def simple(n):
        return lambda rng: rng.choice(units, n, replace=False)

    def stratified(rng):
        return np.concatenate([rng.choice(rows, 100, replace=False) for rows in types.values()])

    def clustered(m, most, skipped=0):
        return lambda rng: np.concatenate(
            [
                rng.permutation(districts[skipped + d])[:most]
                for d in rng.choice(len(districts) - skipped, m, replace=False)
            ]
        )

    flat = {"population_size": units}
    one = {"clusters": "dnum", "population_size": len(districts)}
    smaller = one | {"population_size": len(districts) - 1}
    two = {"clusters": ["dnum", "snum"], "population_size": [len(districts), "district_size"]}
    yield "Domains: 3 school types, n = 400", simple(400), flat, "stype"
    yield "Domains across strata, n = 300", stratified, {"strata": "stype", "population_size": "type_size"}, "poor"
    for m in (40, 150):
        yield f"One stage, {m} districts", clustered(m, None), one, None
        yield f"Two stages, {m} districts", clustered(m, 5), two, None
    yield "One stage, 40 districts, without the largest", clustered(40, None, 1), smaller, None
    yield "Post-stratified, n = 200", simple(200), flat | {"calibrate_to": counts}, None
    yield "Raked, n = 200", simple(200), flat | {"calibrate_to": counts | poor}, None
    yield (
        "Linear on api99, n = 200",
        simple(200),
        flat | {"calibrate_to": counts | {"api99": schools["api99"].sum()}},
        None,
    )


def estimates(sample, by):
    found = []
    for domain in Domains(survey_of(sample), "api00", by).all:
        order = np.argsort(domain.values)
        found.append(weighted_quantiles(domain.values[order], domain.weights[order], LEVELS))
    return np.concatenate(found)


def main(folder, samples="1000"):
    warnings.simplefilter("ignore", sppb.UnreliableWarning)
    table = pl.read_csv(Path(folder) / "apipop.csv", columns=["api00", "api99", "stype", "dnum", "snum", "meals"])
    schools = {name: np.array(table[name].to_list()) for name in table.columns}
    print("| Design | Bias % | Woodruff | RRMSE % | Woodruff | Miss % | Woodruff |\n" + "|---" * 7 + "|")
    for name, draw, described, by in plans(schools):
        rng = np.random.default_rng(1)
        drawn = (draw(rng) for _ in range(TRUTH_SAMPLES + int(samples)))
        stream = (sppb.Sample({key: column[rows] for key, column in schools.items()}, **described) for rows in drawn)
        kept = schools["smaller"] | ("without" not in name)
        census = sppb.Sample({key: column[kept] for key, column in schools.items()}, population_size=int(kept.sum()))
        truth = estimates(census, by)
        mse = np.mean([(estimates(next(stream), by) - truth) ** 2 for _ in range(TRUTH_SAMPLES)], axis=0)
        figures = []
        for k, sample in enumerate(stream):
            ours = sppb.quantile(sample, "api00", LEVELS, by=by, rng=k, workers=1)
            theirs = [
                woodruff(survey_of(sample).stages, d, LEVELS, 0.95)[1:]
                for d in Domains(survey_of(sample), "api00", by).all
            ]
            figures.append([[ours.standard_error, ours.low, ours.high], np.concatenate(theirs, axis=1)])
        error, low, high = np.transpose(figures, (2, 1, 0, 3))
        excess = error**2 / mse - 1
        measures = excess.mean(axis=1), np.sqrt((excess**2).mean(axis=1)), ((low > truth) | (high < truth)).mean(axis=1)
        print(f"| {name} |", *(f"{100 * figure:.1f} |" for m in measures for figure in m.mean(axis=1)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
