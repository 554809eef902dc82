"""Known quantiles of the population, as variables to calibrate on (Harms and Duchesne, 2006)."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, UnreliableWarning, warn


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


@checked
@dataclass(frozen=True)
class Quantiles:
    """A column's quantiles in the population, for `calibrate_to`.

        sppb.Sample(people, weights="w", calibrate_to={"wage": sppb.Quantiles({0.5: 31000, 0.9: 64000})})

    Attributes:
        values: The quantile at each level.
        total: The column's total, if that is known too.
        population_size: The number of units in the population, if it is known and no counts give it.
    """

    values: Mapping[float, float]
    _: KW_ONLY
    total: float | None = None
    population_size: float | None = None

    def __post_init__(self) -> None:
        pairs = list(self.values.items()) if hasattr(self.values, "items") else []
        if not pairs or not all(_is_finite(p) and 0 < p < 1 and _is_finite(value) for p, value in pairs):
            raise InputError(
                f"Known quantiles map levels between 0 and 1 to numbers, as in {{0.5: 31000}}, not {self.values!r}."
            )
        for (p, value), (next_p, next_value) in pairwise(sorted(pairs)):
            if value >= next_value:
                raise InputError(
                    f"Known quantiles must rise with their level, but are {value:g} at {p:g} and {next_value:g} at "
                    f"{next_p:g}. Correct them, or leave one out."
                )
        if self.total is not None and not _is_finite(self.total):
            raise InputError(f"The total beside known quantiles must be a finite number, not {self.total!r}.")
        if (size := self.population_size) is not None and not (_is_finite(size) and size > 0):
            raise InputError(f"The population size beside known quantiles must be a positive number, not {size!r}.")
        object.__setattr__(self, "values", {float(p): float(value) for p, value in sorted(pairs)})


def shares_below(name: str, values: Floats, known: Quantiles) -> dict[float, Floats]:
    """For each level, how much of each row counts as at or below the quantile.

    That is all or nothing, except for the first value above it, which counts by how far the quantile reaches towards
    it. So the weighted mean is the distribution function, interpolated linearly.
    """
    shares = {}
    for p, quantile in known.values.items():
        below = values <= quantile
        if below.all() or not below.any():
            raise InputError(
                f"No sampled row has {name!r} {'above' if below.all() else 'at or below'} {quantile:g}, so no weights "
                f"make that its quantile at {p:g}. Check its units in `calibrate_to=`, or leave that level out."
            )
        last, following = values[below].max(), values[~below].min()
        shares[p] = below + (values == following) * ((quantile - last) / (following - last))
        # A heap matters once it is as large as the standard error of the share that calibration corrects.
        if (tied := np.count_nonzero(values == quantile)) > max(math.sqrt(len(values) * p * (1 - p)), 2):
            warn(
                f"{tied:,} rows have {name!r} equal to its known quantile {quantile:g}, so the share at or below it "
                f"may be well above {p:g}, which would bias the weights. Give the exact share as the level.",
                UnreliableWarning,
            )
    return shares
