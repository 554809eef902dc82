"""`sppb study`: simulation studies, the paper's among them."""

from typing import Any

import sppb
from sppb.cli import parsing
from sppb.cli.flags import OPTIONAL, OWN, Command, Flag, Flags, Given, flags_of
from sppb.cli.printing import Format, emit, tell
from sppb.cli.shared_flags import PLOT, READING_FLAGS, SEARCH_FLAGS, SPELLINGS, output_flag, shared
from sppb.files.opening.plain_file import split_path
from sppb.jobs.arguments import number_or_name
from sppb.options import CommonOptions, PovertyOptions, RunOptions
from sppb.support.declarations import among, declared
from sppb.support.errors import InputError, listing
from sppb.support.output import check_destination

READING = {name: flag for name, flag in READING_FLAGS.items() if name not in ("join", "on", "file_column")}
ONLY_OF_THE_PAPER = ("double_samples", "grid_points")


def _column_or_count(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _strata(text: str) -> Any:
    """The bounds between strata, or else their number or their column."""
    bounds = [number_or_name(item) for item in text.split(",") if item]
    return bounds if "," in text and all(isinstance(bound, float) for bound in bounds) else _column_or_count(text)


def _allocation(items: list[str]) -> Any:
    """A rule's name, sizes by stratum, or sizes in the order of the strata."""
    if all("=" in item for item in items):
        return {label: number_or_name(n) for label, _, n in (item.rpartition("=") for item in items)}
    sizes = [number_or_name(n) for item in items for n in item.split(",")]
    return sizes[0] if len(sizes) == 1 and isinstance(sizes[0], str) else sizes


def _margins(items: list[str]) -> dict[str, str | None]:
    parts = [(item, *item.rpartition("=")) for item in items]
    return {name if equals else item: kind if equals else None for item, name, equals, kind in parts}


def _groups() -> dict[str, Flags]:
    from sppb.studies.paper import paper_study

    spellings = {name: SPELLINGS[name] for name in ("p", "design_columns")} | {
        "population": Flag("sym, asym, normal, lognormal, or a file.", list[str], default=OPTIONAL),
        "strata": Flag("A column, a number of strata cut by size, or their bounds, as in 50,500.", str, _strata),
        "allocation": Flag("proportional, neyman, equal, or STRATUM=SIZE for each.", parse=_allocation),
        "clusters": Flag(parse=_column_or_count),
        "calibrate_to": Flag("A column to calibrate on, COLUMN=counts or COLUMN=total.", parse=_margins),
        "poverty_line": Flag("A fixed line, or whose median sets it: sample or domain."),
        "output": output_flag(""),
    }
    own = {name: option for name, option in declared(sppb.study).items() if name not in ("reading", "curve")}
    of_the_paper = flags_of({name: declared(paper_study)[name] for name in ONLY_OF_THE_PAPER}, {})
    paper = Flag(
        "Run the paper's scenarios, on 2,000 samples unless --samples is given. Other flags narrow them.", bool
    )
    return {
        OWN: flags_of({**own, **declared(PovertyOptions)}, spellings),
        "The paper": {"paper": paper} | of_the_paper,
        "Reading the file": READING,
        "The methods": shared(CommonOptions) | SEARCH_FLAGS,
        "Running": shared(RunOptions) | {"format": Flag("What to print.", Format, default="table"), "plot": PLOT},
    }


def _check_files(given: Given) -> None:
    inputs, output = [split_path(file)[0] for file in given.get("population", [])], given.get("output", "-")
    if str(output) != "-":
        check_destination(output, "output", inputs)
    if "plot" in given:
        from sppb.results.plots import check_plot

        check_destination(given["plot"], "plot", [*inputs, given.get("output")])
        check_plot(given["plot"])


def _of_the_paper(given: Given, running: Given) -> "sppb.Study":
    from sppb.studies.paper import paper_study

    arguments = among(paper_study, given) | running
    if foreign := [f"`{name}=`" for name in given if name not in (*arguments, "paper", "format", "plot")]:
        raise InputError(f"The paper's scenarios are fixed. Leave out {listing(foreign)}, or `paper=`.")
    return paper_study(**arguments)


def _of_a_population(given: Given, running: Given) -> "sppb.Study":
    if "population" not in given:
        raise InputError("Name a `population=`: sym, asym, normal, lognormal or a file. Or ask for `paper=`.")
    usual = declared(sppb.study)["bandwidth"].default
    if "rank_kernels" in given:
        usual = ["auto" if "method" in given else "plugin"]
    arguments = among(sppb.study, given) | among(PovertyOptions, given) | running
    arguments["bandwidth"] = parsing.selectors(given.get("bandwidth", usual), given)
    return sppb.study(**arguments, reading={name: given[name] for name in READING if name in given})


def study(given: Given) -> None:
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
    from sppb.studies import reports
    from sppb.studies.outcome import scenario_notes

    _check_files(given)
    running = {"progress": True, "curve": "plot" in given} | among(CommonOptions, given) | among(RunOptions, given)
    if "paper" in given:
        records, table = reports.paper_report(result := _of_the_paper(given, running))
    else:
        result = _of_a_population(given, running)
        records, table = reports.kernel_report(result) if "rank_kernels" in given else (result.to_dicts(), repr(result))
    form = given.get("format", Format.table)
    emit([record | {"seed": result.seed} for record in records], lambda: table, form)
    for note in scenario_notes(result) if form is not Format.table else []:
        tell(note)
    if "plot" in given:
        result.plot(given["plot"])


COMMAND = Command(study, _groups)
