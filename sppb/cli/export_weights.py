"""`sppb replicate-weights`: a file that can be published without its design."""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sppb.cli.analysis import DESIGN, Analysis
from sppb.cli.printing import tell
from sppb.files import read
from sppb.jobs.opening import READING
from sppb.options import seeded, whole_number
from sppb.support.errors import InputError, listing
from sppb.support.output import check_destination, write_atomically

SHARED = {*DESIGN, *READING, "file", "population_size", "calibrate_to", "bounds", "derive", "seed"} - {"preset"}
MAIN_WEIGHT = "weight"


def _kept(analysis: Analysis, columns: list[str]) -> Any:
    """The columns to pass on. Codes for a missing value stay as they are."""
    return read(analysis.file, columns, **analysis.reading | {"missing": None})


def replicate_weights(
    n: Annotated[int, Option("-n", "--n", "--n-resamples", help="The number of replicates.")] = 500,
    keep: Annotated[list[str] | None, Option(help="A column to pass on, such as an identifier. Repeatable.")] = None,
    prefix: Annotated[str, Option(help="The replicates are named by this and their number.")] = "rep",
    output: Annotated[Path | None, Option("--output", "-o", help="Write here, as CSV or as .parquet.")] = None,
    **options: Any,
) -> None:
    """Write the final weight and bootstrap weights of each row. They carry no smoothing.

    \b
    Example:
      sppb replicate-weights people.dta --weights w --strata stratum --clusters psu -n 200 --keep id -o public.csv
    """
    import polars

    analysis, keep = Analysis(column=[], **options), keep or []
    names = [f"{prefix}{r + 1}" for r in range(whole_number("n", n, 2))]
    if clashing := {name.casefold() for name in keep} & {name.casefold() for name in (MAIN_WEIGHT, *names)}:
        raise InputError(f"The output has its own {listing(sorted(clashing))}. Leave that out of `keep=`.")
    if keep and "-" in analysis.file:
        raise InputError("`keep=` reads the data a second time, so give them as a file, and not on standard input.")
    if to_file := output is not None and str(output) != "-":
        check_destination(output, "output", analysis.inputs())
        if output.suffix.lower() in (".xlsx", ".json", ".dta", ".sav", ".rds", ".gz", ".zip"):
            raise InputError(f"The weights are written as CSV or Parquet, not {output.suffix}. Correct `output=`.")

    seed, kept = seeded(analysis.seed)[0], _kept(analysis, keep).get_columns() if keep else []
    sample = analysis.sample()
    replicates = polars.from_numpy(sample.replicate_weights(n, rng=seed), names, orient="row")
    table = polars.DataFrame([*kept, polars.Series(MAIN_WEIGHT, sample.weights), *replicates.get_columns()])
    if to_file:
        write_atomically(output, table.write_parquet if str(output).lower().endswith(".parquet") else table.write_csv)
    else:
        table.write_csv(sys.stdout.buffer)
    tell(f"Design: {sample}")
    tell(f"{n:,} bootstrap weights, scale 1/{n - 1}, seed {seed}")


# Typer is shown the fields of `Analysis` that describe a file and its design, in place of `**options`.
_file, *_design = (field for name, field in inspect.signature(Analysis).parameters.items() if name in SHARED)
_own = list(inspect.signature(replicate_weights).parameters.values())[:-1]
replicate_weights.__signature__ = inspect.Signature([_file, *_own, *_design])  # type: ignore[attr-defined]
replicate_weights.__annotations__ = {field.name: field.annotation for field in (_file, *_own, *_design)}
