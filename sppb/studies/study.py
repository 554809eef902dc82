"""`sppb.study`: from what the user asks for to scenarios."""

import itertools
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from sppb.contracts import Design, Indicator, Kernel, Selector
from sppb.indicators.built_in import BuiltIn
from sppb.indicators.choosing import indicator_named
from sppb.kernels import sppb_kernels
from sppb.options import (
    INTERVALS,
    CommonOptions,
    Levels,
    PovertyOptions,
    RunOptions,
    check_levels,
    resolve_bandwidth,
    seeded,
    whole_number,
)
from sppb.registry import names, portable, resolve
from sppb.samples.building import check_design_columns
from sppb.samples.calibration.already_met import margin_kinds
from sppb.samples.design.variables import as_list
from sppb.samples.labels import label_text
from sppb.studies.journal import saved_populations, saved_scenarios
from sppb.studies.outcome import Study
from sppb.studies.outputs import check_table_file, files_among, is_for_table
from sppb.studies.plans import SamplingPlan
from sppb.studies.populations import Population, load_population
from sppb.studies.running import check_truth_samples, common_keywords, run_study, seeds
from sppb.studies.scenarios import WOODRUFF, Method, Scenario
from sppb.studies.targets import targets
from sppb.support.arguments import ArgumentError, checked, require_names
from sppb.support.declarations import among, with_defaults
from sppb.support.errors import InputError, PluginError, listing, unknown_name
from sppb.testing import fault_of
from sppb.variance.settings import BOOTSTRAP, LINEARISED

DEFAULT_METHODS = (WOODRUFF, "none", "plugin", "auto")
DEFAULT_SIZE = 100


class StudyOptions(PovertyOptions, CommonOptions, RunOptions, total=False):
    """The options that a study shares with the estimating functions."""


def _methods(bandwidths: list[Any], asked: list[Any], kernels: list[Any], samples: int) -> list[Method]:
    """Each bandwidth with each kernel. Only "auto" has a form under several of the methods `asked`."""
    methods = []
    for bandwidth in bandwidths:
        if isinstance(bandwidth, str) and bandwidth == WOODRUFF:
            methods.append(Method(WOODRUFF, WOODRUFF, None, samples))
            continue
        named = resolve_bandwidth(bandwidth)
        held: Any = named.name if named.method == WOODRUFF else portable(Selector, bandwidth)
        held = float(bandwidth) if isinstance(bandwidth, numbers.Real) else held
        for name in dict.fromkeys(asked if asked and named.method == LINEARISED else [named.method]):
            other = None if name == named.method else name
            methods += [Method(named.name, held, portable(Kernel, one), samples, other) for one in kernels]
    return methods


def _asked_methods(method: Any, prefers_bootstrap: bool, output: Any) -> list[str]:
    """A ranking bootstraps, since the linearised method gives all kernels one result. A saved one keeps its method."""
    for name in (asked := as_list(method)):
        if name not in (LINEARISED, BOOTSTRAP):
            raise InputError(unknown_name("method", name, (LINEARISED, BOOTSTRAP)))
    saved = saved_scenarios(output)
    return asked or [BOOTSTRAP] * (prefers_bootstrap and (not saved or "method" in saved[0]))


def _kernels_to_rank(kernel: Any, output: Any) -> tuple[list[Any], tuple[str, ...]]:
    """The kernels that keep their contract, or that a saved ranking has, and a note on each of the others."""
    trusted = [name for scenario in saved_scenarios(output) for name in scenario.get("kernel") or []]
    kept, notes = [], []
    for one in names(Kernel) if kernel == "gaussian" else as_list(kernel):
        plugin = resolve(Kernel, one)
        if fault := None if plugin in sppb_kernels() or plugin.name in trusted else fault_of(plugin):
            notes.append(f"A kernel is left out of the ranking: {fault}")
        else:
            kept.append(one)
    if notes and not kept:
        raise PluginError(notes[0])
    return kept, tuple(notes)


def _portable_indicator(name: Any) -> str | Indicator:
    indicator = indicator_named(name)
    if not isinstance(indicator, BuiltIn):
        return portable(Indicator, indicator)
    if indicator.compares_groups:
        raise InputError(f"A study has no two groups for {indicator.name!r}. Study each group's median, with `by=`.")
    return indicator.name


def _intervals(interval: Any) -> tuple[str, ...]:
    for kind in (kinds := as_list(interval) or list(INTERVALS)):
        if kind not in INTERVALS:
            raise InputError(unknown_name("interval", kind, INTERVALS))
    return tuple(kind for kind in INTERVALS if kind in kinds)


def _allocation(allocation: Any) -> Any:
    """A rule's name, or sample sizes as plain values that can be saved."""
    if isinstance(allocation, str):
        return allocation.lower()
    if hasattr(allocation, "items"):
        return {label_text(label): whole_number("allocation", n, 1) for label, n in allocation.items()}
    return [whole_number("allocation", n, 1) for n in as_list(allocation)]


