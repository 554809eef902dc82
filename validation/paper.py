"""The paper's simulations, with its grid of 50 constants, 1,000 resamples and 50 at the second level.

    python validation/paper.py --output FOLDER [--rounds 10]
    python validation/paper.py --output FOLDER --design systematic-pps --population-seeds 1 2 3 4 5

Each round adds new samples of the same populations: for the double bootstrap 20 at n = 100 and 10 at n = 500, and for
`none` and `plugin` 200 in each of the first three rounds and 2 after. So a run can be resumed or made longer, and fewer
rounds print what it has so far.

Each pair of figures is ours, with its Monte Carlo error in brackets, and then the paper's.
"""

import argparse
import itertools
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import print_table

from sppb.studies.measures import Measure, Outcome, mean_of
from sppb.studies.outcome import outcomes_of
from sppb.studies.paper import COMPARED, DESIGNS, beside_published, paper_scenarios
from sppb.studies.running import run_study

DOUBLE_SAMPLES, FULL_ROUNDS = {100: 20, 500: 10}, 3
EACH_ROUND = {"truth_samples": 2000, "grid_points": 50, "n_inner": 50, "keywords": {}}
HEADINGS = dict(zip(COMPARED, ["Bias %", "RRMSE %", "Normal miss %", "Basic miss %"], strict=True))


class Row(NamedTuple):
    """A cell of the paper's tables, on one population."""

    population_seed: int
    key: int
    record: dict
    measures: dict[str, Measure]

    @property
    def name(self):
        return "{design}, {population}, n = {n}, N = {N}, p = {p}, {bandwidth}".format(**self.record)


def one_round(options, number, population_seed, design, n):
    only = {"design": [design], "n": [n]}
    sizes = {"samples": 200 if number <= FULL_ROUNDS else 2, "double_samples": DOUBLE_SAMPLES[n]}
    scenarios = paper_scenarios(number, population_seed, only=only, **sizes, **EACH_ROUND)
    file = options.output / f"population-{population_seed}-{design}-{n}-round-{number}.jsonl"
    return outcomes_of(run_study(scenarios, number, output=file, workers=options.workers, progress=False))


def pooled(rounds):
    """One scenario's outcomes as one."""
    figures = {what: np.concatenate([outcome.figures[what] for outcome in rounds]) for what in rounds[0].figures}
    return Outcome(rounds[0].scenario, figures, rounds[0].versions)


def population_of(outcome):
    population = outcome.scenario.population
    return population.name, len(population.values)


def simulate(options):
    parts = {part: [] for part in itertools.product(options.population_seeds, options.design, options.sample_size)}
    for number in range(1, options.rounds + 1):
        for part, rounds in parts.items():
            rounds.append(one_round(options, number, *part))
        print(f"Round {number} is done.", file=sys.stderr, flush=True)
    for (population_seed, _, _), rounds in parts.items():
        for outcome in map(pooled, grouped(itertools.chain(*rounds), population_of).values()):
            for cell in outcome.cells():
                yield Row(population_seed, outcome.scenario.key, *beside_published([cell.record()]), cell.measures())


def ours(rows, name):
    return mean_of([(row.key, row.measures[name]) for row in rows])


def published(rows, name):
    return np.mean([row.record[f"paper_{name}"] for row in rows])


def side_by_side(rows):
    columns = {"Cells": len(rows)}
    for name, heading in HEADINGS.items():
        theirs = published(rows, name)
        columns[heading] = "{:.1f} ({:.1f})".format(*ours(rows, name)) + ("" if np.isnan(theirs) else f", {theirs:.1f}")
    return columns


def over_populations(rows):
    """The RRMSE on each population, and how many of their standard deviations the paper's lies above their mean."""
    each = {seed: ours(part, "rrmse_pct") for seed, part in grouped(rows, lambda row: row.population_seed).items()}
    values, theirs = np.array([value for value, _ in each.values()]), published(rows, "rrmse_pct")
    return {f"Seed {seed}": "{:.1f} ({:.1f})".format(*pair) for seed, pair in each.items()} | {
        "Mean": f"{values.mean():.1f}",
        "SD": f"{values.std(ddof=1):.1f}",
        "The paper": f"{theirs:.1f}",
        "SDs above": f"{(theirs - values.mean()) / values.std(ddof=1):.1f}",
    }


def grouped(rows, name_of):
    found = {}
    for row in rows:
        found.setdefault(name_of(row), []).append(row)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--output", type=Path, required=True, help="a folder to save progress in, and resume from")
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--design", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--sample-size", type=int, nargs="+", choices=list(DOUBLE_SAMPLES), default=[100, 500])
    parser.add_argument("--population-seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--cells", action="store_true", help="also print every cell")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    every = list(simulate(options))
    rows = [row for row in every if not np.isnan(row.record["paper_rrmse_pct"])]
    parts = grouped(rows, lambda row: "{design}, {bandwidth}".format(**row.record))
    print_table("Means over the published cells", {name: side_by_side(part) for name, part in parts.items()})
    if len(options.population_seeds) > 1:
        parts |= grouped(rows, lambda row: "{design}, {bandwidth}, {population}, n = {n}".format(**row.record))
        parts |= grouped(rows, lambda row: row.name) if options.cells else {}
        print_table("RRMSE %", {name: over_populations(part) for name, part in parts.items()})
    if options.cells:
        print_table("Cell", {name: side_by_side(part) for name, part in grouped(every, lambda row: row.name).items()})


if __name__ == "__main__":
    main()
