"""The designs of sppb-balanced in repeated samples, under both methods, beside treating each sample as simple.

    python validation/frame_designs.py DATA_FOLDER [--samples 500] [--only cube]

A fixed frame has only N/n different systematic samples, whose variance is largely luck. So each sample here is drawn
from a frame of its own, a random four fifths of the population, and is judged against that frame's figures.
Each cell has the estimated standard error over the true one, and the percentage of 95% intervals that cover.
"""

import warnings

import numpy as np
from common import arguments, print_table, wanted
from sppb_balanced import sppb_designs

import sppb
from sppb.samples.design.proportional import proportional

SIZE = 200
METHODS = ("linearised", "bootstrap", "as simple")


def populations(folder):
    """The study column, the two columns of the frame, and a measure of size."""
    schools = sppb.read(folder / "apipop.csv").drop_nulls(["api99", "meals", "api.stu"])
    towns = sppb.read(folder / "swiss.csv")
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 5000))
    return {
        "schools": [schools["api00"], schools["api99"], schools["meals"], np.sqrt(schools["api.stu"])],
        "Swiss towns": [
            towns["Surfacesbois"],
            np.log(towns["HApoly"]),
            np.log(towns["POPTOT"]),
            towns["HApoly"] ** 0.5,
        ],
        "lognormal": [np.exp(0.5 * x + 0.25 * z + 0.3 * noise), x, z, np.exp(0.3 * x)],
    }


def draw(design, population, equal, rng):
    """One sample, and the median and the mean of its frame."""
    y, x, z, size = population[:, rng.random(population.shape[1]) < 0.8]
    x, z, size = x / x.std(), z / z.std(), np.ones(len(y)) if equal else size
    pi = SIZE * size / size.sum() if design.with_replacement else proportional(size, SIZE)
    own = design.draw(pi, np.column_stack([x, z]), rng) if design.uses_columns else design.draw(pi, rng)
    return {"y": y[own], "x": x[own], "z": z[own], "pi": pi[own]}, np.array([np.median(y), y.mean()])


def figures(table, design, method, options, rng):
    if method == "as simple":
        sample, method = sppb.Sample(table | {"pi": np.minimum(table["pi"], 1)}, pi="pi"), "linearised"
    else:
        sample = sppb.Sample(table, design=design, design_columns=["x", "z"] * design.uses_columns, pi="pi")
    keywords = {"method": method, "n_resamples": options.n_resamples, "rng": rng, "workers": 1}
    results = sppb.quantile(sample, "y", **keywords), sppb.indicator(sample, "y", "mean", **keywords)
    return [[one.mse, one.low, one.high] for one in results]


def point_estimates(table):
    order, weights = table["y"].argsort(), 1 / table["pi"]
    through = weights[order].cumsum() / weights.sum()
    ends = [through.searchsorted(0.5 + side) for side in (-1e-9, 1e-9)]
    return np.array([table["y"][order[ends]].mean(), np.average(table["y"], weights=weights)])


def row(design, population, equal, options):
    rng, errors, truths, found = np.random.default_rng(options.seed), [], [], []
    for k in range(options.truth):
        table, truth = draw(design, population, equal, rng)
        errors.append(point_estimates(table) - truth)
        if k < options.samples:
            truths.append(truth)
            found.append([figures(table, design, method, options, k) for method in METHODS])
    mse, low, high = np.moveaxis(np.array(found), -1, 0)
    truth = np.array(truths)[:, np.newaxis]
    ratios = np.sqrt(mse.mean(axis=0) / np.mean(np.square(errors), axis=0))
    covered = 100 * np.mean((low <= truth) & (truth <= high), axis=0)
    return {
        f"{name}: {method}": f"{ratios[m, k]:.2f}, {covered[m, k]:.1f}"
        for k, name in enumerate(("Median", "Mean"))
        for m, method in enumerate(METHODS)
    }


if __name__ == "__main__":
    parser = arguments(__doc__, 500)
    parser.set_defaults(n_resamples=300, truth=3000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", sppb.SppbWarning)
    for design in sppb_designs():
        rows = {
            f"{name}, {'equal' if equal else 'unequal'}": row(design, np.array(columns, float), equal, given)
            for name, columns in populations(given.data).items()
            for equal in ((False,) if design.with_replacement else (True, False))
            if wanted(given, design.name)
        }
        if rows:
            print_table(design.name, rows)
