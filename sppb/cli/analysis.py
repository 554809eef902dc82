"""What the estimating commands share: from a file to a table of estimates."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

import sppb
from sppb.cli import flags as shared
from sppb.cli.calibration_flags import parse_bounds, parse_totals, totals_file
from sppb.cli.change_from import earlier_analysis
from sppb.cli.printing import TableFormat, chosen_format, deliver, warning_once
from sppb.files.opening.parts import files_on_disk
from sppb.jobs.arguments import domains
from sppb.jobs.comparisons import Comparison
from sppb.jobs.opening import READING, open_sample
from sppb.options import StandingSeed, check_options
from sppb.results.reliability import AGENCIES
from sppb.results.wide import check_layout
from sppb.results.writing.tables import Table
from sppb.samples.replicate_weights.presets import PRESETS
from sppb.support.errors import InputError, listing
from sppb.support.output import ReplacingTogether, check_destination

METHOD = ("method", "kernel", "n_resamples", "interval", "confidence_level", "target", "workers", "progress")
REFINEMENTS = ("exact", "rule", "transform", "preserve_variance", "small_sample")
FLAGGING = ("reliability", "suppress")
DESIGN = (
    "design",
    "design_columns",
    "weights",
    "pi",
    "strata",
    "clusters",
    "calibration",
    "single_unit",
    "preset",
    "period",
)
WHOM = ("where", "weight_by", "overall", "drop_empty")
FILE_HELP = "CSV, TSV, Parquet, Excel, Stata, SPSS, SAS, R or zip. - is stdin. Several, or a folder, are stacked."
FORMAT_HELP = "table, csv, json, markdown, latex, html or xlsx. [default: table]"

ArgumentsOf = Callable[["Analysis"], dict[str, Any]]  # It gives the arguments that are a command's own.


@dataclass
class Analysis:
    """The options that all the estimating commands take."""

    file: Annotated[list[str], Argument(help=FILE_HELP)]
    column: Annotated[list[str], Option("--column", "-c", help="The study column. Repeat for several.")]
    by: Annotated[list[str] | None, Option(help="A column whose labels form domains. Repeatable.")] = None
    where: Annotated[list[str] | None, Option(help="A condition such as 'sex == 2 & age >= 18'. Repeatable.")] = None
    cut: Annotated[list[str] | None, Option(help="Bands of a number as domains, as in age=20,40. Repeatable.")] = None
    ntiles: Annotated[list[str] | None, Option(help="Groups cut at a column's quantiles, as in income=10.")] = None
    ntiles_within: Annotated[list[str] | None, Option(help="A column whose labels each get their own cuts.")] = None
    overall: Annotated[bool, Option("--overall", help="Add the rows of all the domains together.")] = False
    drop_empty: Annotated[bool, Option("--drop-empty", help="Leave out the domains that --where excludes.")] = False
    weight_by: Annotated[str | None, Option(help="A column that says how many times each row counts.")] = None
    derive: Annotated[list[str] | None, Option(help="A new column, as in 'each=income / persons'. Repeatable.")] = None
    period: Annotated[str | None, Option(help="The column that tells stacked waves apart.")] = None
    weights: Annotated[str | None, Option(help="The column of final weights.")] = None
    pi: Annotated[list[str] | None, Option(help="The column of inclusion probabilities, once for each stage.")] = None
    population_size: Annotated[list[str] | None, Option(help="A column, a number or inf, once for each stage.")] = None
    strata: Annotated[list[str] | None, Option(help="The column of strata. Repeat to cross several.")] = None
    clusters: Annotated[list[str] | None, Option(help="The column of sampling units, once for each stage.")] = None
    design: Annotated[str | None, Option(help="See `sppb plugins`. [default: srswor or systematic-pps]")] = None
    design_columns: shared.DesignColumns = None
    single_unit: Annotated[
        str | None,
        Option(
            help="For strata of one unit: error, certain, adjust or pool.",
            show_default="error, or adjust under a preset",
        ),
    ] = None
    calibrate_to: Annotated[str | None, Option(help="Known totals or quantiles as JSON, or a file of it.")] = None
    calibration: Annotated[str | None, Option(help="linear, raking or, with bounds, logit or truncated.")] = None
    bounds: Annotated[str | None, Option(help="The least and greatest factor of calibration, as in 0.5,2.")] = None
    preset: Annotated[str | None, Option(help=f"A known survey: {', '.join(PRESETS)}.")] = None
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
    imputed: Annotated[list[str] | None, Option(help="A singly imputed column. [default: each --column]")] = None
    imputed_flag: Annotated[list[str] | None, Option(help="Its flag, or a condition. Repeat for each column.")] = None
    imputed_method: Annotated[str | None, Option(help="hot-deck, mean, ratio or regression. [default: hot-deck]")] = (
        None
    )
    imputed_classes: Annotated[list[str] | None, Option(help="A column of imputation classes. Repeatable.")] = None
    imputed_auxiliary: Annotated[list[str] | None, Option(help="A column of the ratio or the regression.")] = None
    rule: Annotated[str, Option(help="The quantile's definition: hf1 to hf9, math, school, shahvaish, sas.")] = "hf2"
    method: Annotated[
        str | None, Option(help="linearised, or the paper's bootstrap. [default: linearised under --bandwidth auto]")
    ] = None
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
    file_column: Annotated[str | None, Option(help="The name of a new column that holds each row's file.")] = None
    missing: shared.Missing = None
    sheet: shared.SheetName = None
    separator: shared.Separator = None
    decimal: shared.Decimal = None
    encoding: shared.Encoding = None
    reliability: Annotated[
        list[str] | None,
        Option(help=f"Flag rows by {', '.join(AGENCIES)}, or as in 'n < 50; caution: cv > 20%'. Repeatable."),
    ] = None
    suppress: Annotated[bool, Option("--suppress", help="Withhold the figures of unreliable rows.")] = False
    change_from: Annotated[str | None, Option(help="Subtract the estimates of this independent, earlier file.")] = None
    earlier: Annotated[
        list[str] | None, Option(help="A flag that differs for that file, such as weights=w2019. Repeatable.")
    ] = None
    difference: Annotated[
        tuple[str, str] | None, Option(metavar="A B", help="One level, label, indicator or column less another.")
    ] = None
    ratio: Annotated[tuple[str, str] | None, Option(metavar="A B", help="Likewise, one over another.")] = None
    percent: Annotated[bool, Option("--percent", help="Give a difference or a change in percent.")] = False
    pairwise: Annotated[
        bool, Option("--pairwise", help="All differences between domains, with simultaneous intervals.")
    ] = False
    test_equality: Annotated[
        bool, Option("--test-equality", help="Test that each figure is the same in all domains.")
    ] = False
    across: Annotated[list[str] | None, Option(help="The --by column to compare. Repeatable. [default: all]")] = None
    wide: Annotated[bool, Option("--wide", help="Domains as rows, and levels or indicators as columns.")] = False
    show: Annotated[
        str | None, Option(help="Implies --wide. Beside each estimate: standard_error, margin, interval or estimate.")
    ] = None
    decimals: Annotated[int | None, Option(help="Implies --wide. The decimals to show. -2 rounds to hundreds.")] = None
    form: Annotated[TableFormat | None, Option("--format", metavar="FORMAT", help=FORMAT_HELP)] = None
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write here. .xlsx, .csv, .json, .md, .tex or .html sets the format."),
    ] = None
    plot: shared.Plot = None
    plot_kind: Annotated[str | None, Option(help="dots, curve or replicates. [default: what suits the result]")] = None
    title: Annotated[str | None, Option(help="The title of the picture.")] = None

    def __post_init__(self) -> None:
        self.design_columns = shared.split_at_commas(self.design_columns)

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

    def _imputed(self) -> list[sppb.Imputed]:
        if not (
            self.imputed or self.imputed_flag or self.imputed_method or self.imputed_classes or self.imputed_auxiliary
        ):
            return []
        columns, flags = self.imputed or self.column, self.imputed_flag or []
        if len(flags) != len(columns):
            raise InputError(
                f"Give one `imputed_flag=` for each of {listing(columns)}, in that order. If only some columns were "
                "imputed, name them with `imputed=`."
            )
        how: dict[str, Any] = {"classes": self.imputed_classes, "auxiliary": self.imputed_auxiliary}
        how["method"] = self.imputed_method or "hot-deck"
        return [sppb.Imputed(column, flag=flag, **how) for column, flag in zip(columns, flags, strict=True)]

    @property
    def reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in READING} | {"missing": shared.missing_codes(self.missing)}

    def sample(self, calls: Sequence[Mapping[str, Any]] = ()) -> sppb.Sample:
        design = {name: getattr(self, name) for name in DESIGN} | {
            "calibrate_to": parse_totals(self.calibrate_to),
            "population_size": [shared.number_or_name(size) for size in self.population_size or []] or None,
            "bounds": parse_bounds(self.bounds),
            "replicates": self._replicates(),
            "imputations": shared.parse_imputations(self.imputations),
            "imputed": self._imputed() or None,
            "derive": shared.pairs("derive", self.derive, "'each=income / persons'"),
        }
        return open_sample(self.file, self.reading, design, calls)

    def bands(self) -> dict[str, Any]:
        """The bands of `--cut`, by their columns."""
        texts = shared.pairs("cut", self.cut, "age=20,40")
        bounds: dict[str, Any] = {
            name: list(map(shared.number_or_name, text.split(","))) for name, text in texts.items()
        }
        return {name: sppb.cut(name, own) for name, own in bounds.items()}

    def _domains(self, studied: Mapping[str, Any]) -> list[Any] | None:
        counts = {
            name: shared.number_or_name(n) for name, n in shared.pairs("ntiles", self.ntiles, "income=10").items()
        }
        return domains(self.by or [], self.bands(), counts, self.ntiles_within, studied.get("of", []))

    def _keywords(self) -> dict[str, Any]:
        keywords = {name: getattr(self, name) for name in METHOD + REFINEMENTS + FLAGGING}
        return keywords | {
            "bandwidth": shared.selectors([self.bandwidth], self.grid, self.n_inner)[0],
            "rng": self.seed,
        }

    def inputs(self) -> list[Any]:
        return [*files_on_disk([*self.file, *(self.join or [])]), totals_file(self.calibrate_to)]

    def estimate(self, function: Callable[..., sppb.Result], arguments: ArgumentsOf) -> sppb.Result:
        call = arguments(self)
        call |= {"by": self._domains(call), **{name: getattr(self, name) for name in WHOM}}
        return function(self.sample([call]), **call, **self._keywords())

    def _comparison(self, **of_regression: Any) -> Comparison:
        pairs: dict[str, Any] = {
            name: list(map(self._row_name, rows)) for name in ("difference", "ratio") if (rows := getattr(self, name))
        }
        others = {name: getattr(self, name) for name in ("pairwise", "test_equality", "across")}
        return Comparison(**pairs, **others, percent=self.percent and not self.change_from, **of_regression)

    def _check_files(self, inputs: list[Any]) -> None:
        if self.output is not None and str(self.output) != "-":
            check_destination(self.output, "output", inputs)
        if self.plot is not None:
            from sppb.results.plots import check_kind, check_plot

            check_destination(self.plot, "plot", [*inputs, self.output])
            check_plot(self.plot)
            check_kind(self.plot_kind or "dots")
        elif self.plot_kind is not None or self.title is not None:
            option = "title" if self.plot_kind is None else "plot_kind"
            raise InputError(f"`{option}=` needs a file to draw in. Name one with `plot=`.")

    def _row_name(self, text: str) -> str | dict[str, str]:
        """A value, or KEY=VALUE where it could belong to several columns."""
        key, equals, value = text.partition("=")
        named = [*(self.by or []), *(item.partition("=")[0] for item in [*(self.cut or []), *(self.ntiles or [])])]
        return {key: value} if equals and key in (*named, "variable", "p", "statistic", "category", "term") else text

    def run(
        self, function: Callable[..., sppb.Result], arguments: ArgumentsOf, against: str | None = None, **asked: Any
    ) -> None:
        """A regression also gives the column to draw it against, and its fields of a `Comparison`."""
        # Whatever can be refused is, before a large file is read.
        check_options(**self._keywords())
        comparison, is_wide = self._comparison(**asked), self.wide or self.show is not None or self.decimals is not None
        comparison.check(bool(self.by or self.cut or self.ntiles), is_wide)
        check_layout(show := self.show or "standard_error", self.decimals)
        self._domains(arguments(self))
        earlier, form = earlier_analysis(self), chosen_format(self.form, self.output)
        self._check_files(self.inputs() + (earlier.inputs() if earlier else []))

        with warning_once() as shown, ReplacingTogether():
            result = fit = self.estimate(function, arguments)
            if earlier:
                before = replace(
                    earlier, seed=StandingSeed(result.seed or 0) if self.seed is None else self.seed
                ).estimate(function, arguments)
                result = sppb.change(result, before, percent=self.percent)
            result = comparison.estimates(result)
            table: Table = result.wide(show, self.decimals) if is_wide else result
            shown += deliver(comparison.tests(result) if comparison.is_test else table, form, self.output)
            if against is not None:
                cast(Any, fit).plot(self.plot, title=self.title, against=against)
            elif self.plot is not None:
                result.plot(self.plot, self.plot_kind, title=self.title)


def takes_an_analysis(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Analysis` in place of the command's `**options`. It may define `column` itself.

    A command with a formula has no study column.
    """
    own = {one.name: one for one in list(inspect.signature(command).parameters.values())[:-1]}
    file, column, *rest = inspect.signature(Analysis).parameters.values()
    studied = [] if "formula" in own else [own.pop("column", column)]
    parameters = [file, *studied, *own.values(), *rest]
    command.__signature__ = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in parameters])  # type: ignore[attr-defined]
    command.__annotations__ = {one.name: one.annotation for one in parameters}
    return command
