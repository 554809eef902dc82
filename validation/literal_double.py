"""The double bootstrap beside the literal algorithm of tests/literal.py, on the same samples by systematic PPS.

    python validation/literal_double.py --output FOLDER [--samples 40]

The samples are of 100 from the paper's skewed populations, where our RRMSE is furthest from the published one. At the
paper's settings the literal algorithm takes minutes for one sample, so both sides get a shorter grid and fewer
resamples. Differences are paired, and Monte Carlo errors are in brackets.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from common import print_table

import sppb
from sppb.studies.measures import accuracy, average, mean_of
from sppb.studies.outcome import outcomes_of
from sppb.studies.paper import LARGEST_CONSTANT

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import literal

LEVELS = [0.5, 0.75]


def literal_selector(options, grid):
    """Chooses the constant as the paper does, with nothing of sppb. Both levels are literal."""

    def select(values, pi, p, rng):
        strata = np.zeros(len(values), int)
        settings = (grid, p, options.n_resamples, options.n_inner, rng)
        squares, mses = literal.double_bootstrap(values, pi, strata, "systematic-pps", *settings)
        constant = grid[np.argmin(((mses - squares.mean(axis=0)) ** 2).mean(axis=0))]
        h, statistic = constant * len(values) ** -0.2, lambda y, weights: literal.quantile(y, weights, p)
        errors = literal.algorithm_1(values, pi, strata, "systematic-pps", h, statistic, options.n_resamples, rng)
        return np.mean(errors**2), constant

    return select


def literal_figures(scenario, select, samples, file):
    """The MSE and the constant at each level of each sample. The file holds those that are done."""
    found = np.load(file).tolist() if file.exists() else []
    for index in range(len(found), samples):
        drawn, rng = scenario.draw(0, index), np.random.default_rng([scenario.key, index])
        found.append([select(scenario.population.values[drawn.rows], drawn.pi, p, rng) for p in LEVELS])
        np.save(draft := file.with_suffix(".draft.npy"), found)
        draft.replace(file)
    return np.array(found[:samples])


def measures(mses, constants, squares):
    return accuracy(mses, squares) | {"constant": average(constants, np.isfinite(constants))}


def pairs(options, units):
    """For each level: its name, the key of its samples, our measures and the literal algorithm's."""
    grid = np.linspace(0, LARGEST_CONSTANT["asym"], options.grid_points + 1)[1:]
    name = f"{units}-grid-{options.grid_points}-resamples-{options.n_resamples}-inner-{options.n_inner}"
    study = sppb.study(
        "asym",
        design="systematic-pps",
        population_size=units,
        p=LEVELS,
        bandwidth=sppb.DoubleBootstrap(grid, options.n_inner),
        samples=options.samples,
        truth_samples=20_000,
        n_resamples=options.n_resamples,
        rng=1,
        workers=1,
        output=options.output / f"{name}-samples-{options.samples}.jsonl",
    )
    (outcome,) = outcomes_of(study)
    select, file = literal_selector(options, grid), options.output / f"{name}.npy"
    theirs = literal_figures(outcome.scenario, select, options.samples, file)
    for k, cell in enumerate(outcome.cells()):
        ours = measures(cell.figures["mse"], cell.figures["constant"], cell.squares)
        yield f"N = {units:,}, p = {LEVELS[k]}", outcome.scenario.key, ours, measures(*theirs[:, k].T, cell.squares)


def row(cells):
    columns = {}
    for name, heading in {"bias_pct": "Bias %", "rrmse_pct": "RRMSE %", "constant": "Mean constant"}.items():
        ours, theirs = (mean_of([(cell[1], cell[side][name]) for cell in cells])[0] for side in (2, 3))
        gap, error = mean_of([(key, own[name].minus(other[name])) for _, key, own, other in cells])
        columns |= {f"{heading}: ours, literal": f"{ours:.1f}, {theirs:.1f}"}
        columns |= {f"{heading}: difference": f"{gap:.1f} ({error:.1f})"}
    return columns


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--output", type=Path, required=True, help="a folder to save progress in, and resume from")
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--grid-points", type=int, default=8)
    parser.add_argument("--n-resamples", type=int, default=100)
    parser.add_argument("--n-inner", type=int, default=25)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    cells = [cell for units in (333, 1428) for cell in pairs(options, units)]
    print_table("", {cell[0]: row([cell]) for cell in cells} | {"**All**": row(cells)})


if __name__ == "__main__":
    main()
