"""The flags that describe a file and its design, and the `Sample` that they make."""

from collections.abc import Mapping, Sequence
from typing import Any

from sppb.cli import parsing
from sppb.cli.flags import OPTIONAL, Flag, Given, flags_of
from sppb.cli.shared_flags import READING_FLAGS, shared
from sppb.files.opening.parts import files_on_disk
from sppb.jobs.arguments import design_of
from sppb.jobs.opening import open_sample
from sppb.public_sample import Sample
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.single_imputation import Imputed
from sppb.support.declarations import REQUIRED, declared
from sppb.support.errors import InputError, listing

FILE = Flag(
    "CSV, TSV, Parquet, Excel, Stata, SPSS, SAS, R or zip. - is stdin. Several, or a folder, are stacked.",
    list[str],
    default=REQUIRED,
    is_argument=True,
)
CALIBRATION = {name: flag for name, flag in shared(Sample).items() if name.startswith(("calibrat", "bounds"))}
DESIGN = {name: flag for name, flag in shared(Sample).items() if name not in (*CALIBRATION, "imputations")}

# Each argument of these two objects has a flag of its own. These map the flags to the arguments.
OF_REPLICATES = {
    {"columns": "replicate_weights", "rho": "rho"}.get(name, f"replicate_{name}"): name
    for name in declared(ReplicateWeights)
}
OF_IMPUTED = {"imputed" if name == "column" else f"imputed_{name}": name for name in declared(Imputed)}
SPELLINGS = {
    "replicate_weights": Flag(parse=parsing.names, default=OPTIONAL),
    "replicate_method": Flag(default=OPTIONAL),
    "replicate_scales": Flag("A factor for each replicate, as in 0.5,0.5,0.75.", str, parsing.numbers),
    "imputed": Flag("A singly imputed column.", list[str], default="each --column"),
    "imputed_flag": Flag("Its flag, or a condition, once for each such column.", list[str], default=OPTIONAL),
}
REPLICATES = flags_of({flag: declared(ReplicateWeights)[name] for flag, name in OF_REPLICATES.items()}, SPELLINGS)
IMPUTED = {"imputations": shared(Sample)["imputations"]}
IMPUTED |= flags_of({flag: declared(Imputed)[name] for flag, name in OF_IMPUTED.items()}, SPELLINGS)


def _replicates(given: Given) -> dict[str, Any]:
    arguments = {name: given[flag] for flag, name in OF_REPLICATES.items() if flag in given}
    if arguments and not {"columns", "method"} <= arguments.keys():
        raise InputError("Replicate weights need both `replicates=` and `replicate_method=`. Or give only `preset=`.")
    return arguments


def _imputed(given: Given) -> list[dict[str, Any]]:
    arguments = {name: given[flag] for flag, name in OF_IMPUTED.items() if flag in given}
    if not arguments:
        return []
    studied = [column for name in ("column", "numerator", "of") for column in given.get(name, [])]
    columns, flags = list(arguments.get("column", studied)), arguments.get("flag", [])
    if len(flags) != len(columns):
        raise InputError(
            f"Give one `imputed_flag=` for each of {listing(columns)}, in that order. If only some columns were "
            "imputed, name them with `imputed=`."
        )
    return [arguments | {"column": column, "flag": flag} for column, flag in zip(columns, flags, strict=True)]


def reading_of(given: Given) -> dict[str, Any]:
    return {name: given[name] for name in READING_FLAGS if name in given}


def inputs_of(given: Given) -> list[Any]:
    """The files that are read, which no output may replace."""
    return [*files_on_disk([*given["file"], *given.get("join", [])]), parsing.totals_file(given.get("calibrate_to"))]


def sample_of(given: Given, calls: Sequence[Mapping[str, Any]] = ()) -> Sample:
    """The sample, with the columns that its design and some calls need."""
    objects: dict[str, Any] = {"replicates": _replicates(given), "imputed": _imputed(given)}
    design = given | {name: arguments for name, arguments in objects.items() if arguments}
    if "calibrate_to" in given:
        design["calibrate_to"] = parsing.totals(given["calibrate_to"])
    return open_sample(given["file"], reading_of(given), design_of(design), calls)
