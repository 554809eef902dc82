"""The standard errors of quantile regression in repeated clustered samples, beside refits and Powell's sandwich.

    python validation/regression.py DATA_FOLDER [--half develop] [--samples 200] [--only EPF]

Each sample draws 40 or 120 clusters by size and with replacement, and 12 rows of each. A cell is one coefficient at one
of three levels. The refits use 80 bootstrap replicate weights. The rivals' errors are those of the first 100 samples.
"""

import warnings

import formulaic
import numpy as np
import polars as pl
from common import arguments, print_table, wanted
from scipy import stats

import sppb
from sppb.regression.fitting import Model, independent_columns

LEVELS, TAKE, REFITS, REFITTED = np.array([0.1, 0.5, 0.9]), 12, 80, 100
MODELS = {
    "develop": {
        "VLSS": ("vlss_1997", "commune", "food ~ expenditure + urban + farm", None),
        "RECS": ("recs_2015", "made_up", "TOTALDOL ~ TOTSQFT_EN + Region", None),
        "TIMSS": ("timss_aut_2011", "JKZONE", "ASMMAT1 ~ female + books", None),
    },
    "report": {
        "EPF": ("epf_2016_2017", "varunit", "log(gastot_hd) ~ log(persons) + any_employed", "gastot_hd > 0"),
        "PISA": ("pisa_nld_2003", "SCHOOLID", "PV1MATH ~ ESCS + C(ST03Q01)", None),
        "CE": ("ce_interview", "cluster", "log(income) ~ age + education + sex", "income > 0"),
        "NHANES": (
            "nhanes_2017_2018",
            "SDMVSTRA",
            "BMXBMI ~ RIDAGEYR + I(RIDAGEYR**2) + C(RIAGENDR)",
            "RIDAGEYR >= 20",
        ),
        "CASEN": ("casen_2020", "estrato", "ing_aut_hog ~ persons", "ing_aut_hog > 0"),
        "Rounded": ("nhanes_2017_2018", "SDMVSTRA", "whole ~ C(RIAGENDR)", "RIDAGEYR >= 20"),
    },
}


def population_of(folder, file, cluster, formula, where):
    table = sppb.read(folder / "surveys" / f"{file}.csv.gz")
    table = table.with_columns(made_up=pl.int_range(pl.len()) // 40)  # For a file that hides its clusters.
    table = table.with_columns(whole=pl.col("BMXBMI").round()) if "whole" in formula else table
    table = table.filter(pl.sql_expr(where or "true")).select(
        *formulaic.Formula(formula).required_variables & set(table.columns), c=cluster
    )
    return table.drop_nulls().sort("c", maintain_order=True)


def fitted(x, y, weights, starts=None):
    model = Model(x, independent_columns(x, np.ones(len(y)))[1])
    return model, model.fit(np.arange(len(y)), y, weights, LEVELS, starts)


def coefficients(planes):
    return np.concatenate([plane.coefficients for plane in planes])


def by_refits(x, y, clusters, rng):
    """The variances from Rao and Wu's bootstrap of the clusters."""
    model, planes = fitted(x, y, np.ones(len(y)))
    counts = rng.multinomial(clusters - 1, np.full(clusters, 1 / clusters), REFITS).repeat(TAKE, axis=1) * 1.0
    again = filter(None, (model.fit(np.arange(len(y)), y, weights, LEVELS, planes) for weights in counts))
    return np.mean((np.array(list(map(coefficients, again))) - coefficients(planes)) ** 2, axis=0)


def by_powell(x, y, clusters, estimates):
    """A Gaussian kernel with Hall and Sheather's bandwidth, as in R's quantreg, round the clusters' scores."""
    found = []
    for p, own in zip(LEVELS, estimates.reshape(len(LEVELS), -1), strict=True):
        z, residuals = stats.norm.ppf(p), y - x @ own
        h = len(y) ** (-1 / 3) * 1.96 ** (2 / 3) * (1.5 * stats.norm.pdf(z) ** 2 / (2 * z * z + 1)) ** (1 / 3)
        width = (stats.norm.ppf(p + h) - stats.norm.ppf(p - h)) * min(residuals.std(), stats.iqr(residuals) / 1.34)
        totals = (x * (p - (residuals < 0))[:, np.newaxis]).reshape(clusters, TAKE, -1).sum(axis=1)
        scores = np.linalg.solve((x.T * stats.norm.pdf(residuals, scale=width)) @ x, (totals - totals.mean(axis=0)).T)
        found.append((scores**2).sum(axis=1) * clusters / (clusters - 1))
    return np.concatenate(found)


def row(population, formula, clusters, options):
    y, x = (np.asarray(side, float) for side in formulaic.model_matrix(formula, population.to_pandas()))
    y, rng, (_, first, sizes) = (
        y[:, 0],
        np.random.default_rng(options.seed),
        np.unique(population["c"], return_index=True, return_counts=True),
    )
    truth, errors, ours, rivals = coefficients(fitted(x, y, np.ones(len(y)))[1]), [], [], []
    for k in range(options.truth):
        drawn = rng.choice(len(sizes), clusters, p=sizes / sizes.sum()).repeat(TAKE)
        rows = first[drawn] + rng.integers(sizes[drawn])
        estimates = coefficients(fitted(x[rows], y[rows], np.ones(len(rows)))[1])
        errors.append(estimates - truth)
        if k < options.samples:
            table = population[rows].with_columns(c=np.arange(len(rows)) // TAKE, w=1000.0)
            fit = sppb.quantile_regression(sppb.Sample(table, weights="w", clusters="c"), formula, LEVELS, workers=1)
            ours.append([fit.mse, (truth < fit.low) | (truth > fit.high)])
        if k < REFITTED:
            rivals.append(
                [by_refits(x[rows], y[rows], clusters, rng), by_powell(x[rows], y[rows], clusters, estimates)]
            )
    true, (mses, missed) = np.mean(np.square(errors), axis=0), np.moveaxis(np.array(ours), 1, 0)

    def rrmse(estimated):
        return np.sqrt(np.mean((estimated / true - 1) ** 2, axis=0))

    bias, missed = 100 * (mses.mean(axis=0) / true - 1), 100 * missed.mean(axis=0)
    over = [np.mean(rrmse(mses[:REFITTED]) / rrmse(one)) for one in np.moveaxis(np.array(rivals), 1, 0)]
    return {
        "RRMSE over the refits'": f"{over[0]:.2f}",
        "Over Powell's": f"{over[1]:.2f}",
        "Bias %": f"{bias.mean():.0f} ({bias.min():.0f} to {bias.max():.0f})",
        "Miss %": f"{missed.mean():.1f}",
        "Worst cell": f"{missed.max():.1f}",
    } | ({"Cells": " ".join(f"{b:.0f}/{m:.0f}" for b, m in zip(bias, missed, strict=True))} if options.cells else {})


if __name__ == "__main__":
    parser = arguments(__doc__, 600)
    parser.set_defaults(truth=2000)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {
        f"{name}, {clusters}": row(population_of(given.data, *model), model[2], clusters, given)
        for name, model in MODELS[given.half].items()
        for clusters in (40, 120)
        if wanted(given, name)
    }
    print_table("Population, clusters", rows)
