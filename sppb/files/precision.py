"""Numbers that a file stores in fewer than eight bytes, and which therefore never equal a typed decimal."""

from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from sppb.samples.labels import label_text
from sppb.support.arrays import Floats


class Precision(NamedTuple):
    """A float of `size` bytes. Most programs round to it. SAS drops the last bytes of an IEEE or an IBM double."""

    size: int = 8
    rule: Literal["rounded", "ieee cut", "ibm cut"] = "rounded"

    def stored(self, typed: Floats) -> Floats:
        """What the file would hold for these numbers. One that is too large for it stays as it is."""
        if self.size >= 8:
            return typed
        if self.rule == "rounded":
            with np.errstate(over="ignore"):
                rounded = typed.astype(f"f{self.size}").astype(np.float64)
            return np.where(np.isinf(rounded), typed, rounded)
        fraction, exponent = np.frexp(typed)
        if self.rule == "ieee cut":
            bits = np.full_like(exponent, 8 * self.size - 11)
        else:
            # IBM's exponent counts in powers of 16, so up to three of the fraction's leading bits are 0.
            bits = 8 * (self.size - 1) - (-exponent % 4)
        return np.ldexp(np.trunc(np.ldexp(fraction, bits)), exponent - bits)

    def spelled(self, number: float) -> str:
        """A whole number in full, and any other as the shortest decimal that is stored as it."""
        if self.size < 8 and not number.is_integer():
            decimals = np.array([float(f"{number:.{digits}g}") for digits in range(1, 18)])
            number = float(decimals[np.argmax(self.stored(decimals) == number)])
        return label_text(number)

    def narrowed(self, values: pl.Series) -> pl.Series:
        """The values as Float32 if they were stored in four bytes or fewer, and it holds them all."""
        if self.size > 4:
            return values
        single = values.cast(pl.Float32)
        return single if single.cast(pl.Float64).equals(values) else values


HALF, SINGLE, DOUBLE = Precision(2), Precision(4), Precision(8)
