"""Groups at quantiles, proportions, ratios, poverty indices and changes, in repeated samples of clusters.

    python validation/tables.py DATA_FOLDER [--samples 1000] [--only CE] [--parts groups published others]

Each sample draws 120 clusters by size and with replacement, and 12 rows of each. Two waves of the Consumer Expenditure
interviews share 90 of those clusters, and their households. A row has the range over a figure's cells, such as deciles.
"""

import warnings

import numpy as np
import polars as pl
from common import arguments, print_table, wanted

import sppb

CLUSTERS, TAKE = 120, 12
INDICES = ["fgt0", "fgt1", "fgt2", "geometric-mean", "sd", "theil", "atkinson"]


def populations(folder):
    """Tables of a cluster, a positive column x, another column y, and z, which is x after transfers that go by y."""

    def of(file, cluster, x, y):
        table = sppb.read(folder / "surveys" / f"{file}.csv.gz", [cluster, x, y])
        table = table.select(c=cluster, x=x, y=y).drop_nulls().filter(pl.col("x") > 0)
        return table.with_columns(z=pl.col("x") + pl.col("y") * (table["x"].median() / table["y"].median() / 4))

    return {
        "EPF": of("epf_2016_2017", "varunit", "gastot_hd", "persons"),
        "VLSS": of("vlss_1997", "commune", "expenditure", "food"),
        "PISA": of("pisa_nld_2003", "SCHOOLID", "PV1READ", "PV1MATH"),
        "CE": of("ce_interview", "cluster", "income", "age"),
        "Heaped salaries": of("ce_interview", "cluster", "salary", "income"),
        "CASEN": of("casen_2020", "cod_upm", "ing_aut_hog", "persons"),
    }


def waves(folder):
    """The households that have an income in their first interview and in their last, with the later one as y."""
    table = sppb.read(folder / "surveys" / "ce_interview.csv.gz").filter(pl.col("income") > 0).sort("interview")
    both = table.group_by("unit").agg(c=pl.first("cluster"), x=pl.first("income"), y=pl.last("income"), n=pl.len())
    return both.filter(pl.col("n") > 2).sort("unit")


def groups(sample, population):
    deciles, is_high = sppb.ntiles("x", 10), f"y > {population['y'].median()}"
    unequal = sppb.ntiles("x", [0.25, 0.5, 0.75, 0.9], among="all")
    return {
        "Mean of each decile of itself": sppb.indicator(sample, "x", "mean", by=deciles),
        "Mean of another column": sppb.indicator(sample, "y", "mean", by=deciles),
        "Total": sppb.indicator(sample, "x", "total", by=deciles),
        "Median": sppb.quantile(sample, "x", by=deciles),
        "Median of another column": sppb.quantile(sample, "y", by=deciles),
        "Proportion": sppb.proportion(sample, is_high, by=sppb.ntiles("x", 5)),
        "Means of unequal groups in a subset": sppb.indicator(sample, "x", "mean", by=unequal, where=is_high),
        "A subset's spread over quintiles": sppb.proportion(sample, sppb.ntiles("x", 5, among="all"), where=is_high),
    }


def published(sample, population):
    """Quantiles in bins of a 25th of the median and in 8 brackets, and lines that are borrowed."""
    x, y = population["x"].to_numpy(), population["y"].to_numpy()
    edges, levels = [0, *np.quantile(x, [0.07, 0.18, 0.33, 0.48, 0.66, 0.83, 0.96])], [0.1, 0.25, 0.5, 0.75, 0.9]
    share = np.quantile(x, 0.25) / population["z"].median()
    return {
        "Quantiles in narrow bins": sppb.quantile(sample, "x", levels, bins=np.median(x) / 25),
        "Quantiles in brackets": sppb.quantile(sample, "x", levels, bins=edges),
        "Poverty at another column's line": sppb.indicator(
            sample, "x", ["fgt0", "fgt1"], poverty_line_of="z", median_share=share
        ),
        "Poor, or a condition": sppb.indicator(
            sample, "x", "poverty-rate", poor_if=f"y > {np.quantile(y, 0.85)}", median_share=[0.7, 0.85]
        ),
        "mld": sppb.indicator(sample, "x", "mld"),
    }


