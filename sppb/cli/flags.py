"""The options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sppb.cli.printing import Format
from sppb.contracts import Selector
from sppb.jobs.arguments import number_or_name
from sppb.options import check_levels, resolve_selector
from sppb.support.errors import InputError

Levels = Annotated[
    list[str] | None,
    Option(
        "-p",
        "--p",
        metavar="LEVELS",
        help="A level, several as in 0.1,0.5,0.9, or a word such as deciles. [default: 0.5]",
    ),
]
Resamples = Annotated[int, Option("--n-resamples", "--resamples", help="The number of replicates.")]
Confidence = Annotated[float, Option(help="The interval's level.")]
Seed = Annotated[int | None, Option("--seed", "--rng", help="Repeats a run. Without it, one is drawn and reported.")]
Workers = Annotated[int | None, Option(help="Threads. [default: all cores]")]
Progress = Annotated[bool | None, Option("--progress/--no-progress", help="Show progress on standard error.")]
Form = Annotated[Format | None, Option("--format", help="[default: table]")]
Plot = Annotated[Path | None, Option(help="Save a picture: PNG, SVG or PDF.")]

DesignColumns = Annotated[
    list[str] | None,
    Option("--design-columns", "--design-column", help="A column of the frame that the design draws by. Repeatable."),
]
Grid = Annotated[str | None, Option(help="Constants for the double bootstrap: 1,2,5 or FIRST:LAST:COUNT.")]
Inner = Annotated[int | None, Option(help="Second-level resamples of the double bootstrap. [default: 50]")]
Transform = Annotated[bool | None, Option("--transform/--no-transform", help="Smooth on a near-normal scale.")]
Preserve = Annotated[
    bool | None, Option("--preserve-variance/--no-preserve-variance", help="Keep each stratum's variance.")
]
SmallSample = Annotated[bool | None, Option("--small-sample/--no-small-sample", help="Correct for small strata.")]

Missing = Annotated[
    list[str] | None, Option(help="A code for a missing value, such as -9, or COLUMN=CODE. Repeatable.")
]
SheetName = Annotated[str | None, Option(help="A sheet or a SAS data set, by name or from 1. [default: the first]")]
Separator = Annotated[str | None, Option("--separator", "--delimiter", help="The character between cells, or tab.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(help="The file's encoding, such as cp1250.")]


def split_at_commas(items: list[str] | None) -> list[str] | None:
    return items and [name.strip() for item in items for name in item.split(",")]


def levels(items: list[str] | None, ends: bool = True) -> Any:
    """The levels of `-p`, or None if there are none."""
    for item in items or []:
        if re.fullmatch(r"0,\d+", item):
            raise InputError(f"In p, a comma separates levels. Write {item.replace(',', '.')} with a decimal point.")
    return check_levels(",".join(items), ends).tolist() if items else None


def pairs(option: str, items: list[str] | None, example: str) -> dict[str, str]:
    """Items such as NAME=VALUE."""
    found = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or name in found:
            raise InputError(f"`{option}=` takes a new name, = and a value each time, as in {example}, not {item!r}.")
        found[name] = value
    return found


def parse_imputations(items: list[str] | None) -> str | dict[str, list[str]] | None:
    """One column of implicates, or items such as math=PV*MATH and math=PV1MATH,PV2MATH."""
    if not items:
        return None
    if len(items) == 1 and "=" not in items[0]:
        return items[0]
    if not all("=" in item for item in items):
        raise InputError("`imputations=` takes one column of implicates, or else NAME=COLUMN,COLUMN for each name.")
    pairs = (item.split("=", 1) for item in items)
    return {name.strip(): [column.strip() for column in columns.split(",")] for name, columns in pairs}


def missing_codes(codes: list[str] | None) -> list[str] | None:
    for code in (item.rpartition("=")[2] for item in codes or []):
        if "," in code:
            raise InputError(
                f"`missing=` takes one code, not {code!r}. Repeat the flag, and write decimals with a point."
            )
    return codes


def _constants(grid: str) -> Any:
    import numpy as np

    from sppb.support import limits

    try:
        if ":" not in grid:
            return [float(item) for item in grid.split(",")]
        first, last, count = grid.split(":")
        ends, size = (float(first), float(last)), abs(int(count))
    except ValueError:
        raise InputError(f"`grid=` takes numbers such as 1,2,5, or FIRST:LAST:COUNT, not {grid!r}.") from None
    limits.check(size, limits.GRID, "grid points", "Use a shorter `grid=`.")
    return np.linspace(*ends, size)


def selectors(names: list[str], grid: str | None, n_inner: int | None) -> list[float | str | Selector]:
    """The bandwidths as Python takes them, with `grid` and `n_inner` given to those that search."""
    from sppb.selectors.search import GridSearch

    chosen: list[Any] = [number_or_name(name) for name in names]
    if grid is None and n_inner is None:
        return chosen
    searches = {
        k: s
        for k, name in enumerate(chosen)
        if name != "woodruff" and isinstance(s := resolve_selector(name), GridSearch)
    }
    if not searches:
        raise InputError("`grid=` and `n_inner=` belong to a search. Set `bandwidth=` to double-bootstrap.")
    for k, search in searches.items():
        make: Any = type(search)
        chosen[k] = make(None if grid is None else _constants(grid), search.n_inner if n_inner is None else n_inner)
    return chosen
