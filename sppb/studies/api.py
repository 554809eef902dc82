"""`sppb.study`: from what the user asks for to scenarios."""

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb.contracts import Design, Kernel, Selector
from sppb.options import check_levels, check_options, resolve_selector, seeded, whole_number
from sppb.registry import portable
from sppb.samples.variables import as_list
from sppb.studies.journal import saved_settings
from sppb.studies.outcome import Study
from sppb.studies.populations import load_population
from sppb.studies.running import run_study
from sppb.studies.scenarios import Method, Scenario
from sppb.studies.woodruff import WOODRUFF
from sppb.support.errors import InputError
from sppb.support.progress import Report

DEFAULT_METHODS = (WOODRUFF, "none", "plugin", "auto")


def study_seed(rng: Any, output: Any) -> int:
    """One whole number that repeats the study. Without a seed, a saved study goes on with its own."""
    if rng is None and (saved := saved_settings(output)):
        rng = saved.get("seed")
    seed, streams = seeded(rng)
    return streams.entropy[0] if seed is None else seed


def check_truth_samples(given: Any, samples: int) -> int:
    """By default enough that the true MSE adds little to the Monte Carlo error, and at least the paper's 3,000."""
    return min(max(10 * samples, 3000), 20_000) if given is None else whole_number("truth_samples", given, 2)


def shared_keywords(**keywords: Any) -> dict[str, Any]:
    """The options of `quantile` that apply to every method, checked, as plain values that can be saved."""
    check_options(**keywords)
    return {key: np.array(value).item() for key, value in keywords.items() if value is not None}


def _methods(bandwidths: list[Any], kernels: list[Any], samples: int) -> list[Method]:
    methods = []
    for bandwidth in bandwidths:
        if isinstance(bandwidth, str) and bandwidth == WOODRUFF:
            methods.append(Method(WOODRUFF, WOODRUFF, None, samples))
            continue
        label = resolve_selector(bandwidth).name
        held = float(bandwidth) if isinstance(bandwidth, numbers.Real) else portable(Selector, bandwidth)
        methods += [Method(label, held, portable(Kernel, kernel), samples) for kernel in kernels]
    return methods


def study(
    population: Any,
    *,
    design: str | Design | Sequence[str | Design] = "srswor",
    sample_size: int | Sequence[int] = 100,
    population_size: int | None = None,
    p: Any = 0.5,
    bandwidth: Any = DEFAULT_METHODS,
    kernel: str | Kernel | Sequence[str | Kernel] = "gaussian",
    samples: int = 500,
    truth_samples: int | None = None,
    column: str | None = None,
    size: str | None = None,
    strata: str | int | None = None,
    reading: Mapping[str, Any] | None = None,
    n_resamples: int = 1000,
    confidence_level: float = 0.95,
    transform: bool | None = None,
    preserve_variance: bool | None = None,
    small_sample: bool | None = None,
    curve: bool = False,
    rng: Any = None,
    population_seed: int | None = None,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: bool | Report | None = None,
) -> Study:
    """Draw many samples from a population, and measure how well each method estimates the error of a quantile.

        print(sppb.study("asym", sample_size=100, population_size=1428, bandwidth=["woodruff", "auto"], rng=1))

    Lists of populations, designs, sample sizes, levels, selectors and kernels are crossed. All methods see the same
    samples. Options not listed here are those of `quantile`.

    Args:
        population: "sym", "asym", "normal" or "lognormal" (the paper's models), a file, or a table.
        population_size: How many units to generate, or to keep at random from a table.
        bandwidth: Selectors as in `quantile`, and "woodruff" for the baseline.
        samples: How many samples each method is tried on.
        truth_samples: How many other samples give the true MSE.
        column: The study column of a file or table.
        size: The column that unequal-probability designs are proportional to.
        strata: A column, or a number of equal strata cut by size. Allocation is proportional.
        reading: Options of `sppb.read` for a file, such as `{"sheet": "2024"}`.
        curve: Also measure fixed bandwidths, for the instability curve that `Study.plot` draws.
        population_seed: Seeds a generated population. Left out, it follows `rng`.
        output: A file to save progress in. Running the same study again resumes from it.
        executor: A Dask client or any `concurrent.futures` executor to run on, in place of threads.
        scheduler: The address of a Dask scheduler.
    """
    seed, levels, samples = study_seed(rng, output), check_levels(p), whole_number("samples", samples, 1)
    truth = check_truth_samples(truth_samples, samples)
    generated = seed if population_seed is None else whole_number("population_seed", population_seed, 0)
    keywords = shared_keywords(
        n_resamples=n_resamples,
        confidence_level=confidence_level,
        transform=transform,
        preserve_variance=preserve_variance,
        small_sample=small_sample,
    )
    methods = _methods(as_list(bandwidth), as_list(kernel), samples)
    populations = [
        load_population(
            source, units=population_size, column=column, size=size, strata=strata, seed=generated, **(reading or {})
        )
        for source in (population if isinstance(population, list | tuple) else [population])
    ]
    streams = seeded(seed)[1]
    scenarios = [
        Scenario(
            units, portable(Design, one), whole_number("sample_size", n, 2), levels, methods, truth, streams, keywords
        )
        for one in as_list(design)
        for units in populations
        for n in as_list(sample_size)
    ]
    if not scenarios or not methods:
        raise InputError("A study needs at least one population, design, sample size, bandwidth and kernel.")
    return run_study(
        scenarios,
        seed,
        curve=curve,
        output=output,
        workers=workers,
        executor=executor,
        scheduler=scheduler,
        progress=progress,
    )
