"""Replicate weights that come with a file: how the user describes them, and how they are read."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from sppb.samples.design.variables import as_list
from sppb.samples.replicate_weights.checks import check_columns
from sppb.samples.table import Table, name_rows
from sppb.support.arguments import checked
from sppb.support.arrays import Bools, Floats, Ints, marked
from sppb.support.blocks import map_blocks, usable_cores
from sppb.support.errors import InputError, SppbWarning, listing, unknown_name, warn

# The factor of the sum of squares, for R replicates and Fay's ρ. None where the user has to give it.
SCALES: dict[str, Callable[[int, float], float] | None] = {
    "brr": lambda count, rho: 1 / count,
    "fay": lambda count, rho: 1 / (count * (1 - rho) ** 2),
    "jk1": lambda count, rho: (count - 1) / count,
    "jk2": lambda count, rho: 1.0,
    "jkn": None,
    "bootstrap": lambda count, rho: 1 / (count - 1),
    "sdr": lambda count, rho: 4 / count,
    "other": None,
}
Columns = Callable[[int, Any], np.ndarray]
CENTRES = ("estimate", "mean")


def _is_positive(number: Any) -> bool:
    return isinstance(number, numbers.Real) and float(number) > 0


@checked
@dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """Columns of replicate weights, and the formula that makes a variance of them: scale · Σ scales · (θ* − centre)².

        sppb.Sample(pisa, weights="W_FSTUWT", replicates=sppb.ReplicateWeights("W_FSTR*", "fay", rho=0.5))

    Attributes:
        columns: A list of columns, or a pattern with `*`.
        method: "brr", "fay", "jk1", "jk2", "jkn", "bootstrap", "sdr" or "other".
        rho: Fay's coefficient, from 0 to below 1.
        scale: The variance's whole factor, in place of the method's own.
        scales: A further factor for each replicate. For "jkn" it is (n − 1)/n, with n the clusters of its stratum.
        centre: "estimate", or the "mean" of the replicates.
        df: The degrees of freedom. Left out, they are the rank of a domain's replicate weights, less 1.
        multipliers: The columns multiply the main weight, and are not whole weights.
    """

    columns: str | Sequence[str]
    method: str
    _: KW_ONLY
    rho: float | None = None
    scale: float | None = None
    scales: Sequence[float] | Floats | None = None
    centre: str = "estimate"
    df: float | None = None
    multipliers: bool = False

    def __post_init__(self) -> None:
        if str(self.method).lower() not in SCALES:
            raise InputError(unknown_name("method of replicate weights", self.method, SCALES))
        object.__setattr__(self, "method", self.method.lower())
        if self.centre not in CENTRES:
            raise InputError(unknown_name("choice for `centre=`", self.centre, CENTRES))
        if self.method == "fay" and not (isinstance(self.rho, numbers.Real) and 0 <= self.rho < 1):
            raise InputError("Fay's method needs `rho=`, from 0 to below 1. The survey's manual gives it: often 0.5.")
        if self.method != "fay" and self.rho:
            raise InputError(f"`rho=` belongs to the method 'fay', not to {self.method!r}. Change one of them.")
        if self.scale is not None and not (_is_positive(self.scale) and math.isfinite(self.scale)):
            raise InputError(f"`scale=` must be a positive number, not {self.scale!r}.")
        if self.df is not None and not _is_positive(self.df):
            raise InputError(f"`df=` must be a positive number, not {self.df!r}.")
        if SCALES[self.method] is None and self.scale is None and self.scales is None:
            raise InputError(
                f"The method {self.method!r} needs the factors of its variance, from the survey's manual: `scales=` "
                "with one for each replicate, or `scale=` with one for all."
            )


def _by_number(name: str) -> list[Any]:
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]


def matching_columns(wanted: Any, names: Sequence[Any], besides: Collection[Any] = ()) -> list[Any]:
    """The columns that a list or a pattern names. A pattern's come in the order of their numbers, and in any case."""
    columns = []
    for item in as_list(wanted):
        if not isinstance(item, str) or "*" not in item or item in names:
            columns.append(item)
            continue
        pattern, taken = ".*".join(map(re.escape, item.split("*"))), {str(name).casefold() for name in besides}
        candidates = [name for name in names if isinstance(name, str) and name.casefold() not in taken]
        found = [name for name in candidates if re.fullmatch(pattern, name)]
        found = found or [name for name in candidates if re.fullmatch(pattern, name, re.IGNORECASE)]
        if not found:
            raise InputError(f"No column matches {item!r}. The columns are {listing([repr(n) for n in names], 20)}.")
        columns += sorted(found, key=_by_number)
    return columns


