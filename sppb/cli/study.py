"""`sppb study`: simulation studies, the paper's among them."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import sppb
from sppb.cli import flags as shared
from sppb.cli.printing import Format, emit, tell
from sppb.files.opening.plain_file import split_path
from sppb.options import whole_number
from sppb.support.errors import InputError, listing
from sppb.support.output import check_destination

Names = list[str] | None


def _strata(text: str | None) -> Any:
    """A number of strata, their bounds, or else a column."""
    if text is None or text.isdecimal():
        return text and int(text)
    bounds = [shared.number_or_name(item) for item in text.split(",") if item]
    return bounds if "," in text and all(isinstance(bound, float) for bound in bounds) else text


def _allocation(items: list[str]) -> Any:
    """A rule's name, sizes by stratum, or sizes in the order of the strata."""
    if all("=" in item for item in items):
        return {label: shared.number_or_name(n) for label, _, n in (item.rpartition("=") for item in items)}
    sizes = [shared.number_or_name(n) for item in items for n in item.split(",")]
    return sizes[0] if len(sizes) == 1 and isinstance(sizes[0], str) else sizes


def _margins(items: list[str]) -> dict[str, str | None]:
    parts = [(item, *item.rpartition("=")) for item in items]
    return {name if equals else item: kind if equals else None for item, name, equals, kind in parts}


