"""The double bootstrap's RRMSE under systematic PPS over the paper's 2,000 samples, at a fraction of the cost.

    python validation/rare_samples.py --output FOLDER [--population-seeds 1 2 3 4 5] [--population asym] [-n 100]

A few samples hold a unit of huge weight, and rule the RRMSE. So all 2,000 are ranked by the error of a cheap fixed
bandwidth, and the double bootstrap, at the paper's settings, runs on a stratified sample of them. The brackets have the
error from that subsampling. "On 20" is the mean RRMSE that a run of 20 samples would report.
"""

import argparse
import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from common import print_table

from sppb.studies.outcome import outcomes_of
from sppb.studies.paper import LARGEST_CONSTANT, beside_published, paper_scenarios
from sppb.studies.running import run_study
from sppb.studies.scenarios import Method, Task, perform

# The strata's bounds among the ranks, the worst sample first, and how many are taken of each.
BOUNDS, TAKEN = [0, 8, 40, 250, 2000], [8, 5, 5, 6]
SHARES = np.diff(BOUNDS) / BOUNDS[-1]
SETTINGS = {"samples": 1, "double_samples": 1, "truth_samples": 20_000, "grid_points": 50, "n_inner": 50}


def screened(scenario, file, workers):
    """The true MSE at each level, and the samples chosen from each stratum."""
    h = LARGEST_CONSTANT[scenario.population.name] / 4 * scenario.sampler.n**-0.2
    cheap = replace(scenario, methods=[Method("fixed", h, "gaussian", BOUNDS[-1])], keywords={"n_resamples": 200})
    (outcome,) = outcomes_of(run_study([cheap], 1, output=file, workers=workers, progress=False))
    true = np.mean(outcome.figures["truth"] ** 2, axis=0)
    order = np.argsort(-np.sum((outcome.figures[0][:, :, 0] / true - 1) ** 2, axis=1))
    rng, strata = np.random.default_rng(scenario.key), np.split(order, BOUNDS[1:-1])
    return true, [rng.choice(stratum, n, replace=False).tolist() for stratum, n in zip(strata, TAKEN, strict=True)]


def double_bootstrap(scenario, indices, file, workers):
    """The MSE at each level of some samples. The file holds those that are done."""
    done = {int(index): mses for index, mses in json.loads(file.read_text()).items()} if file.exists() else {}
    tasks = [Task(0, 0, index, index + 1) for index in indices if index not in done]
    with ThreadPoolExecutor(workers) as pool:
        for task, figures in zip(tasks, pool.map(partial(perform, scenario), tasks), strict=True):
            done[task.first] = figures[0, :, 0].tolist()
            (draft := file.with_suffix(".draft")).write_text(json.dumps(done))
            draft.replace(file)
    return done


def rrmse(squares):
    """From the squared relative errors in each stratum: the RRMSE, its error, and its mean over runs of 20."""
    value = np.sqrt(SHARES @ [part.mean() for part in squares])
    left_out = 1 - np.divide(TAKEN, np.diff(BOUNDS))
    variance = (SHARES**2 * left_out / TAKEN) @ [part.var(ddof=1) for part in squares]
    runs = np.random.default_rng(1).choice(np.concatenate(squares), (10_000, 20), p=np.repeat(SHARES / TAKEN, TAKEN))
    return 100 * np.array([value, np.sqrt(variance) / (2 * value), np.sqrt(runs.mean(axis=1)).mean()])


def cells(options, seed):
    """For one population: each cell's name, the paper's RRMSE, and ours."""
    only = {"design": ["systematic-pps"], "bandwidth": ["double-bootstrap"]}
    only |= {"population": options.population, "n": options.sample_size}
    for scenario in paper_scenarios(1, seed, keywords={}, only=only, **SETTINGS):
        cell = {key: values[0] for key, values in only.items()} | {"population": scenario.population.name}
        cell |= {"n": scenario.sampler.n, "N": len(scenario.population.values)}
        records = beside_published([cell | {"p": p} for p in scenario.target.levels.tolist()])
        if np.isnan(records[0]["paper_rrmse_pct"]):
            continue
        stem = options.output / "{population}-{n}-{N}-seed-{}".format(seed, **cell)
        true, strata = screened(scenario, stem.with_suffix(".jsonl"), options.workers)
        mses = double_bootstrap(scenario, itertools.chain(*strata), stem.with_suffix(".json"), options.workers)
        squares = [(np.array([mses[index] for index in stratum]) / true - 1) ** 2 for stratum in strata]
        for k, record in enumerate(records):
            name = "{population}, n = {n}, N = {N}, p = {p}".format(**record)
            yield name, record["paper_rrmse_pct"], rrmse([part[:, k] for part in squares])


def row(seeds, paper, ours):
    values, errors, on_20 = ours.T
    each = {f"Seed {seed}": f"{x:.1f} ({error:.1f})" for seed, x, error in zip(seeds, values, errors, strict=True)}
    spread = f"{values.std(ddof=1):.1f}" if len(values) > 1 else ""
    return each | {
        "Mean": f"{values.mean():.1f}",
        "SD": spread,
        "On 20": f"{on_20.mean():.1f}",
        "The paper": f"{paper:.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--output", type=Path, required=True, help="a folder to save progress in, and resume from")
    parser.add_argument("--population-seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--population", nargs="+", choices=["sym", "asym"], default=["sym", "asym"])
    parser.add_argument("--sample-size", "-n", type=int, nargs="+", choices=[100, 500], default=[100, 500])
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    seeds = options.population_seeds
    found = [list(cells(options, seed)) for seed in seeds]
    names, published, _ = zip(*found[0], strict=True)
    ours = np.array([[figures for _, _, figures in population] for population in found])
    rows = {name: row(seeds, published[k], ours[:, k]) for k, name in enumerate(names)}
    # The mean of the cells' errors bounds the error of their mean.
    print_table("RRMSE %", rows | {"**Mean**": row(seeds, np.mean(published), ours.mean(axis=1))})


if __name__ == "__main__":
    main()
