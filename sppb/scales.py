"""The working scale: an increasing function of the study values, on which they are smoothed."""

import math
from dataclasses import dataclass

import numpy as np

from sppb.arrays import Floats


@dataclass(frozen=True)
class Scale:
    """The values themselves, divided by a power of two where their squares would overflow or vanish."""

    unit: float = 1.0

    def forward(self, values: Floats) -> Floats:
        return values / self.unit

    def back(self, scaled: Floats) -> Floats:
        return self.tame(scaled) * self.unit

    def tame(self, scaled: Floats) -> Floats:
        """Back to the values, but still divided by the unit."""
        return scaled

    def slope(self, value: float) -> float:
        """How many of the column's units one unit of the scale spans, at a value of the column."""
        return self.unit

    def __str__(self) -> str:
        return "original"


@dataclass(frozen=True)
class BoxCox(Scale):
    """(y^λ − 1)/λ, after a shift."""

    shift: float = 0.0
    middle: float = 1.0
    power: float = 1.0

    def forward(self, values: Floats) -> Floats:
        return np.expm1(self.power * np.log((values / self.unit + self.shift) / self.middle)) / self.power

    def tame(self, scaled: Floats) -> Floats:
        return np.maximum(1 + self.power * scaled, 0) ** (1 / self.power) * self.middle - self.shift

    def slope(self, value: float) -> float:
        return self.unit * self.middle * ((value / self.unit + self.shift) / self.middle) ** (1 - self.power)

    def __str__(self) -> str:
        return f"Box-Cox, power {self.power:.2f}"


def plain_scale(ascending: Floats) -> Scale:
    size = max(-ascending[0], ascending[-1])
    return Scale() if size == 0 or 1e-50 < size < 1e50 else Scale(2.0 ** (math.frexp(size)[1] - 1))


def fit_scale(ascending: Floats, weights: Floats) -> Scale:
    """The Box-Cox scale of greatest weighted likelihood."""
    if ascending[0] == ascending[-1]:
        return plain_scale(ascending)
    unit = plain_scale(ascending).unit
    shift = 0.0 if ascending[0] > 0 else (0.01 * ascending[-1] - 1.01 * ascending[0]) / unit
    mean_log = np.average(np.log(ascending / unit + shift), weights=weights)

    def deviance(scale: BoxCox) -> float:
        return float(np.log(np.cov(scale.forward(ascending), aweights=weights)))

    return min((BoxCox(unit, shift, math.exp(mean_log), power) for power in np.linspace(0.01, 1, 12)), key=deviance)
