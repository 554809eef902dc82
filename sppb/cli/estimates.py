"""`sppb quantile` and `sppb indicator`: from a file to a table of estimates."""

import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sppb
from sppb.cli import options as shared
from sppb.cli.columns import Needs, parse_imputations
from sppb.cli.printing import emit
from sppb.files import read_columns
from sppb.files.source import split_path
from sppb.options import check_levels, check_options
from sppb.samples.presets import PRESETS, preset_named
from sppb.support.errors import InputError
from sppb.support.output import check_destination

METHOD = ("kernel", "n_resamples", "interval", "confidence_level", "target", "workers", "progress", "exact", "rule")
REFINEMENTS = ("transform", "preserve_variance", "small_sample")
DESIGN = ("design", "weights", "pi", "strata", "clusters", "calibration", "single_unit", "preset")
READING = ("sheet", "separator", "decimal", "encoding", "join", "on")


@dataclass
class Analysis:
    """The options that both commands take."""

    file: Annotated[str, Argument(help="CSV, TSV, Parquet, Excel, Stata, SPSS, SAS, R or zip. - is stdin.")]
    column: Annotated[list[str], Option("--column", "-c", help="The study column. Repeat for several.")]
    by: Annotated[list[str] | None, Option(help="A column whose labels form domains. Repeatable.")] = None
    where: Annotated[list[str] | None, Option(help="A condition such as 'sex == 2 & age >= 18'. Repeatable.")] = None
    weights: Annotated[str | None, Option(help="The column of final weights.")] = None
    pi: Annotated[list[str] | None, Option(help="The column of inclusion probabilities, once for each stage.")] = None
    population_size: Annotated[list[str] | None, Option(help="A column, a number or inf, once for each stage.")] = None
    strata: Annotated[list[str] | None, Option(help="The column of strata. Repeat to cross several.")] = None
    clusters: Annotated[list[str] | None, Option(help="The column of sampling units, once for each stage.")] = None
    design: Annotated[str | None, Option(help="See `sppb plugins`. [default: srswor or systematic-pps]")] = None
    single_unit: Annotated[str, Option(help="For strata of one unit: error, certain, adjust or pool.")] = "error"
    calibrate_to: Annotated[str | None, Option(help="Population totals as JSON, or a file that holds it.")] = None
    calibration: Annotated[str | None, Option(help="linear or raking.")] = None
    preset: Annotated[str | None, Option(help=f"A survey with replicate weights: {', '.join(PRESETS)}.")] = None
    replicate_weights: Annotated[list[str] | None, Option(help="A pattern such as 'WGTP*', or columns.")] = None
    replicate_method: Annotated[str | None, Option(help="brr, fay, jk1, jk2, jkn, bootstrap, sdr or other.")] = None
    rho: Annotated[float | None, Option(help="Fay's coefficient.")] = None
    replicate_scale: Annotated[float | None, Option(help="The variance's whole factor.")] = None
    replicate_scales: Annotated[str | None, Option(help="A factor for each replicate: 0.5,0.5,0.75,...")] = None
    replicate_centre: Annotated[str | None, Option(help="estimate or mean. [default: estimate]")] = None
    replicate_df: Annotated[float | None, Option(help="Degrees of freedom. [default: from the weights]")] = None
    replicate_multipliers: Annotated[
        bool, Option("--replicate-multipliers", "--multipliers", help="They multiply the main weight.")
    ] = False
    imputations: Annotated[
        list[str] | None, Option(help="The column of implicates, or 'math=PV*MATH' for each imputed name.")
    ] = None
    rule: Annotated[str, Option(help="The quantile's definition: hf1 to hf9, math, school, shahvaish, sas.")] = "hf2"
    bandwidth: Annotated[str, Option(help="auto, none, woodruff, another of `sppb plugins`, or a number.")] = "auto"
    kernel: Annotated[str, Option(help="See `sppb plugins`.")] = "gaussian"
    n_resamples: shared.Resamples = 1000
    interval: Annotated[str, Option(help="percentile, basic or normal.")] = "percentile"
    confidence_level: shared.Confidence = 0.95
    target: Annotated[str, Option(help="mse, or variance for the paper's Algorithm 2.")] = "mse"
    grid: shared.Grid = None
    n_inner: shared.Inner = None
    transform: shared.Transform = None
    preserve_variance: shared.Preserve = None
    small_sample: shared.SmallSample = None
    exact: Annotated[bool, Option("--exact", help="Use none of the engine's approximations.")] = False
    seed: shared.Seed = None
    workers: shared.Workers = None
    progress: shared.Progress = None
    join: Annotated[list[str] | None, Option(help="Another file with more columns of these rows. Repeatable.")] = None
    on: Annotated[list[str] | None, Option(help="The key of --join, or KEY=ITS_NAME_THERE. Repeatable.")] = None
    missing: shared.Missing = None
    sheet: shared.SheetName = None
    separator: shared.Separator = None
    decimal: shared.Decimal = None
    encoding: shared.Encoding = None
    form: shared.Form = None
    output: Annotated[Path | None, Option("--output", "-o", help="Write here. .csv and .json set the format.")] = None
    plot: shared.Plot = None

    def _totals_file(self) -> str | None:
        return None if self.calibrate_to is None or self.calibrate_to.lstrip().startswith("{") else self.calibrate_to

    def _totals(self) -> dict[str, Any] | None:
        if self.calibrate_to is None:
            return None
        try:
            return dict(json.loads(Path(path).read_bytes() if (path := self._totals_file()) else self.calibrate_to))
        except (OSError, ValueError, TypeError) as error:
            example = '{"sex": {"f": 510, "m": 490}, "age": 41000}'
            raise InputError(f"`calibrate_to=` takes JSON such as {example}, or a file of it: {error}.") from error

    def _replicates(self) -> sppb.ReplicateWeights | None:
        options = {name: getattr(self, f"replicate_{name}") for name in ("scale", "scales", "centre", "df")}
        given: dict[str, Any] = {
            name: value for name, value in (options | {"rho": self.rho}).items() if value is not None
        }
        if not (self.replicate_weights or self.replicate_method or self.replicate_multipliers or given):
            return None
        if not (self.replicate_weights and self.replicate_method):
            raise InputError(
                "Replicate weights need both `replicates=` and `replicate_method=`. Or give only `preset=`."
            )
        if self.replicate_scales:
            given["scales"] = [shared.number_or_name(item) for item in self.replicate_scales.split(",")]
        columns = [name.strip() for item in self.replicate_weights for name in item.split(",")]
        return sppb.ReplicateWeights(columns, self.replicate_method, multipliers=self.replicate_multipliers, **given)

    def _sample(self) -> sppb.Sample:
        totals, sizes = self._totals(), [shared.number_or_name(size) for size in self.population_size or []]
        numbers = [*self.column, *filter(None, [self.weights]), *(self.pi or [])]
        numbers += [size for size in sizes if isinstance(size, str)]
        text = [*(self.by or []), *(self.strata or []), *(self.clusters or [])]
        for name, total in (totals or {}).items():
            (text if isinstance(total, dict) else numbers).append(name)
        replicates, imputations = self._replicates(), parse_imputations(self.imputations)
        text += [imputations] if isinstance(imputations, str) else []
        needs = Needs(
            dict.fromkeys(text, False) | dict.fromkeys(numbers, True),
            self.where or [],
            list(replicates.columns) if replicates else [],
            imputations,
            None if self.preset is None else preset_named(self.preset),
        )
        reading: dict[str, Any] = {name: getattr(self, name) for name in READING}
        reading |= {"missing": shared.missing_codes(self.missing)}
        reading |= {} if needs.may_be_imputed else {"numbers": numbers, "text": text}
        return sppb.Sample(
            read_columns(self.file, [], more=needs, **reading),
            population_size=sizes or None,
            calibrate_to=totals,
            replicates=replicates,
            imputations=imputations,
            **{name: getattr(self, name) for name in DESIGN},
        )

    def run(self, estimate: Callable[..., sppb.Result], *arguments: Any, **more: Any) -> None:
        keywords = {name: getattr(self, name) for name in METHOD + REFINEMENTS}
        keywords |= {"bandwidth": shared.selectors([self.bandwidth], self.grid, self.n_inner)[0], "rng": self.seed}
        # Whatever can be refused is, before a large file is read.
        check_options(**keywords)
        inputs = [split_path(file)[0] for file in [self.file, *(self.join or [])]] + [self._totals_file()]
        if self.output is not None and str(self.output) != "-":
            check_destination(self.output, "output", inputs)
        if self.plot is not None:
            from sppb.results.plots import check_plot

            check_destination(self.plot, "plot", [*inputs, self.output])
            check_plot(self.plot)
        result = estimate(self._sample(), self.column, *arguments, by=self.by, where=self.where, **keywords, **more)
        emit([_with_run(record, result) for record in result.to_dicts()], result.__repr__, self.form, self.output)
        if self.plot is not None:
            result.plot(self.plot)