def others(sample, population):
    low, high = np.quantile(population["x"], [0.2, 0.98]).tolist()
    return {
        "Proportions of 20% and 2%": sppb.proportion(sample, [f"x < {low}", f"x > {high}"]),
        "Ratio": sppb.ratio(sample, "y", "x"),
        "FGT at a fixed line": sppb.indicator(sample, "x", INDICES[:3], poverty_line=low),
        "FGT at a relative line": sppb.indicator(sample, "x", INDICES[:3], median_share=0.8),
        **{name: sppb.indicator(sample, "x", name) for name in INDICES[3:]},
    }


def of_two_waves(sample, population):
    medians = sppb.quantile(sample, "x", [0.1, 0.5, 0.9], by="wave")
    others = sppb.indicator(sample, "x", ["mean", "poverty-rate", "gini"], by="wave")
    return {
        "Change in P10, P50 and P90": medians.difference(2, 1),
        "The same in percent": medians.difference(2, 1, percent=True),
        "Change in the mean, poverty and Gini": others.difference(2, 1),
        "Poverty over both waves": sppb.indicator(sample, "x", ["fgt0", "fgt1"]),
        "Poverty at the first wave's line": sppb.indicator(sample, "x", "fgt0", by="wave", poverty_line_period=1),
    }


def as_sample(table, size, stacked, cluster=None):
    """Without a `cluster` for each row, the table is the population."""
    design = {"weights": "w", "population_size": np.inf} if cluster is None else {"weights": "w", "clusters": "c"}
    table = table.with_columns(w=size / len(table), c=0 if cluster is None else pl.Series(cluster))
    if not stacked:
        return sppb.Sample(table, **design)
    first, second = (
        table.filter(pl.col("c") < CLUSTERS),
        table.filter(cluster is None or pl.col("c") >= CLUSTERS // 4),
    )
    both = [first.select("c", "w", "x", wave=1), second.select("c", "w", x="y", wave=2)]
    return sppb.Sample(pl.concat(both), period="wave", **design)


def study(population, figures, options):
    population, stacked, rng = (
        population.sort("c", maintain_order=True),
        figures is of_two_waves,
        np.random.default_rng(options.seed),
    )
    _, first, sizes = np.unique(population["c"], return_index=True, return_counts=True)
    truth, found = figures(as_sample(population, len(population), stacked), population), []
    for _ in range(options.samples):
        drawn = rng.choice(len(sizes), CLUSTERS + stacked * CLUSTERS // 4, p=sizes / sizes.sum()).repeat(TAKE)
        rows = first[drawn] + rng.integers(sizes[drawn])
        results = figures(
            as_sample(population[rows], len(population), stacked, np.arange(len(rows)) // TAKE), population
        )
        found.append(
            {
                name: [(r["estimate"], r["mse"], r["low"], r["high"], bool(r["warning"])) for r in one.to_dicts()]
                for name, one in results.items()
            }
        )
    table = {}
    for name, true in truth.items():
        estimate, mse, low, high, warned = np.array([one[name] for one in found]).transpose(2, 0, 1)
        given = np.isfinite(mse)  # A group that is too small in some sample has no figure there.
        bias = 100 * (mse.mean(axis=0, where=given) / np.mean((estimate - true.estimate) ** 2, axis=0, where=given) - 1)
        missed = 100 * np.mean((true.estimate < low) | (true.estimate > high), axis=0, where=given)
        table[name] = {
            "Bias of the MSE %": f"{bias.min():.0f} to {bias.max():.0f}",
            "Miss %": f"{missed.min():.1f} to {missed.max():.1f}",
            "Warned %": f"{100 * warned.mean():.0f}",
        } | (
            {"Cells": " ".join(f"{b:.0f}/{m:.1f}" for b, m in zip(bias, missed, strict=True))} if options.cells else {}
        )
    return table


PARTS = {part.__name__: part for part in (groups, published, others)}

if __name__ == "__main__":
    parser = arguments(__doc__, 1000)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    given = parser.parse_args()
    warnings.simplefilter("ignore", sppb.SppbWarning)

    def of_one_wave(*both):
        return {name: result for part in given.parts for name, result in PARTS[part](*both).items()}

    studies = {name: (table, of_one_wave) for name, table in populations(given.data).items()}
    for name, (table, figures) in (studies | {"Two waves": (waves(given.data), of_two_waves)}).items():
        if wanted(given, name):
            print_table(name, study(table, figures, given))