def study(
    population: Annotated[Names, Option(help="sym, asym, normal, lognormal, or a file. Repeatable.")] = None,
    column: Annotated[str | None, Option(help="A file's study column.")] = None,
    size: Annotated[str | None, Option(help="The column that unequal probabilities follow.")] = None,
    strata: Annotated[str | None, Option(help="A column, a number of strata cut by size, or bounds: 50,500.")] = None,
    allocation: Annotated[Names, Option(help="proportional, neyman, equal, or STRATUM=SIZE for each.")] = None,
    design_columns: shared.DesignColumns = None,
    take_all: Annotated[Names, Option(help="A stratum that is taken whole. Repeatable.")] = None,
    clusters: Annotated[str | None, Option(help="A column, or a number of clusters to simulate.")] = None,
    icc: Annotated[list[float] | None, Option(help="Simulated clusters' correlation. Repeatable.")] = None,
    cluster_sizes: Annotated[Names, Option(help="Simulated clusters are even or uneven. Repeatable.")] = None,
    second_stage_size: Annotated[list[int] | None, Option(help="Rows drawn in each cluster. Repeatable.")] = None,
    replace: Annotated[bool, Option("--replace", help="Draw the first stage with replacement.")] = False,
    weights: Annotated[str | None, Option(help="The column of weights that the population's rows carry.")] = None,
    calibrate_to: Annotated[Names, Option(help="A column, COLUMN=counts or COLUMN=total. Repeatable.")] = None,
    calibration: Annotated[str | None, Option(help="linear or raking.")] = None,
    replicates: Annotated[
        Names, Option("--replicates", "--replicate-weights", help="fay, jk1, jkn, sdr or bootstrap. Repeatable.")
    ] = None,
    by: Annotated[Names, Option(help="A column whose labels form domains. Repeatable.")] = None,
    minus: Annotated[str | None, Option(help="A second column, whose figure is subtracted.")] = None,
    indicator: Annotated[Names, Option(help="An indicator to study in place of quantiles. Repeatable.")] = None,
    median_share: Annotated[float | None, Option(help="The poverty line's share of the median.")] = None,
    poverty_line: Annotated[str | None, Option(help="Whose median: sample or domain.")] = None,
    interval: Annotated[Names, Option(help="percentile, basic or normal. Repeatable. [default: all]")] = None,
    design: Annotated[Names, Option(help="Repeatable. [default: srswor]")] = None,
    sample_size: Annotated[list[int] | None, Option(help="Units or clusters. Repeatable. [default: 100]")] = None,
    population_size: Annotated[int | None, Option(help="Units to generate, or to keep of a file.")] = None,
    p: shared.Levels = None,
    method: Annotated[Names, Option(help="linearised or bootstrap, for --bandwidth auto. Repeatable.")] = None,
    bandwidth: Annotated[Names, Option(help="Repeatable. [default: woodruff, none, plugin and auto]")] = None,
    kernel: Annotated[Names, Option(help="Repeatable. [default: gaussian]")] = None,
    samples: Annotated[int | None, Option(help="Samples for each method. [default: 500; 2000 with --paper]")] = None,
    truth_samples: Annotated[int | None, Option(help="Other samples, which give the true MSE.")] = None,
    paper: Annotated[bool, Option("--paper", help="Run the paper's scenarios. The options above narrow them.")] = False,
    double_samples: Annotated[int | None, Option(help="With --paper, samples for the double bootstrap.")] = None,
    grid_points: Annotated[int, Option(help="With --paper, the length of the double bootstrap's grid.")] = 50,
    rank_kernels: Annotated[bool, Option("--rank-kernels", help="Rank kernels, with each --bandwidth.")] = False,
    n_resamples: shared.Resamples = 1000,
    confidence_level: shared.Confidence = 0.95,
    grid: shared.Grid = None,
    n_inner: shared.Inner = None,
    transform: shared.Transform = None,
    preserve_variance: shared.Preserve = None,
    small_sample: shared.SmallSample = None,
    seed: shared.Seed = None,
    population_seed: Annotated[int | None, Option(help="Seeds the population. [default: --seed]")] = None,
    workers: shared.Workers = None,
    scheduler: Annotated[str | None, Option(help="Run on the Dask scheduler at this address.")] = None,
    progress: shared.Progress = True,
    missing: shared.Missing = None,
    sheet: shared.SheetName = None,
    separator: shared.Separator = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    form: shared.Form = None,
    output: Annotated[Path | None, Option("--output", "-o", help="Save progress here, and resume from it.")] = None,
    plot: shared.Plot = None,
) -> None:
    """Compare methods in repeated samples from a population.

    \b
    Examples:
      sppb study --population sym --sample-size 100 --population-size 1428 --bandwidth none --bandwidth plugin
      sppb study --population census.csv --column income --size rooms --design poisson --plot curve.png
      sppb study --population census.csv --column income --clusters village --sample-size 60 --second-stage-size 10
      sppb study --population lognormal --clusters 1000 --icc 0.2 --sample-size 60 --indicator iqr
      sppb study --population sym --rank-kernels
      sppb study --paper --samples 200 --double-samples 5 --output paper.jsonl
    """
    from sppb.studies import reports, study
    from sppb.studies.journal import saved_populations, saving_to
    from sppb.studies.outcome import scenario_notes
    from sppb.studies.paper import paper_scenarios
    from sppb.studies.running import run_study

    inputs = [split_path(file)[0] for file in population or []]
    if (output := saving_to(output)) is not None:
        check_destination(output, "output", inputs)
    if plot is not None:
        from sppb.results.plots import check_plot

        check_destination(plot, "plot", [*inputs, output])
        check_plot(plot)
    keywords: dict[str, Any] = {"n_resamples": n_resamples, "confidence_level": confidence_level}
    keywords |= {"transform": transform, "preserve_variance": preserve_variance, "small_sample": small_sample}
    running: dict[str, Any] = {"output": output, "workers": workers, "scheduler": scheduler, "progress": progress}
    running["curve"] = plot is not None
    described: dict[str, Any] = {
        "column": column,
        "size": size,
        "strata": _strata(strata),
        "allocation": allocation and _allocation(allocation),
        "take_all": take_all,
        "design_columns": shared.split_at_commas(design_columns),
        "clusters": int(clusters) if clusters and clusters.isdecimal() else clusters,
        "icc": icc,
        "cluster_sizes": cluster_sizes,
        "second_stage_size": second_stage_size,
        "replace": replace or None,
        "weights": weights,
        "calibrate_to": calibrate_to and _margins(calibrate_to),
        "calibration": calibration,
        "replicates": replicates,
        "by": by,
        "minus": minus,
        "indicator": indicator,
        "median_share": median_share,
        "poverty_line": poverty_line,
        "interval": interval,
        "method": method,
    }
    described = {name: value for name, value in described.items() if value is not None}

    if paper:
        foreign = described | {"kernel": kernel, "grid": grid, "rank_kernels": rank_kernels}
        if given := [f"`{name}=`" for name, value in foreign.items() if value]:
            raise InputError(f"The paper's scenarios are fixed. Leave out {listing(given)}, or `paper=`.")
        seed, samples = study.study_seed(seed, output), whole_number("samples", 2000 if samples is None else samples, 1)
        narrowed = {
            "population": population,
            "design": design,
            "n": sample_size,
            "p": shared.levels(p),
            "bandwidth": bandwidth,
        }
        scenarios = paper_scenarios(
            seed,
            seed if population_seed is None else whole_number("population_seed", population_seed, 0),
            samples=samples,
            double_samples=whole_number("double_samples", samples if double_samples is None else double_samples, 1),
            truth_samples=study.check_truth_samples(truth_samples, samples),
            grid_points=whole_number("grid_points", grid_points, 1),
            n_inner=50 if n_inner is None else n_inner,
            keywords=study.shared_keywords(**keywords),
            only={
                key: values
                for key, values in (narrowed | {"N": population_size and [population_size]}).items()
                if values
            },
            saved=saved_populations(output),
        )
        result = run_study(scenarios, seed, **running)
        records, table = reports.paper_report(result)
    else:
        if not population:
            raise InputError("Name a `population=`: sym, asym, normal, lognormal or a file. Or ask for `paper=`.")
        methods = bandwidth or (["auto" if method else "plugin"] if rank_kernels else list(study.DEFAULT_METHODS))
        codes = shared.missing_codes(missing)
        result = sppb.study(
            population,
            design=design or "srswor",
            sample_size=sample_size or 100,
            population_size=population_size,
            p=shared.levels(p) or 0.5,
            bandwidth=shared.selectors(methods, grid, n_inner),
            kernel=kernel or "gaussian",
            rank_kernels=rank_kernels,
            samples=500 if samples is None else samples,
            truth_samples=truth_samples,
            reading={
                "missing": codes,
                "sheet": sheet,
                "separator": separator,
                "decimal": decimal,
                "encoding": encoding,
            },
            rng=seed,
            population_seed=population_seed,
            **described,
            **keywords,
            **running,
        )
        ranked = reports.kernel_report(result) if rank_kernels else None
        records, table = ranked or (result.to_dicts(), repr(result))
    emit([record | {"seed": result.seed} for record in records], lambda: table, form)
    for note in scenario_notes(result) if form not in (None, Format.table) else []:
        tell(note)
    if plot is not None:
        result.plot(plot)
