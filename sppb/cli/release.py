"""`sppb run`: a whole release from one file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sppb
from sppb.cli.printing import warning_once


def run(
    file: Annotated[Path, Argument(help="The release file, in TOML.")],
    output: Annotated[
        list[Path] | None,
        Option(
            "--output", "-o", help="A workbook (.xlsx) or a report (.html). Repeatable. [default: print the tables]"
        ),
    ] = None,
) -> None:
    """Make all the tables of a release, from a file that describes them.

    \b
    Example:
      sppb run release.toml --output release.xlsx
    """
    with warning_once() as shown:
        release = sppb.run(file, output or None)
        if not release._was_saved:
            print(release)
            shown.append(release)
