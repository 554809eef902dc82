"""Quantiles without noise. A resample keeps the order of the sample, so running totals find them, exactly."""

import math
from typing import ClassVar

import numpy as np

from sppb.bootstrap.drawing.blocks import Block, Copies, Rows, totals_of
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.smoothing import SmoothedDomain
from sppb.bootstrap.trials import Draws
from sppb.support.arrays import EPSILON, Floats
from sppb.support.jit import compiled


@compiled
def _walk(copies: Copies, rows: Rows, values: Floats, per_bin: int, totals: Floats, p: Floats) -> Floats:
    """Equals the paper's quantile of the weighted copies. `totals` are those of each `per_bin` rows, and are spoilt."""
    last, quantiles = len(totals) - 1, np.empty((len(p), totals.shape[1]))
    for j in range(last):
        for r in range(totals.shape[1]):
            totals[j + 1, r] += totals[j, r]
    for t in range(len(p)):
        j = int(p[t] * last)
        for r in range(totals.shape[1]):
            # A level within rounding error of 0 or 1 means the smallest or the largest value.
            tolerance = (len(values) + 64) * EPSILON * totals[last, r]
            target = min(max(p[t] * totals[last, r], 2 * tolerance), totals[last, r] - 2 * tolerance)
            while j > 0 and totals[j - 1, r] >= target - tolerance:
                j -= 1
            while j < last and totals[j, r] < target - tolerance:
                j += 1
            through, lower, upper = totals[j - 1, r] if j else 0.0, j * per_bin, j * per_bin
            while upper < len(values) - 1:
                unit, group = np.uint64(rows.unit[upper]), np.uint64(rows.group[upper])
                weight = (
                    copies.weights[group, r] * copies.factors[np.uint64(rows.cell[upper]), r] * rows.adjustment[upper]
                )
                through += copies.counts[unit, r] * weight + rows.fixed[upper]
                if through > target + tolerance:
                    break
                lower, upper = lower + (through < target - tolerance), upper + 1
            low, high = values[lower], values[upper]
            quantiles[t, r] = (low if low == high else low / 2 + high / 2) if tolerance > 0 else np.nan
    return quantiles


class Unsmoothed:
    """The quantiles of one domain that have no noise."""

    approximations: ClassVar[dict[str, int]] = {}

    def __init__(self, domain: SmoothedDomain, resampler: Resampler) -> None:
        self._rows, self._domain = resampler.rows(domain.rows, domain.multiples), domain
        # Bins of about a third of a standard error balance the work on bins against that on rows.
        self._per_bin = max(math.isqrt(len(domain.rows)) // 5, 4)
        self._bins = np.arange(len(domain.rows))[np.newaxis] // self._per_bin
        self.work = int(self._bins[0, -1]) + 1

    def _quantiles(self, copies: Copies, rows: Rows) -> Floats:
        totals, _ = totals_of(copies, rows, self._bins, self.work)
        return _walk(copies, rows, self._domain.smoothings.values, self._per_bin, totals, self._domain.p)

    def fill(self, block: Block, draws: Draws, rng: np.random.Generator) -> None:
        places = self._domain.places.ravel()
        draws.estimates[places] = self._quantiles(block.resamples, self._rows.in_resamples)
        draws.parameters[places] = self._quantiles(block.populations, self._rows.in_populations)
