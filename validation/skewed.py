"""The intervals of the Gini coefficient and of the top tenth's share, in small samples of skewed real columns.

python validation/skewed.py DATA_FOLDER [--half develop] [--cells]
"""

import warnings
from functools import partial

import numpy as np
from common import arguments, print_table
from scipy import stats
from stacked import mean_with_error, of_clusters, of_single_rows

import sppb

NAMES = ["gini", "share-p90-p100", "mean"]
SKEWED = 1.0  # The skewness from which a population counts as skewed.


def scenarios(options):
    for populations, sizes in [(of_single_rows, (100, 500, 5000)), (of_clusters, (30, 40))]:
        for population in (one for one in populations(options) if one.y.mean() > one.y.std() / 10 > 0):
            for n in sizes if np.mean(population.y < 0) < 0.01 else ():
                group = "n = 5,000" if n == 5000 else "Skewed" if stats.skew(population.y) > SKEWED else "Light tails"
                yield group, population, n


def misses(population, n, options):
    """In percent, and the lengths of the intervals in true standard errors."""
    call, count = partial(sppb.indicator, column="y", name=NAMES), options.samples // (1 + 3 * (n == 5000))
    truth, (estimate, _, low, high) = (
        call(population.whole()).estimate,
        population.estimated(call, n, count, options.seed),
    )
    return (
        100.0 * (truth < low),
        100.0 * (truth > high),
        (high - low) / np.sqrt(np.mean((estimate - truth) ** 2, axis=0)),
    )


if __name__ == "__main__":
    given, groups = arguments(__doc__, 2000).parse_args(), {}
    warnings.simplefilter("ignore", sppb.SppbWarning)
    for group, population, n in scenarios(given):
        groups.setdefault(group, {})[f"{population.name}, {n}"] = misses(population, n, given)
    rows = {}
    for group, cells in groups.items():
        for k, name in enumerate(NAMES):
            below, above, lengths = ([cell[part][:, [k]] for cell in cells.values()] for part in range(3))
            each = {cell: (a + b).mean() for cell, a, b in zip(cells, below, above, strict=True)}
            worst = sorted(each, key=each.get, reverse=True)[: None if given.cells else 2]
            rows[f"{group}: {name}"] = {
                "Cells": len(cells),
                "Miss %": mean_with_error([a + b for a, b in zip(below, above, strict=True)], 1),
                "Above the interval": mean_with_error(above, 1),
                "Length": mean_with_error(lengths, 2),
                "Worst cells": "; ".join(f"{cell}: {each[cell]:.1f}" for cell in worst),
            }
    print_table("Samples and figure", rows)
