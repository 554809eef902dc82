"""`sppb study`: simulation studies, the paper's among them."""

from pathlib import Path
from typing import Any

import sppb
from sppb.cli import parsing
from sppb.cli.flags import OPTIONAL, OWN, Command, Flag, Flags, Given, flags_of
from sppb.cli.printing import TableFormat, chosen_format, deliver, tell
from sppb.cli.shared_flags import PLOT, READING_FLAGS, SEARCH_FLAGS, SPELLINGS, shared
from sppb.jobs.arguments import number_or_name
from sppb.options import CommonOptions, PovertyOptions, RunOptions
from sppb.results.writing.tables import Table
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


def _groups() -> dict[str, Flags]:
    from sppb.studies.paper import paper_study

    spellings = {name: SPELLINGS[name] for name in ("p", "design_columns")} | {
        "population": Flag("sym, asym, normal, lognormal, or a file.", list[str], default=OPTIONAL),
        "strata": Flag("A column, a number of strata cut by size, or their bounds, as in 50,500.", str, _strata),
        "allocation": Flag("proportional, neyman, equal, or STRATUM=SIZE for each.", parse=_allocation),
        "clusters": Flag(parse=_column_or_count),
        "calibrate_to": Flag("A column to calibrate on, COLUMN=counts or COLUMN=total.", parse=parsing.margins),
        "poverty_line": Flag("A fixed line, or whose median sets it: sample or domain."),
        "output": Flag(
            "A file for the table, if it ends in .tex, .csv, .md, .html, .xlsx, .json or .txt. Any other, such as "
            "study.jsonl, saves progress, and the same command resumes from it.",
            list[Path],
            names=("--output", "-o"),
        ),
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
        "Running": shared(RunOptions) | {"format": Flag("What to print.", TableFormat, default="table"), "plot": PLOT},
    }


def _files(given: Given) -> tuple[Path | None, list[Path]]:
    """The file for progress, and those for the table. Whatever can be refused is, before any sample is drawn."""
    from sppb.studies.outputs import files_among, is_for_table

    used = files_among(given.get("population", []))
    outputs = [path for path in given.get("output", []) if str(path) != "-"]
    for path in outputs:
        check_destination(path, "output", used)
        used.append(path)
    if "plot" in given:
        from sppb.results.plots import check_plot

        check_destination(given["plot"], "plot", used)
        check_plot(given["plot"])
    for path in (path for path in outputs if is_for_table(path) or not path.exists()):
        chosen_format(None, path)
    progress = [path for path in outputs if not is_for_table(path)]
    if len(progress) > 1:
        raise InputError(
            f"Progress is saved in one file, not in {listing(list(map(str, progress)))}. Leave out an `output=`."
        )
    if progress and progress[0].suffix not in ("", ".jsonl"):
        tell(f"{progress[0]} is for progress, in JSON Lines. For the table, add an `output=` such as new.tex.")
    return progress[0] if progress else None, [path for path in outputs if path not in progress]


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
      sppb study --paper --samples 200 --double-samples 5 --output paper.jsonl --output paper.tex
    """
    from sppb.studies import reports
    from sppb.studies.outcome import scenario_notes

    progress, table_files = _files(given)
    given = given | {"output": progress}
    is_saved_workbook = given.get("format") == "xlsx" and any(path.suffix.lower() == ".xlsx" for path in table_files)
    form = chosen_format(None if is_saved_workbook else given.get("format"), None)
    running = {"progress": True, "curve": "plot" in given} | among(CommonOptions, given) | among(RunOptions, given)
    table: Table
    if "paper" in given:
        table = reports.paper_report(result := _of_the_paper(given, running))
    else:
        result = _of_a_population(given, running)
        table = reports.kernel_report(result) if "rank_kernels" in given else result
    shows_notes = deliver(table, form, None)
    for note in [] if shows_notes else scenario_notes(result):
        tell(note)
    for path in table_files:
        table.save(path)
    if "plot" in given:
        result.plot(given["plot"])


COMMAND = Command(study, _groups)
