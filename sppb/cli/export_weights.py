"""`sppb replicate-weights`: a file that can be published without its design."""

import sys

from sppb.cli.flags import OWN, Command, Flag, Flags, Given, flags_of
from sppb.cli.printing import tell
from sppb.cli.sample_flags import CALIBRATION, DESIGN, FILE, inputs_of, reading_of, sample_of
from sppb.cli.shared_flags import READING_FLAGS, output_flag, shared
from sppb.files import read
from sppb.options import RunOptions, seeded, whole_number
from sppb.public_sample import Sample
from sppb.support.declarations import declared
from sppb.support.errors import InputError, listing
from sppb.support.output import check_destination, write_atomically

MAIN_WEIGHT, PREFIX = "weight", "rep"
COUNT = declared(Sample.replicate_weights)["n"]


def _groups() -> dict[str, Flags]:
    own = flags_of({"n": COUNT}, {"n": Flag(names=("-n", "--n"))}) | {
        "keep": Flag("A column to pass on, such as an identifier.", list[str]),
        "prefix": Flag("The replicates are named by this and their number.", str, default=PREFIX),
        "output": output_flag("Write here, as CSV or as .parquet."),
        "rng": shared(RunOptions)["rng"],
    }
    return {
        "Arguments": {"file": FILE},
        OWN: own,
        "The design": {name: flag for name, flag in DESIGN.items() if name != "preset"},
        "Calibration": CALIBRATION,
        "Reading the file": READING_FLAGS,
    }


def replicate_weights(given: Given) -> None:
    """Write the final weight and bootstrap weights of each row. They carry no smoothing.

    \b
    Example:
      sppb replicate-weights people.dta --weights w --strata stratum --clusters psu -n 200 --keep id -o public.csv
    """
    import polars

    n, keep, output = (
        whole_number("n", given.get("n", COUNT.default), 2),
        given.get("keep", []),
        given.get("output", "-"),
    )
    names = [f"{given.get('prefix', PREFIX)}{r + 1}" for r in range(n)]
    if clashing := {name.casefold() for name in keep} & {name.casefold() for name in (MAIN_WEIGHT, *names)}:
        raise InputError(f"The output has its own {listing(sorted(clashing))}. Leave that out of `keep=`.")
    if keep and "-" in given["file"]:
        raise InputError("`keep=` reads the data a second time, so give them as a file, and not on standard input.")
    if to_file := str(output) != "-":
        check_destination(output, "output", inputs_of(given))
        if output.suffix.lower() in (".xlsx", ".json", ".dta", ".sav", ".rds", ".gz", ".zip"):
            raise InputError(f"The weights are written as CSV or Parquet, not {output.suffix}. Correct `output=`.")

    # In the columns that are passed on, codes for a missing value stay as they are.
    kept = read(given["file"], keep, **reading_of(given) | {"missing": None}).get_columns() if keep else []
    sample, seed = sample_of(given), seeded(given.get("rng"))[0]
    replicates = polars.from_numpy(sample.replicate_weights(n, rng=seed), names, orient="row")
    table = polars.DataFrame([*kept, polars.Series(MAIN_WEIGHT, sample.weights), *replicates.get_columns()])
    if to_file:
        write_atomically(output, table.write_parquet if str(output).lower().endswith(".parquet") else table.write_csv)
    else:
        table.write_csv(sys.stdout.buffer)
    tell(f"Design: {sample}")
    tell(f"{n:,} bootstrap weights, scale 1/{n - 1}, seed {seed}")


COMMAND = Command(replicate_weights, _groups)
