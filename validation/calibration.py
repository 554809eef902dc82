"""The default after calibration on known quantiles, and within bounds.

    python validation/calibration.py DATA_FOLDER [--samples 1000] [--only logit]

Figures are means over five levels from 0.1 to 0.9, with Monte Carlo errors in brackets. The bounds are tight enough
that some samples cannot meet them. Those count as refused, and are left out of the rest.
"""

from functools import partial

import numpy as np
from common import arguments, print_table, wanted
from drawn_by_hand import measure

import sppb

CLUSTER = 10


def populations(data):
    """Each has the study values y, a related column x, and groups. Incomes also come in clusters of equal size."""
    rng = np.random.default_rng(0)
    x = np.exp(10 + rng.normal(0, 0.25, 3000).repeat(CLUSTER) + rng.normal(0, 0.55, 3000 * CLUSTER))
    group = rng.integers(4, size=len(x))
    incomes = {"y": x * rng.lognormal(0.1 * group, 0.35), "x": x, "group": group}
    schools = sppb.read(data / "apipop.csv", ["api00", "api99", "stype"])
    kind = np.unique(schools["stype"].to_numpy(), return_inverse=True)[1]
    schools = {"y": schools["api00"].to_numpy() * 1.0, "x": schools["api99"].to_numpy() * 1.0, "group": kind}
    yield "incomes, 300 units", incomes, partial(simple, 300)
    yield "incomes, 60 clusters", incomes, partial(clustered, 60)
    yield "schools, 200 units", schools, partial(simple, 200)


def simple(n, population, rng):
    rows = rng.choice(size := len(population["y"]), n, replace=False)
    return {name: column[rows] for name, column in population.items()}, {"population_size": size}


def clustered(n, population, rng):
    chosen = rng.choice(size := len(population["y"]) // CLUSTER, n, replace=False).repeat(CLUSTER)
    table = {name: column[chosen * CLUSTER + np.arange(len(chosen)) % CLUSTER] for name, column in population.items()}
    return table | {"cluster": chosen}, {"clusters": "cluster", "population_size": size}


def calibrations(population):
    x, counts = population["x"], dict(enumerate(np.bincount(population["group"])))
    quartiles = {p: np.quantile(x, p) for p in (0.25, 0.5, 0.75)}
    totals, bounds = {"group": counts, "x": x.sum()}, (0.7, 1.4)
    return {
        "median": {"calibrate_to": {"x": sppb.Quantiles({0.5: quartiles[0.5]})}},
        "quartiles": {"calibrate_to": {"x": sppb.Quantiles(quartiles)}},
        "quartiles and totals": {"calibrate_to": {"group": counts, "x": sppb.Quantiles(quartiles, total=x.sum())}},
        "logit": {"calibrate_to": totals, "calibration": "logit", "bounds": bounds},
        "truncated": {"calibrate_to": totals, "calibration": "truncated", "bounds": bounds},
    }


def calibrated(draw, population, calibration, rng):
    table, design = draw(population, rng)
    return table, design | calibration


def main():
    options, rows = arguments(__doc__, 1000).parse_args(), {}
    for kind, population, draw in populations(options.data):
        for method, calibration in calibrations(population).items():
            if wanted(options, name := f"{kind}, {method}"):
                rows[name] = measure(options, population["y"], partial(calibrated, draw, population, calibration))
    print_table("Sample and calibration", rows)


if __name__ == "__main__":
    main()