def _with_run(record: dict[str, Any], result: sppb.Result) -> dict[str, Any]:
    """A row with the design and the seed, which keep their place after `warning` whatever columns follow."""
    keys = list(record)
    first = {key: record[key] for key in keys[: keys.index("warning") + 1]}
    return first | {"design": result.design, "seed": result.seed} | record


def _takes_an_analysis(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Analysis` in place of the command's `**options`."""
    own = list(inspect.signature(command).parameters.values())[:-1]
    file, column, *rest = inspect.signature(Analysis).parameters.values()
    command.__signature__ = inspect.Signature([file, column, *own, *rest])  # type: ignore[attr-defined]
    command.__annotations__ = Analysis.__annotations__ | command.__annotations__
    del command.__annotations__["options"]
    return command


@_takes_an_analysis
def quantile(p: shared.Levels = None, **options: Any) -> None:
    """Estimate quantiles, with standard errors and intervals.

    \b
    Examples:
      sppb quantile schools.csv --column api00 -p 0.25 -p 0.5 --strata stype --population-size fpc --seed 1
      sppb quantile people.sav --column income --by region --weights w --strata stratum --clusters psu
      sppb quantile psam_h53.csv --column HINCP --by TEN --preset acs-household
      sppb quantile firms.xlsx --column sales --pi pi --design poisson --missing -9 --output medians.csv
    """
    Analysis(**options).run(sppb.quantile, check_levels(p or 0.5, ends=True))


@_takes_an_analysis
def indicator(
    name: Annotated[
        str, Option(help="iqr, a ratio such as p90/p10, poverty-threshold, poverty-rate, quintile-share-ratio or gini.")
    ],
    median_share: Annotated[float, Option(help="The poverty threshold, as a share of the median.")] = 0.6,
    poverty_line: Annotated[
        str | None, Option(help="Whose median: sample or domain. [default: sample for the rate, else domain]")
    ] = None,
    **options: Any,
) -> None:
    """Estimate an indicator of spread, poverty or inequality.

    \b
    Examples:
      sppb indicator people.dta --column income --name poverty-rate --by region --weights w --clusters psu
      sppb indicator schools.csv --column enroll --name p90/p10 --strata stype --population-size fpc
    """
    Analysis(**options).run(sppb.indicator, name, median_share=median_share, poverty_line=poverty_line)
