"""Joint inference, and the indicators, in repeated samples of clusters.

    python validation/comparisons.py [--data DATA_FOLDER] [--samples 150] [--checks tests bands indicators]

Clusters are drawn with replacement from three strata, at unequal rates, and at most 30 rows are taken of each. Domains
either cross the clusters (four, of unequal size) or are the strata. Each domain's values are moved so that all have one
median, while their spreads differ. Every figure is the percentage of samples in which a 5% test rejected, or a 95%
interval, set of intervals or band missed. Monte Carlo errors are in brackets.
"""

import argparse
import warnings
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from common import print_table, wanted
from scipy import stats

import sppb

CLUSTERS, MOST_ROWS = 4000, 30
STRATA, ALLOCATION, GROUPS = [0.4, 0.35, 0.25], [0.5, 0.3, 0.2], np.array([0.4, 0.3, 0.2, 0.1])
LEVELS = np.arange(5, 96) / 100
INDICATORS = ["poverty-gap", "median-of-poor", "palma", "share-p90-p100", "share-p0-p40", "mean", "total"]
OF_TWO_GROUPS = ["median-ratio", "median-gap"]
BOOTSTRAP_WEIGHTS = 200

# The share of the normal scores' variance that lies between clusters, and the values that the scores stand for.
MADE_UP = {
    "lognormal": (0.1, lambda z: np.exp(10 + 0.7 * z)),
    "normal": (0.3, lambda z: 500 + 100 * z),
    "log-logistic": (0.05, lambda z: 25_000 * (stats.norm.cdf(z) / stats.norm.sf(z)) ** (1 / 3.5)),
    "rounded": (0.1, lambda z: np.round(np.exp(10 + 0.7 * z), -3)),
}
# The file, its study column and its clusters.
REAL = {
    "apipop": ("apipop.csv", "enroll", "dnum"),
    "EPF": ("surveys/epf_2016_2017.csv.gz", "gastot_hd", "varunit"),
    "VLSS": ("surveys/vlss_1997.csv.gz", "expenditure", "commune"),
}


def quantiles(values, levels):
    return np.quantile(values, levels, method="averaged_inverted_cdf")


def levelled(y, domain):
    """The values with a spread that differs between the domains, and a median that does not."""
    moved = np.empty(len(y))
    for label in np.unique(domain):
        own = y[domain == label]
        moved[domain == label] = quantiles(y, 0.5) + (own - quantiles(own, 0.5)) * [1, 0.5, 1.5, 1][label]
    return moved


class Population(NamedTuple):
    table: dict
    rows: list  # Of each cluster.
    strata: list  # The clusters of each.

    @staticmethod
    def of(y, cluster, rng):
        cluster = np.unique(cluster, return_inverse=True)[1]
        count = cluster.max() + 1
        stratum = rng.choice(len(STRATA), count, p=STRATA)
        mix = rng.dirichlet(8 * GROUPS, count).cumsum(axis=1)
        group = (rng.random((len(y), 1)) > mix[cluster, :-1]).sum(axis=1)
        table = {"y": y, "cluster": cluster, "stratum": stratum[cluster], "group": group}
        table |= {f"y_{name}": levelled(y, table[name]) for name in ("stratum", "group")}
        table["sex"] = np.where(rng.random(len(y)) < 0.6 - 0.2 * stats.rankdata(y) / len(y), "f", "m")
        rows = np.split(cluster.argsort(kind="stable"), np.bincount(cluster).cumsum()[:-1])
        return Population(table, rows, [np.flatnonzero(stratum == h) for h in range(len(STRATA))])

    def draw(self, n, rng):
        taken, weights = [], []
        for clusters, share in zip(self.strata, ALLOCATION, strict=True):
            for cluster in rng.choice(clusters, count := round(share * n)):
                taken.append(rng.permutation(self.rows[cluster])[:MOST_ROWS])
                weights.append(len(clusters) / count * len(self.rows[cluster]) / len(taken[-1]))
        sizes, rows = list(map(len, taken)), np.concatenate(taken)
        table = {name: column[rows] for name, column in self.table.items()}
        return table | {"cluster": np.repeat(np.arange(len(taken)), sizes), "w": np.repeat(weights, sizes)}


def populations(options):
    for name, (between, values) in MADE_UP.items():
        if wanted(options, name):
            rng = np.random.default_rng(zlib.crc32(name.encode()))
            cluster = np.repeat(np.arange(CLUSTERS), rng.poisson(rng.gamma(6, 2.5, CLUSTERS)) + 1)
            z = between**0.5 * rng.standard_normal(CLUSTERS)[cluster]
            yield name, Population.of(values(z + (1 - between) ** 0.5 * rng.standard_normal(len(z))), cluster, rng)
    for name, (file, column, clusters) in REAL.items():
        if options.data and wanted(options, name):
            table = pl.read_csv(options.data / file, columns=[column, clusters], null_values=["NA", ""]).drop_nulls()
            y, rng = table[column].to_numpy() * 1.0, np.random.default_rng(0)
            yield name, Population.of(y, table[clusters].to_numpy(), rng)


