"""What the scripts on `sppb.study` share: their flags, means over cells with Monte Carlo errors, and tables."""

import argparse
import re
from pathlib import Path

import numpy as np

import sppb
from sppb.studies.measures import Measure, mean_of
from sppb.studies.outcome import outcomes_of

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
PLAIN = "plain_two_tail_pct"
MISS, LENGTH = "percentile_two_tail_pct", "percentile_length"
COVERS = 7.5  # Woodruff's interval is said to cover in a cell where at most this percentage miss.


def arguments(description, samples, needs_data=True):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    if needs_data:
        parser.add_argument("data", type=Path, help="holds apipop.csv, swiss.csv and the folder surveys")
    parser.add_argument("--half", choices=["develop", "report"], default="report")
    parser.add_argument("--samples", type=int, default=samples)
    parser.add_argument("--only", nargs="+", default=[], help="keep the scenarios whose name has any of these words")
    parser.add_argument("--truth", type=int, default=4000, help="samples that give the true MSE")
    parser.add_argument("--bandwidth", default="auto")
    parser.add_argument("--n-resamples", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, default=1, help="of the samples; the populations stay the same")
    parser.add_argument("--output", type=Path, help="a folder to save progress in, and resume from")
    parser.add_argument("--cells", action="store_true", help="also print every cell")
    return parser


def wanted(options, name):
    return not options.only or any(word.lower() in name.lower() for word in options.only)


class Cell:
    """One figure of one scenario, with the measures of each method. Cells with one `key` share their samples."""

    def __init__(self, cells, tags):
        scenario = cells[0].scenario
        labels, p = scenario.target.headings[cells[0].heading]
        self.methods = {cell.method.label: cell.measures() for cell in cells}
        self.key, self.tags = scenario.key, tags | {"p": p, "replicates": scenario.plan.replicates}
        figure = scenario.target.name or f"p = {p:g}"
        self.labels = labels
        self.name = ", ".join([*map(str, tags.values()), *(f"{k} = {v}" for k, v in labels.items()), figure])
        self.name += f", {scenario.plan.replicates}" if scenario.plan.replicates else ""
        # A quantile inside a spike, such as CASEN's zeros, has next to no error to estimate.
        squares = cells[0].squares
        self.in_a_spike = np.mean(squares == 0) > 0.5

    def measure(self, method, name):
        return self.methods[method][name] if method in self.methods else None

    def ratio(self, method, other, name):
        above, below = self.measure(method, name), self.measure(other, name)
        if above is None or below is None or not below.value > 0:
            return None
        ratio = above.value / below.value
        return Measure(ratio, *((a - ratio * b) / below.value for a, b in zip(above[1:], below[1:], strict=True)))


def run(options, population, tags, baselines=("woodruff",), share=1.0, **described):
    """The cells of one study, which has some `share` of the samples."""
    file = None
    if options.output:
        options.output.mkdir(exist_ok=True)
        file = options.output / (re.sub(r"\W+", "-", " ".join(map(str, tags.values()))) + ".jsonl")
    study = sppb.study(
        population,
        bandwidth=list(dict.fromkeys([*baselines, options.bandwidth])),
        samples=round(share * options.samples),
        truth_samples=round(share * options.truth),
        n_resamples=options.n_resamples,
        interval="percentile",
        rng=options.seed,
        population_seed=0,
        workers=options.workers,
        output=file,
        **described,
    )
    grouped = {}
    for outcome in outcomes_of(study):
        for cell in outcome.cells():
            grouped.setdefault((outcome.scenario, cell.heading), []).append(cell)
    return [Cell(cells, tags) for cells in grouped.values()]


def mean(cells, measure_of, digits=1):
    """The mean of a measure over the cells that have it, with its Monte Carlo error in brackets."""
    measures = [(cell.key, measure_of(cell)) for cell in cells]
    known = [(key, measure) for key, measure in measures if measure is not None and np.isfinite(measure.value)]
    return "{0:.{2}f} ({1:.{2}f})".format(*mean_of(known), digits) if known else ""


def groups(cells, tag, form="{}"):
    found = {}
    for cell in cells:
        found.setdefault(form.format(cell.tags[tag]), []).append(cell)
    return found


def comparison(cells, method):
    """A row of a table: the method against Woodruff's."""
    spread = [cell for cell in cells if not cell.in_a_spike]
    covered = [cell for cell in spread if (miss := cell.measure("woodruff", MISS)) and miss.value <= COVERS]

    def of(name, whose=method):
        return lambda cell: cell.measure(whose, name)

    def steadiness(cell):
        return cell.ratio(method, "woodruff", "rrmse_pct")

    return {
        "Cells": len(cells),
        "RRMSE over Woodruff's": mean(spread, steadiness, 2),
        "Worst cell": mean(worst(spread, method, 1), steadiness, 2),
        "Bias %": mean(spread, lambda cell: cell.measure(method, "bias_pct")),
        "Worst bias %": mean(extreme(spread, method, "bias_pct", 1), of("bias_pct"), 0),
        "Miss %": mean(cells, of(MISS)),
        "Below": mean(cells, of("percentile_lower_pct")),
        "Above": mean(cells, of("percentile_upper_pct")),
        "Cells over 8%": sum(cell.measure(method, MISS).value > 8 for cell in cells),
        "Worst miss %": mean(extreme(cells, method, MISS, 1), of(MISS)),
        "Woodruff's miss %": mean(cells, of(MISS, "woodruff")),
        "Woodruff's over 8%": sum(cell.measure("woodruff", MISS).value > 8 for cell in cells),
        "± 1.96 SE miss %": mean(cells, of(PLAIN)),
        "With Woodruff's SE": mean(cells, of(PLAIN, "woodruff")),
        "Length over Woodruff's": mean(covered, lambda cell: cell.ratio(method, "woodruff", LENGTH), 2),
        "Warned %": mean(cells, lambda cell: cell.measure(method, "warned_pct")),
    }


def extreme(cells, method, name, count):
    """The cells in which a measure is furthest from 0."""
    return sorted(cells, key=lambda cell: -np.nan_to_num(abs(cell.measure(method, name).value)))[:count]


def worst(cells, method, count):
    ratios = {cell: cell.ratio(method, "woodruff", "rrmse_pct") for cell in cells if not cell.in_a_spike}
    return sorted(filter(ratios.get, ratios), key=lambda cell: -ratios[cell].value)[:count]


def print_table(heading, rows):
    """`rows` maps each row's name to its columns."""
    if not rows:
        raise SystemExit("No scenario is left. Check --only and --half.")
    names = list(next(iter(rows.values())))
    print(f"| {heading} | {' | '.join(names)} |\n" + "|---" * (len(names) + 1) + "|")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(map(str, row.values()))} |")
    print(flush=True)