@dataclass(frozen=True, eq=False)
class StoredColumns:
    """Columns of whole weights or, with the `main` weights, of their multipliers."""

    columns: list[np.ndarray]
    main: Floats | None = None

    def __call__(self, r: int, rows: Any) -> np.ndarray:
        return self.columns[r][rows] if self.main is None else self.columns[r][rows] * self.main[rows]


@dataclass(frozen=True, eq=False)
class Supplied:
    """Replicate weights, ready for use. They stay where the table holds them, and are never copied as a whole.

    Attributes:
        column: `column(r, rows)`: the whole weights of replicate r, in some rows of the table.
        factors: What each replicate's squared error is multiplied by in the variance.
        about_mean: Errors are measured from the mean of the replicates, and not from the estimate.
        df: The degrees of freedom, if the user gave them.
        description: The method in words.
        blank: For each row of the table, whether any of its replicate weights is missing. None if no row's is.
        all_zero: Likewise, whether all of them are 0.
    """

    column: Columns
    factors: Floats
    about_mean: bool
    df: float | None
    description: str
    blank: Bools | None = None
    all_zero: Bools | None = None

    def blanks_in(self, rows: Ints) -> str | None:
        """What to tell the user, if any of some rows of the table lacks a replicate weight."""
        if self.blank is None or not self.blank[rows].any():
            return None
        return (
            f"a replicate weight is missing or infinite in {name_rows(rows[self.blank[rows]])}; leave those out with "
            "`where=` or, if a blank means that the row is not in that replicate, fill it in with 0"
        )

    def matrix(self, rows: Ints) -> Floats:
        """The whole weights of some rows of the table, with a row for each replicate."""
        return np.array([self.column(r, rows) for r in range(len(self.factors))], np.float64)


def supplied(described: ReplicateWeights, column: Columns, count: int) -> Supplied:
    """Some columns of whole weights, with the variance formula of their description."""
    if count < 2:
        raise InputError("A standard error needs at least two columns of replicate weights. Check `replicates=`.")
    usual = SCALES[described.method]
    scale = described.scale or (usual(count, described.rho or 0.0) if usual else 1.0)
    try:
        scales = np.ones(count) if described.scales is None else np.array(described.scales, np.float64)
    except (TypeError, ValueError):
        scales = np.empty(0)
    if scales.shape != (count,) or not ((scales >= 0) & (scales < np.inf)).all() or not scales.any():
        raise InputError(f"`scales=` needs a number, 0 or more, for each of the {count:,} replicates.")
    terms = [described.method, *([f"rho {described.rho:g}"] if described.rho else []), f"scale {scale:.6g}"]
    terms += ["a factor for each"] * (described.scales is not None) + [f"centred at the {described.centre}"]
    description = f"{count:,} replicate weights ({', '.join(terms)})"
    return Supplied(column, scale * scales, described.centre == "mean", described.df, description)


def _cells(table: Table, name: Any) -> np.ndarray:
    """A column of numbers in its own precision."""
    cells = table.cells(name, as_numbers=True)
    return cells if cells.dtype.kind in "iuf" and cells.dtype != np.float16 else table.numbers(name)


