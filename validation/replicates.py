"""The default on replicate weights, beside the direct formula and Woodruff's, in repeated clustered samples.

    python validation/replicates.py DATA_FOLDER [SAMPLES]

Clusters are drawn with replacement from real files, and each sample gets five kinds of replicate weights. Figures are
means over the cells: populations, numbers of clusters and levels.
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.linalg import hadamard

import sppb

# The file, and its study column, clusters and weights.
POPULATIONS = {
    "CASEN": ("surveys/casen_2020.csv.gz", "ing_aut_hog", "cod_upm", "expr"),
    "EPF": ("surveys/epf_2016_2017.csv.gz", "gastot_hd", "varunit", "fe"),
    "VLSS": ("surveys/vlss_1997.csv.gz", "expenditure", "commune", None),
    "PISA": ("surveys/pisa_nld_2003.csv.gz", "PV1MATH", "SCHOOLID", "W_FSTUWT"),
    "apipop": ("apipop.csv", "api00", "dnum", None),
}
CLUSTERS, LEVELS, TRUTH_SAMPLES = (30, 60, 120), [0.1, 0.25, 0.5, 0.75, 0.9], 10_000
KINDS, METHODS = ("fay", "jk1", "jkn", "sdr", "bootstrap"), ("auto", "none", "woodruff")
MOST_PER_CLUSTER = 40  # A larger cluster of the file is cut into pieces of this size.


def factors(kind, m, rng):
    """What each replicate multiplies each cluster's weights by, and the further arguments of `ReplicateWeights`."""
    pair, sign, alone = np.arange(m) // 2, (-1) ** np.arange(m), np.eye(m)
    if kind == "fay":
        return 1 + 0.5 * sign * hadamard(2 ** (m // 2).bit_length())[:, pair + 1], {"rho": 0.5}
    if kind == "jk1":
        return (1 - alone) * m / (m - 1), {}
    if kind == "jkn":  # Strata of three.
        together = np.arange(m)[:, np.newaxis] // 3 == np.arange(m) // 3
        return (1 - alone) * (1 + together / 2), {"scales": np.full(m, 2 / 3)}
    if kind == "sdr":
        rows = hadamard(2 ** m.bit_length())[:, 1 : m + 1]
        return 1 + 2**-1.5 * (rows - np.roll(rows, 1, axis=1)), {}
    return rng.multinomial(m - 1, np.full(m, 1 / m), 100) * m / (m - 1), {}


def quantiles(values, weights):
    order = np.argsort(values)
    cumulative, ascending = weights[order].cumsum() / weights.sum(), values[order]
    return np.mean([ascending[cumulative.searchsorted(np.add(LEVELS, shift))] for shift in (-1e-12, 1e-12)], axis=0)


def cell(folder, name, m, samples):
    """Each kind's and method's bias, RRMSE, share of misses and length, at each level."""
    warnings.simplefilter("ignore", sppb.UnreliableWarning)
    file, column, cluster, weight = POPULATIONS[name]
    table, rng = sppb.read(Path(folder) / file, [c for c in (column, cluster, weight) if c]), np.random.default_rng(m)
    y, w = table[column].to_numpy().astype(float), table[weight].to_numpy() if weight else np.full(len(table), 50.0)
    order = np.argsort(table[cluster].to_numpy(), kind="stable")
    whole = np.split(order, np.unique(table[cluster].to_numpy()[order], return_index=True)[1][1:])
    members = [piece for rows in whole for piece in np.array_split(rows, -(-len(rows) // MOST_PER_CLUSTER))]

    def draw():
        drawn = [members[k] for k in rng.integers(len(members), size=m)]
        return np.concatenate(drawn), np.repeat(np.arange(m), [len(rows) for rows in drawn])

    truth = quantiles(y, w)
    mse = np.mean([(quantiles(y[rows], w[rows]) - truth) ** 2 for rows, _ in (draw() for _ in range(TRUTH_SAMPLES))], 0)
    figures = np.empty((samples, len(KINDS), len(METHODS), 3, len(LEVELS)))
    for s in range(samples):
        rows, unit = draw()
        for k, kind in enumerate(KINDS):
            multipliers, options = factors(kind, m, rng)
            data = {"y": y[rows], "w": w[rows], **{f"r{r}": w[rows] * row[unit] for r, row in enumerate(multipliers)}}
            sample = sppb.Sample(data, weights="w", replicates=sppb.ReplicateWeights("r*", kind, **options))
            for j, method in enumerate(METHODS):
                result = sppb.quantile(sample, "y", LEVELS, bandwidth=method, workers=1)
                figures[s, k, j] = result.mse, result.low, result.high
    # A quantile inside a spike, such as CASEN's zeros, has next to no error to estimate.
    excess = figures[..., 0, :] / np.where(np.isin(truth, y[y == 0]), np.nan, mse) - 1
    missed = (figures[..., 1, :] > truth) | (figures[..., 2, :] < truth)
    length = (figures[..., 2, :] - figures[..., 1, :]).mean(axis=0)
    return np.array([excess.mean(axis=0), np.sqrt((excess**2).mean(axis=0)), missed.mean(axis=0), length])


def row(name, cells):
    """`cells` has the axes measure, method, and then any others."""
    (bias, rrmse, missed, length), ratio = cells, lambda a, b: f"{np.nanmean(a / b):.2f}"
    percents = [f"{100 * np.nanmean(values):.1f}" for values in (bias[0], *missed)]
    print("|", " | ".join([name, ratio(*rrmse[:2]), ratio(*rrmse[::2]), *percents, ratio(*length[::2])]), "|")


def main(folder, samples="200"):
    grid = list(itertools.product(POPULATIONS, CLUSTERS))
    with ProcessPoolExecutor() as pool:
        found = pool.map(cell, *zip(*((folder, name, m, int(samples)) for name, m in grid), strict=True))
        cells = np.reshape(list(found), (len(POPULATIONS), len(CLUSTERS), 4, len(KINDS), len(METHODS), len(LEVELS)))
    cells = cells.transpose(2, 4, 3, 0, 1, 5)
    print(
        "| | RRMSE over direct | Over Woodruff's | Bias % | Miss % | Direct's | Woodruff's | Length over Woodruff's |"
    )
    print("|---" * 8 + "|")
    for axis, names in enumerate([KINDS, POPULATIONS, [f"{m} clusters" for m in CLUSTERS]], 2):
        for k, name in enumerate(names):
            row(name, cells.take(k, axis))
    row("**All**", cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
