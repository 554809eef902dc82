"""Replicate weights that come with a file, as the user describes them."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from sppb.samples.design.variables import as_list
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, listing, unknown_name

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


def replicate_columns(wanted: Any, names: Sequence[Any], besides: Collection[Any] = ()) -> tuple[list[Any], list[Any]]:
    """The replicate weights that a list or a pattern names, and the columns that only share a pattern's stem.

    Where most of a pattern's matches have a number in place of the star, the others are not replicates.
    """
    columns: list[Any] = []
    strays: list[Any] = []
    for item in as_list(wanted):
        if "*" not in str(item):
            columns.append(item)
            continue
        found = matching_columns([item], names, besides)
        with_number = "[^0-9]{0,2}[0-9]+".join(map(re.escape, str(item).split("*")))
        numbered = [name for name in found if re.fullmatch(with_number, str(name), re.IGNORECASE)]
        kept = numbered if 2 * len(numbered) > len(found) else found
        columns += kept
        strays += [name for name in found if name not in kept]
    return columns, strays