def described(table, replicates, rng):
    """The sample, with its strata and clusters, or with replicate weights that hide them."""
    if replicates is None:
        return sppb.Sample(table, weights="w", strata="stratum", clusters="cluster")
    stratum = table["stratum"][np.unique(table["cluster"], return_index=True)[1]]
    counts = np.bincount(stratum)
    if replicates == "jkn":
        growth = (counts / (counts - 1))[stratum]
        factors = np.where(stratum == stratum[:, None], growth, 1.0) * (1 - np.eye(len(stratum)))
        how = sppb.ReplicateWeights("r*", "jkn", scales=(1 / growth).tolist())
    else:  # Rao and Wu's.
        drawn = [rng.multinomial(n - 1, np.full(n, 1 / n), BOOTSTRAP_WEIGHTS) * n / (n - 1) for n in counts]
        factors, how = np.hstack(drawn), sppb.ReplicateWeights("r*", "bootstrap")
    columns = {f"r{k}": table["w"] * factor[table["cluster"]] for k, factor in enumerate(factors)}
    return sppb.Sample(table | columns, weights="w", replicates=how)


def missed(result, truth):
    """Rows without an interval are not counted."""
    return (result.low > truth) | (result.high < truth)


def tests(population):
    def check(sample, **options):
        for by, domains in [("group", "crossing"), ("stratum", "strata")]:
            result = sppb.quantile(sample, f"y_{by}", by=by, **options)
            yield f"Test, {domains}", result.test_equality().p_value < 0.05
            yield f"Pairs, {domains}", missed(result.pairwise(), 0).any()

    return check


def bands(population):
    y, female = population.table["y"], population.table["sex"] == "f"
    whole, by_sex = quantiles(y, LEVELS), np.append(quantiles(y[female], LEVELS), quantiles(y[~female], LEVELS))

    def check(sample, **options):
        yield "Band", missed(sppb.quantile_curve(sample, "y", **options), whole).any()
        misses = missed(sppb.quantile_curve(sample, "y", by="sex", **options), by_sex)
        yield "Band of a domain", misses.reshape(2, -1).any(axis=1).mean()

    return check


def indicators(population):
    names, between = INDICATORS + OF_TWO_GROUPS, "sex == f"
    census = sppb.Sample(population.table, population_size=len(population.table["y"]))
    truth = sppb.indicator(census, "y", names, between=between, n_resamples=2).estimate

    def check(sample, **options):
        result = sppb.indicator(sample, "y", names, between=between, **options)
        known = np.isfinite(result.standard_error)
        yield from zip(np.array(names)[known], missed(result, truth)[known], strict=True)
        yield "Warned", np.mean([bool(warning) for warning in result.warning])

    return check


CHECKS = {"tests": tests, "bands": bands, "indicators": indicators}


def outcomes(checks, population, clusters, options):
    """What happened in each sample, by the name of the figure."""
    found = defaultdict(list)
    for k in range(options.samples):
        rng = np.random.default_rng([options.seed, clusters, len(population.table["y"]), k])
        sample = described(population.draw(clusters, rng), options.replicates, rng)
        for check in checks:
            for name, outcome in check(sample, bandwidth=options.bandwidth, rng=k, workers=1):
                found[name].append(float(outcome))
    return found


def percentages(cells):
    joined = {name: np.concatenate([cell[name] for cell in cells]) for name in cells[0]}
    return {name: f"{100 * every.mean():.1f} ({100 * stats.sem(every):.1f})" for name, every in joined.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="holds apipop.csv and the folder surveys, for real populations")
    parser.add_argument("--checks", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--samples", type=int, default=150)
    parser.add_argument("--clusters", type=int, nargs="+", default=[30, 60, 200])
    parser.add_argument("--only", nargs="+", default=[], help="keep the populations whose name has any of these words")
    parser.add_argument("--replicates", choices=["jkn", "bootstrap"], help="hide the design behind such weights")
    parser.add_argument("--bandwidth", default="auto")
    parser.add_argument("--seed", type=int, default=1, help="of the samples; the populations stay the same")
    parser.add_argument("--cells", action="store_true", help="also print every cell")
    options, rows = parser.parse_args(), defaultdict(list)
    warnings.simplefilter("ignore", sppb.SppbWarning)
    for name, population in populations(options):
        checks = [CHECKS[check](population) for check in options.checks]
        for clusters in options.clusters:
            cell = outcomes(checks, population, clusters, options)
            rows[0, name].append(cell)
            rows[1, f"{clusters} clusters"].append(cell)
            rows[2, "**All**"].append(cell)
            if options.cells:
                rows[3, f"{name}, {clusters}"].append(cell)
    print_table("", {name: percentages(rows[part, name]) for part, name in sorted(rows, key=lambda key: key[0])})


if __name__ == "__main__":
    main()