def _calibration_notes(population: Population) -> tuple[str, ...]:
    kinds = {name: "counts" if column.dtype.kind == "i" else "total" for name, column in population.margins.items()}
    margins = [f"the {kind} of {name}" for name, kind in kinds.items()]
    return (f"Samples are calibrated to {listing(margins)}.",) if margins else ()


@checked
def study(
    population: Any,
    *,
    design: str | Design | Sequence[str | Design] = "srswor",
    design_columns: str | Sequence[str] | None = None,
    sample_size: int | Sequence[int] = DEFAULT_SIZE,
    population_size: int | None = None,
    p: Levels = 0.5,
    method: str | Sequence[str] | None = None,
    bandwidth: str | float | Selector | Sequence[str | float | Selector] = DEFAULT_METHODS,
    kernel: str | Kernel | Sequence[str | Kernel] = "gaussian",
    samples: int = 500,
    truth_samples: int | None = None,
    column: str | None = None,
    size: str | None = None,
    strata: str | int | Sequence[float] | None = None,
    allocation: str | Mapping[Any, int] | Sequence[int] = "proportional",
    take_all: str | int | Sequence[str | int] | None = None,
    clusters: str | int | None = None,
    icc: float | Sequence[float] | None = None,
    cluster_sizes: str | Sequence[str] | None = None,
    second_stage_size: int | Sequence[int | None] | None = None,
    replace: bool = False,
    weights: str | None = None,
    calibrate_to: str | Sequence[str] | Mapping[str, str | None] | None = None,
    calibration: str | None = None,
    replicates: str | Sequence[str | None] | None = None,
    by: str | Sequence[str] | None = None,
    minus: str | None = None,
    indicator: str | Indicator | Sequence[str | Indicator] | None = None,
    interval: str | Sequence[str] | None = None,
    exact: bool = False,
    target: str = "mse",
    reading: Mapping[str, Any] | None = None,
    curve: bool = False,
    rank_kernels: bool = False,
    population_seed: int | None = None,
    output: str | os.PathLike[str] | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Draw many samples from a population, and measure how well each method estimates the error of a quantile.

        print(sppb.study("asym", sample_size=100, population_size=1428, bandwidth=["woodruff", "auto"], rng=1))
        sppb.study(people, column="income", clusters="village", sample_size=60)

    Lists of populations, designs, sample sizes, levels, indicators, selectors, kernels and the like are crossed. All
    methods see the same samples.

    Args:
        population: "sym", "asym", "normal" or "lognormal" (the paper's models), a file, or a table.
        design: The design of the first stage, by its name.
        design_columns: The columns that a design draws by, if it uses any. A model has the one column "size".
        sample_size: How many units to draw: clusters, if there are any.
        population_size: How many units to generate, or to keep at random from a table.
        p: The levels of the quantiles.
        method: "linearised", "bootstrap" or both, for the bandwidth "auto". Left out, a ranking of kernels uses the
            bootstrap, and any other study the linearised method.
        bandwidth: Selectors or numbers, and "woodruff" for the baseline.
        kernel: The distribution of the noise.
        samples: How many samples each method is tried on.
        truth_samples: How many other samples give the true MSE or variance.
        column: The study column of a file or table.
        size: The column that unequal-probability designs are proportional to. Left out, clusters are drawn in
            proportion to their number of rows, or to their total of `weights`.
        strata: A column, a number of equal strata cut by size, or the bounds between strata of size.
        allocation: "proportional", "neyman", "equal", or each stratum's sample size, in a mapping or a list.
        take_all: The strata that are taken whole. Those cut by size are numbered from 1.
        clusters: A column, or a number of clusters to simulate.
        icc: The intra-cluster correlation of simulated clusters, on the values' normal scores. Left out, it is 0.
        cluster_sizes: Whether simulated clusters are "even" or "uneven".
        second_stage_size: How many rows to draw in each cluster, by simple random sampling. Left out, all of them.
        replace: Draw the first stage with replacement, with the probabilities of the design.
        weights: A column that says how many people each row stands for, where the population is itself a survey.
        calibrate_to: The columns on whose population totals each sample is calibrated. Text, and up to 20 whole
            numbers, are categories. A mapping says it outright: `{"region": "counts", "rooms": "total"}`.
        calibration: "linear" or "raking".
        replicates: Hide the design behind replicate weights: "fay", "jk1", "jkn", "sdr" or "bootstrap".
        by: Columns whose labels form domains.
        minus: A second column. The figure of `column` less the figure of this one is studied.
        indicator: The name of an indicator to study in place of quantiles.
        interval: The kinds of interval to measure. Left out, all three, for which some methods run three times.
        exact: Use none of the engine's approximations.
        target: "mse" for Algorithm 1, or "variance" for Algorithm 2. Every method is judged against the true one.
        reading: Options of `sppb.read` for a file, such as `{"sheet": "2024"}`.
        curve: Also measure fixed bandwidths, for the instability curve that `Study.plot` draws.
        rank_kernels: Rank all registered kernels, or those that are listed, and look for each one's best fixed
            bandwidth too. One that breaks its contract is left out. In Python, `Study.kernel_ranking` has the result.
        population_seed: Seeds a generated population. Left out, it is the study's seed.
        output: A file to save progress in, such as study.jsonl. Running the same study again resumes from it. A name
            that ends in .tex, .csv, .md, .html, .xlsx, .json or .txt gets the table instead.
        executor: A Dask client or any `concurrent.futures` executor to run on, in place of threads.
        scheduler: The address of a Dask scheduler.
    """
    require_names("replicates", [one for one in as_list(replicates) if one is not None])
    require_names("calibrate_to", list(calibrate_to) if isinstance(calibrate_to, Mapping) else calibrate_to)
    if not isinstance(reading, Mapping | None):
        raise ArgumentError(f"`reading=` takes a mapping of options, not {reading!r}.")
    sources = population if isinstance(population, list | tuple) else [population]
    table_file, output = (output, None) if is_for_table(output) else (None, output)
    if table_file is not None:
        check_table_file(table_file, files_among(sources))
    seed, generated = seeds(options.get("rng"), population_seed, output)
    levels, samples = check_levels(p), whole_number("samples", samples, 1)
    truth, keywords = check_truth_samples(truth_samples, samples), common_keywords(options, exact=exact, target=target)
    kernels, left_out = _kernels_to_rank(kernel, output) if rank_kernels else (as_list(kernel), ())
    asked = _asked_methods(method, bool(rank_kernels) and not any(as_list(replicates)), output)
    methods = _methods(as_list(bandwidth), asked, kernels, samples)
    if rank_kernels and all(one.is_baseline for one in methods):
        raise InputError("Woodruff's method has no kernel to rank. Choose another `bandwidth=`.")
    indicators, intervals = list(map(_portable_indicator, as_list(indicator))), _intervals(interval)
    if np.size(with_defaults(PovertyOptions, options)["median_share"]) > 1:
        raise InputError("A study takes one `median_share=`. Run one for each.")
    poverty = {
        name: np.array(value).item() for name, value in among(PovertyOptions, options).items() if value is not None
    }
    if indicators and levels.tolist() != [0.5]:
        raise InputError("A study is of quantiles or of indicators. Leave out `p=` or `indicator=`.")
    if poverty and not indicators:
        raise InputError(f"`{next(iter(poverty))}=` belongs to an indicator of poverty. Name one with `indicator=`.")

    roles: dict[str, Any] = {"column": column, "size": size, "strata": strata, "clusters": clusters, "weights": weights}
    roles |= {
        "minus": minus,
        "by": as_list(by),
        "calibrate_to": margin_kinds(calibrate_to, "calibrate_to"),
        "saved": saved_populations(output),
    }
    roles |= {"design_columns": as_list(design_columns), "reading": reading}
    populations = [
        load_population(source, units=population_size, icc=alike, cluster_sizes=kind, seed=generated, **roles)
        for source in sources
        for kind in as_list(cluster_sizes) or [None]
        for alike in as_list(icc) or [None]
    ]
    designs = [resolve(Design, one) for one in as_list(design)]
    for one in [one for one in designs if one.uses_columns] or designs[:1]:
        check_design_columns(one, as_list(design_columns))
    sizes = [whole_number("sample_size", n, 2) for n in as_list(sample_size)]
    within = [None if m is None else whole_number("second_stage_size", m, 1) for m in as_list(second_stage_size)]
    shares, whole = _allocation(allocation), tuple(map(label_text, as_list(take_all)))
    scenarios = [
        Scenario(
            figures,
            SamplingPlan(portable(Design, one), n, m, bool(replace), shares, whole, calibration, hidden),
            methods,
            truth,
            seeded(seed)[1],
            keywords,
            intervals,
            (*left_out, *_calibration_notes(units)),
        )
        for one, units in itertools.product(as_list(design), populations)
        for n, m, hidden in itertools.product(sizes, within or [None], as_list(replicates) or [None])
        for figures in targets(units, levels, indicators, poverty)
    ]
    if not isinstance(shares, str) and sizes != [DEFAULT_SIZE]:
        if any(scenario.plan.n != scenario.sampler.n for scenario in scenarios):
            raise InputError("The sizes in `allocation=` do not add up to `sample_size=`. Leave that out.")
    if not scenarios or not methods:
        raise InputError("A study needs at least one population, design, sample size, bandwidth and kernel.")
    result = run_study(
        scenarios,
        seed,
        curve=bool(curve),
        rank_kernels=bool(rank_kernels),
        output=output,
        workers=options.get("workers"),
        executor=executor,
        scheduler=scheduler,
        progress=options.get("progress"),
    )
    if table_file is not None:
        result.save(table_file)
    return result
