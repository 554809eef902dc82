"""What the estimating commands share: from a file to a table of estimates."""

from typing import Any, cast

import sppb
from sppb.cli import earlier, parsing
from sppb.cli.flags import OWN, Flag, Flags, Given, flags_of
from sppb.cli.printing import TableFormat, chosen_format, deliver, warning_once
from sppb.cli.sample_flags import CALIBRATION, DESIGN, FILE, IMPUTED, REPLICATES, inputs_of, sample_of
from sppb.cli.shared_flags import PLOT, READING_FLAGS, SEARCH_FLAGS, output_flag, shared
from sppb.jobs.arguments import FUNCTIONS, CutOptions, arguments_of, has_domains, own_options
from sppb.jobs.comparisons import OF_ANY_RESULT, Comparison
from sppb.options import CommonOptions, DomainOptions, MethodOptions, ReliabilityOptions, RunOptions, StandingSeed
from sppb.results.wide import check_layout
from sppb.results.writing.tables import Table
from sppb.support.declarations import among, with_defaults
from sppb.support.errors import InputError
from sppb.support.output import ReplacingTogether, check_destination

OF_EVERY_DAY = ("method", "rule", "confidence_level", "bandwidth", "n_resamples")
TWO_ROWS = Flag(type=tuple[str, str], parse=list, metavar="A B")
SHOWING = {
    "output": output_flag("Write here. .xlsx, .csv, .json, .md, .tex or .html sets the format."),
    "format": Flag("table, csv, json, markdown, latex, html or xlsx.", TableFormat, metavar="FORMAT", default="table"),
    "wide": Flag("Domains as rows, and levels or indicators as columns.", bool),
    "show": Flag("Implies --wide. Beside each estimate: standard_error, margin, interval or estimate.", str),
    "decimals": Flag("Implies --wide. The decimals to show. -2 rounds to hundreds.", int),
    "plot": PLOT,
    "plot_kind": Flag("dots, curve, lorenz or replicates.", str, default="what suits the result"),
    "title": Flag("The title of the picture.", str),
}


def groups_of(own: Flags) -> dict[str, Flags]:
    """The flags of an estimating command, given its own."""
    comparing = flags_of(OF_ANY_RESULT, {"difference": TWO_ROWS, "ratio": TWO_ROWS})
    of_method = shared(MethodOptions) | shared(CommonOptions) | SEARCH_FLAGS
    return {
        "Arguments": {"file": FILE},
        OWN: own,
        "Whom the figures are about": shared(DomainOptions) | shared(CutOptions),
        "The design": DESIGN,
        "Calibration": CALIBRATION,
        "Replicate weights": REPLICATES,
        "Imputed values": IMPUTED,
        "Comparisons": comparing | earlier.FLAGS,
        "The table and the picture": SHOWING | shared(ReliabilityOptions),
        "Reading the file": READING_FLAGS,
        "The method": {name: of_method.pop(name) for name in OF_EVERY_DAY},
        "Running": shared(RunOptions),
        "For research": of_method,
    }


def _earlier(command: str, given: Given) -> Given | None:
    studied, whom = next(iter(own_options(command))), shared(DomainOptions)
    of_a_file = {} if command == "regression" else {studied: Flag(type=list[str])}
    of_a_file |= {"where": whom["where"], "weight_by": whom["weight_by"]}
    return earlier.earlier_flags(
        given, of_a_file | DESIGN | CALIBRATION | REPLICATES | IMPUTED | READING_FLAGS, studied
    )


def _comparison(given: Given) -> Comparison:
    keys = [name for option in ("by", "by_each", "cut", "ntiles") for name in given.get(option, ())]
    keys += ["variable", "p", "statistic", "category", "term", "median_share"]

    def row_name(text: str) -> str | dict[str, str]:
        """A value, or KEY=VALUE where it could belong to several columns."""
        key, equals, value = text.partition("=")
        return {key: value} if equals and key in keys else text

    rows: Given = {name: list(map(row_name, given[name])) for name in ("difference", "ratio") if name in given}
    percent = "percent" in given and "change_from" not in given
    return Comparison(**among(Comparison, given | rows | {"percent": percent}))


def _check_files(given: Given, inputs: list[Any]) -> None:
    output, plot = given.get("output"), given.get("plot")
    if output is not None and str(output) != "-":
        check_destination(output, "output", inputs)
    if plot is not None:
        from sppb.results.plots import check_kind, check_plot

        check_destination(plot, "plot", [*inputs, output])
        check_plot(plot)
        check_kind(given.get("plot_kind", "dots"))
    elif drawing := [name for name in ("against", "plot_kind", "title") if name in given]:
        raise InputError(f"`{drawing[0]}=` needs a file to draw in. Name one with `plot=`.")


def _estimate(command: str, given: Given) -> sppb.Result:
    arguments = arguments_of(command, given)
    return FUNCTIONS[command](sample_of(given, [arguments]), **arguments)


def analyse(command: str, given: Given) -> None:
    # 1. Whatever can be refused is, before a large file is read.
    (bandwidth,) = parsing.selectors([with_defaults(MethodOptions, given)["bandwidth"]], given)
    given = given | {"bandwidth": bandwidth}
    arguments, comparison = arguments_of(command, given), _comparison(given)
    is_wide, show = bool({"wide", "show", "decimals"} & given.keys()), given.get("show", "standard_error")
    comparison.check(has_domains(arguments), is_wide)
    check_layout(show, given.get("decimals"))
    before, form = _earlier(command, given), chosen_format(given.get("format"), given.get("output"))
    _check_files(given, inputs_of(given) + (inputs_of(before) if before else []))

    with warning_once() as shown, ReplacingTogether():
        # 2. Estimate, and compare.
        result = fit = _estimate(command, given)
        if before:
            earlier_result = _estimate(command, {"rng": StandingSeed(result.seed or 0)} | before)
            result = sppb.change(result, earlier_result, percent="percent" in given)
        result = comparison.estimates(result)
        # 3. Write the table and the picture.
        table: Table = result.wide(show, given.get("decimals")) if is_wide else result
        shown += deliver(comparison.tests(result) if comparison.is_test else table, form, given.get("output"))
        if "against" in given:
            cast(Any, fit).plot(given["plot"], title=given.get("title"), against=given["against"])
        elif "plot" in given:
            result.plot(given["plot"], given.get("plot_kind"), title=given.get("title"))