def _blank_rows(columns: list[np.ndarray], rows: Ints) -> Bools | None:
    """Which rows of the table carry weight and lack a replicate weight. A column's sum shows whether any does."""
    with_gaps = map_blocks(lambda cells: not math.isfinite(cells.sum()), columns, usable_cores(), len(rows))
    blank = np.zeros(len(columns[0]), np.bool_)
    for cells in compress(columns, with_gaps):
        blank[rows] |= ~np.isfinite(cells[rows])
    return blank if blank.any() else None


def _zero_rows(columns: list[np.ndarray], rows: Ints) -> Bools | None:
    """Which rows of the table carry weight and are 0 in every column."""
    for cells in columns:
        if not len(rows := rows[cells[rows] == 0]):
            return None
    return marked(rows, len(columns[0]))


def stored(described: ReplicateWeights, columns: list[np.ndarray], rows: Ints, main: Floats | None = None) -> Supplied:
    """Columns that hold whole weights or, with the table's `main` weights, multipliers. `rows` carry weight."""
    ready = supplied(described, StoredColumns(columns, main), len(columns))
    return replace(ready, blank=_blank_rows(columns, rows), all_zero=_zero_rows(columns, rows))


def replicate_columns(wanted: Any, names: Sequence[Any], besides: Collection[Any] = ()) -> tuple[list[Any], list[Any]]:
    """The replicate weights that a list or a pattern names, and the columns that only share a pattern's stem.

    Where most of a pattern's matches have a number in place of the star, the others are not replicates.
    """
    columns: list[Any] = []
    strays: list[Any] = []
    for item in as_list(wanted):
        found = matching_columns([item], names, besides)
        with_number = "[^0-9]{0,2}[0-9]+".join(map(re.escape, str(item).split("*")))
        numbered = [name for name in found if re.fullmatch(with_number, str(name), re.IGNORECASE)]
        kept = numbered if 2 * len(numbered) > len(found) else found
        columns, strays = columns + kept, strays + [name for name in found if name not in kept]
    return columns, strays


def _replicate_names(table: Table, described: ReplicateWeights, weight: Any) -> list[Any]:
    names = replicate_columns(described.columns, table.names, besides=[weight])[0]
    if len(set(names)) < len(names) or weight in names:
        raise InputError("`replicates=` must name each replicate weight once, and not the main weight.")
    # Some files repeat the main weight as replicate 0.
    if names and re.search(r"(?<![0-9])0+$", str(names[0])) and names[0] not in as_list(described.columns):
        names = names[np.array_equal(_cells(table, names[0]), _cells(table, weight)) :]
    if strays := replicate_columns(described.columns, [*dict.fromkeys([*table.names, *table.header])], [weight])[1]:
        warn(
            f"The pattern in `replicates=` also matches {listing([repr(name) for name in strays])}. Only the numbered "
            "columns are taken as replicate weights.",
            SppbWarning,
        )
    return names


def read_replicates(table: Table, described: ReplicateWeights, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """The replicate weights that go with the main weights of some rows."""
    names = _replicate_names(table, described, weight)
    columns = [_cells(table, name) for name in names]
    ready = stored(described, columns, rows, table.numbers(weight) if described.multipliers else None)
    if gaps := [marks[rows] for marks in (ready.blank, ready.all_zero) if marks is not None]:
        if not (complete := ~np.logical_or.reduce(gaps)).any():
            if empty := [repr(n) for n, cells in zip(names, columns, strict=True) if np.isnan(cells[rows]).all()]:
                raise InputError(f"There is no number in {listing(empty)}. Correct the file, or narrow `replicates=`.")
            raise InputError(
                f"No row has all of the replicate weights {names[0]!r} to {names[-1]!r}: each has some missing, or "
                "only zeros. Fill in the blanks with 0, if a blank means that the row is not in that replicate."
            )
        rows, weights = rows[complete], weights[complete]
    check_columns(names, columns, rows, weights, described.multipliers)
    return ready
