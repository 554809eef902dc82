"""The flags that several commands take, and how the command line spells the options that it cannot give as they are."""

from functools import partial
from pathlib import Path
from typing import Any

from sppb.cli import parsing
from sppb.cli.flags import Flag, Flags, flags_of
from sppb.jobs.arguments import CutOptions, number_or_name
from sppb.jobs.opening import READING
from sppb.samples.replicate_weights.presets import PRESETS
from sppb.selectors import DoubleBootstrap
from sppb.support.declarations import declared


def pairs_flag(option: str, words: str, example: str, value_of: Any) -> Flag:
    """A flag that gives a mapping, as NAME=VALUE each time."""
    return Flag(f"{words} Write it as in {example}.", list[str], partial(parsing.pairs, option, example, value_of))


SPELLINGS = {
    "p": Flag(
        "A level, several as in 0.1,0.5,0.9, or a word such as deciles.",
        list[str],
        parsing.levels,
        ("-p", "--p"),
        "LEVELS",
    ),
    "rng": Flag(names=("--seed",)),
    "cut": pairs_flag("cut", declared(CutOptions)["cut"].help, "age=20,40", parsing.numbers),
    "ntiles": pairs_flag(
        "ntiles", declared(CutOptions)["ntiles"].help, "income=10 or income=0.5,0.9", parsing.one_or_several
    ),
    "bins": Flag(type=str, parse=parsing.one_or_several),
    "median_share": Flag(type=list[str], parse=lambda items: parsing.one_or_several(",".join(items))),
    "brackets": pairs_flag(
        "brackets",
        "The bounds of the codes 1, 2 and so on, or JSON that maps codes to bounds.",
        "income=0,10000,15000,inf",
        parsing.brackets,
    ),
    "detection_limits": pairs_flag(
        "detection_limits", "A limit of detection, or a column of them.", "cadmium=0.1", number_or_name
    ),
    "derive": pairs_flag("derive", "A new column.", "'each=income / persons'", str),
    "design": Flag("The design of the first stage. See `sppb plugins`.", default="srswor or systematic-pps"),
    "design_columns": Flag(parse=parsing.names),
    "population_size": Flag("A column, a number or inf, once for each stage."),
    "calibrate_to": Flag("Known totals or quantiles as JSON, or a file of it."),
    "calibrated_on": Flag(
        "A column on which the weights were calibrated, COLUMN=counts, COLUMN=total or 'COLUMN=total by GROUP'.",
        list[str],
        parsing.margins,
    ),
    "sample_size": Flag("For a subset, the units drawn in the whole sample: a column or a number for each stage."),
    "bounds": Flag("The least and the greatest factor of calibration, as in 0.5,2.", str, parsing.numbers),
    "preset": Flag(f"A known survey: {', '.join(PRESETS)}."),
    "imputations": Flag(
        "The column of implicates, or 'math=PV*MATH' for each imputed name.", list[str], parsing.imputations
    ),
    "missing": Flag("A code for a missing value, such as -9, or COLUMN=CODE.", list[str], parsing.missing_codes),
    "separator": Flag("The character between cells, or tab. Left out, it is found from the file."),
    "decimal": Flag("The decimal mark, a point or a comma. Left out, it is found from the file."),
    "encoding": Flag("The file's encoding, such as cp1250. Left out, it is found from the file."),
    "grid": Flag("Constants for the double bootstrap: 1,2,5 or FIRST:LAST:COUNT.", str, parsing.grid),
}

READING_FLAGS = flags_of(READING, SPELLINGS)
SEARCH_FLAGS = flags_of({name: declared(DoubleBootstrap)[name] for name in ("grid", "n_inner")}, SPELLINGS)
PLOT = Flag("Save a picture: PNG, SVG or PDF.", Path)


def shared(options: Any) -> Flags:
    """The flags of a `TypedDict` of options, or of a function's or a class's arguments."""
    return flags_of(declared(options), SPELLINGS)


def output_flag(words: str) -> Flag:
    return Flag(words, Path, names=("--output", "-o"))
