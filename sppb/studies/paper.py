"""The paper's scenarios, and its results beside ours.

published.csv holds the figures of the tables in McNealis and Léger, "Smoothed pseudo-population bootstrap methods with
applications to finite population quantiles".
"""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from sppb.options import check_levels, seeded, whole_number
from sppb.results.writing.display import Records
from sppb.samples.design.variables import as_list
from sppb.selectors import DoubleBootstrap
from sppb.studies.journal import saved_populations
from sppb.studies.models import MODELS
from sppb.studies.outcome import Study
from sppb.studies.plans import SamplingPlan
from sppb.studies.populations import load_population
from sppb.studies.running import check_truth_samples, common_keywords, run_study, seeds
from sppb.studies.scenarios import Method, Scenario
from sppb.studies.targets import Target
from sppb.support import limits
from sppb.support.errors import InputError

DESIGNS = ("srswor", "poisson", "systematic-pps")
SIZES = ((100, 1428), (100, 333), (500, 7142), (500, 1666))
METHODS = ("none", "double-bootstrap", "plugin")
CELL = ("design", "population", "n", "N", "p", "bandwidth")
COMPARED = ("bias_pct", "rrmse_pct", "normal_two_tail_pct", "basic_two_tail_pct")

# The paper says only that its grids cover the optimal constants. These end at about twice them.
LARGEST_CONSTANT = {"sym": 28.0, "asym": 20.0, "normal": 2.0, "lognormal": 4.0}


def paper_scenarios(
    seed: int,
    population_seed: int,
    *,
    samples: int,
    double_samples: int,
    truth_samples: int,
    grid_points: int,
    n_inner: int,
    keywords: dict[str, Any],
    only: dict[str, Collection[Any]],
    saved: Collection[str] = (),
) -> list[Scenario]:
    """Every scenario, including the one that the paper left out.

    `only` keeps those with some values of CELL. `saved` has the digests of the populations in a saved study.
    """

    def wanted(**cell: Any) -> bool:
        return all(not only.get(key) or value in only[key] for key, value in cell.items())

    limits.check(grid_points, limits.GRID, "grid points", "Lower `grid_points=`.")
    scenarios, levels = [], check_levels(list(only.get("p") or (0.5, 0.75)))
    for design in DESIGNS:
        for model in MODELS if design == "srswor" else MODELS[:2]:
            search = DoubleBootstrap(np.linspace(0, LARGEST_CONSTANT[model], grid_points + 1)[1:], n_inner)
            methods = [
                Method(name, search, "gaussian", double_samples)
                if name == search.name
                else Method(name, name, "gaussian", samples)
                for name in (METHODS if design == "srswor" else METHODS[:2])
                if wanted(bandwidth=name)
            ]
            for n, units in SIZES:
                if methods and wanted(design=design, population=model, n=n, N=units):
                    target = Target(load_population(model, units=units, seed=population_seed, saved=saved), levels)
                    scenarios.append(
                        Scenario(target, SamplingPlan(design, n), methods, truth_samples, seeded(seed)[1], keywords)
                    )
    if not scenarios:
        raise InputError("The paper has no such scenario. Leave out some of the options that narrow `paper=`.")
    return scenarios


def paper_study(
    *,
    population: Collection[str] = (),
    design: Collection[str] = (),
    sample_size: Collection[int] = (),
    population_size: int | None = None,
    p: Collection[float] = (),
    bandwidth: Collection[str] = (),
    samples: int = 2000,
    double_samples: int | None = None,
    truth_samples: int | None = None,
    grid_points: int = 50,
    n_inner: int = 50,
    population_seed: int | None = None,
    exact: bool = False,
    curve: bool = False,
    output: Any = None,
    scheduler: str | None = None,
    **options: Any,
) -> Study:
    """Run the paper's scenarios. The first six arguments narrow them. Those not listed are as in `sppb.study`.

    Args:
        double_samples: How many samples the double bootstrap is tried on. Left out, as many as the other methods.
        grid_points: The length of the double bootstrap's grid.
    """
    seed, generated = seeds(options.get("rng"), population_seed, output)
    samples, units = whole_number("samples", samples, 1), as_list(population_size)
    scenarios = paper_scenarios(
        seed,
        generated,
        samples=samples,
        double_samples=whole_number("double_samples", samples if double_samples is None else double_samples, 1),
        truth_samples=check_truth_samples(truth_samples, samples),
        grid_points=whole_number("grid_points", grid_points, 1),
        n_inner=n_inner,
        keywords=common_keywords(options, exact=exact),
        only=dict(zip(CELL, (design, population, sample_size, units, p, bandwidth), strict=True)),
        saved=saved_populations(output),
    )
    workers, progress = options.get("workers"), options.get("progress")
    return run_study(
        scenarios, seed, curve=curve, output=output, workers=workers, scheduler=scheduler, progress=progress
    )


def beside_published(records: Records) -> Records:
    """The rows with the paper's figures added as `paper_…`, or NaN where it has none."""
    with (Path(__file__).parent / "published.csv").open() as file:
        published = {tuple(row[key] for key in CELL): row for row in csv.DictReader(file)}
    names = [name for name in next(iter(published.values())) if name not in CELL]
    rows = [published.get(tuple(str(record[key]) for key in CELL), {}) for record in records]
    return [
        record | {f"paper_{name}": float(row.get(name, "nan")) for name in names}
        for record, row in zip(records, rows, strict=True)
    ]


def averages(records: Records) -> Records:
    """Ours and the paper's figures for each design and method, averaged over the cells that it published."""
    groups: dict[tuple[str, str], Records] = {}
    for record in records:
        if not np.isnan(record["paper_rrmse_pct"]):
            groups.setdefault((record["design"], record["bandwidth"]), []).append(record)
    return [
        {"design": design, "bandwidth": method, "cells": len(cells), "samples": cells[0]["samples"]}
        | {key: float(np.mean([cell[key] for cell in cells])) for name in COMPARED for key in (name, f"paper_{name}")}
        for (design, method), cells in groups.items()
    ]
