"""The working scale: an increasing function of the study values, on which they are smoothed."""

import math
from dataclasses import dataclass

import numpy as np

from sppb.arrays import Floats
from sppb.spacings import Curve, MidDistribution, interpolate_evenly, mid_distribution, normal_quantile_curve


@dataclass(frozen=True, eq=False)
class Scale:
    """The values themselves, divided by a power of two where their squares would overflow or vanish."""

    unit: float = 1.0

    def forward(self, values: Floats) -> Floats:
        return values / self.unit

    @np.errstate(over="ignore")
    def back(self, scaled: Floats) -> Floats:
        return self.tame(scaled) * self.unit

    def tame(self, scaled: Floats) -> Floats:
        """Back to the values, but still divided by the unit."""
        return scaled

    def slope(self, scaled: float) -> float:
        """How many of the column's units one unit of the scale spans, at a point of the scale."""
        return self.unit

    def __str__(self) -> str:
        return "original"


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalScale(Scale):
    """Straight lines between knots, placed so that the values come out nearly standard normal."""

    curve: Curve
    distribution: MidDistribution

    def forward(self, values: Floats) -> Floats:
        return np.interp(values / self.unit, self.curve.knots, self.curve.scores)

    def tame(self, scaled: Floats) -> Floats:
        return interpolate_evenly(scaled, self.curve.scores[-1], self.curve.knots)

    def _segment(self, scaled: float) -> int:
        return int(self.curve.scores[1:-1].searchsorted(scaled))

    def slope(self, scaled: float) -> float:
        (scores, knots, _), k = self.curve, self._segment(scaled)
        return self.unit * float((knots[k + 1] - knots[k]) / (scores[k + 1] - scores[k]))

    def slope_variance(self, scaled: float) -> float:
        """The variance of the slope's logarithm."""
        return float(self.curve.variances[self._segment(scaled)])

    def __str__(self) -> str:
        return "normal scores"


def plain_scale(ascending: Floats) -> Scale:
    size = max(-ascending[0], ascending[-1])
    return Scale() if size == 0 or 1e-50 < size < 1e50 else Scale(2.0 ** (math.frexp(size)[1] - 1))


def fit_scale(ascending: Floats, weights: Floats, invertible: bool, caution: float) -> Scale:
    """The normal scale of some values. If it must be `invertible` and cannot keep them apart, the plain one."""
    plain = plain_scale(ascending)
    if ascending[0] == ascending[-1]:
        return plain
    distribution = mid_distribution(plain.forward(ascending), weights)
    curve = normal_quantile_curve(distribution, weights.sum(), caution)
    if invertible:
        knots = curve.knots
        knots[0], knots[-1] = min(knots[0], distribution.values[0]), max(knots[-1], distribution.values[-1])
        if not (knots[1:] > knots[:-1]).all():
            return plain
    return NormalScale(plain.unit, curve=curve, distribution=distribution)
