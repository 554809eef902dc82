"""Values that are known only by their brackets or bins, and the agencies' linear interpolation within those."""

from dataclasses import dataclass

import numpy as np

from sppb.support.arrays import Floats, Ints
from sppb.support.blocks import once


@dataclass(frozen=True, eq=False)
class Brackets:
    """Ascending brackets that do not overlap. Each includes its lower bound, and the first and the last may be open."""

    lows: Floats
    highs: Floats

    @once
    def middles(self) -> Floats:
        """The value that stands for each bracket. An open one is taken to be as wide as the widest of the others."""
        widths = self.highs - self.lows
        half = (widths[widths < np.inf].max(initial=0.0) or 1.0) / 2
        with np.errstate(invalid="ignore"):
            closed = self.lows + widths / 2
        return np.select([self.highs == np.inf, self.lows == -np.inf], [self.lows + half, self.highs - half], closed)

    @property
    def closed_range(self) -> tuple[float, float]:
        """Beyond these two values, a quantile lies in an open bracket."""
        floor = self.highs[0] if self.lows[0] == -np.inf else -np.inf
        return float(floor), float(self.lows[-1] if self.highs[-1] == np.inf else np.inf)

    def of_middles(self, values: Floats) -> Ints:
        """The bracket for which each value stands."""
        return (self.middles[:-1] / 2 + self.middles[1:] / 2).searchsorted(values)

    def interpolated(self, bracket: Ints, through: Floats, ends: tuple[Ints, Ints], own: Ints, p: Floats) -> Floats:
        """L + (U − L)(p − F(L))/(F(U) − F(L)), for each level p in a bracket from L to U.

        The line through an open bracket has its neighbour's slope. That serves the standard errors of quantiles beside
        it, and no figure on it is published.

        Args:
            bracket, through: The brackets that hold any weight, domain by domain, and F at their upper bounds.
            ends: For each level, the first and the last of those that are its domain's.
            own: The one that holds the level.
            p: The levels.
        """
        first, last = ends

        def line(k: Ints) -> tuple[Floats, Floats, Floats, Floats]:
            low, high, below = self.lows[bracket[k]], self.highs[bracket[k]], np.where(k > first, through[k - 1], 0.0)
            return low, high, below, (high - low) / (through[k] - below)

        low, high, below, slope = line(own)
        beside = line(np.clip(np.where(high == np.inf, own - 1, own + 1), first, last))[3]
        slope = np.where(np.isfinite(slope), slope, np.where(np.isfinite(beside), beside, 0.0))
        return np.where(low > -np.inf, np.minimum(low + slope * (p - below), high), high - slope * (through[own] - p))
