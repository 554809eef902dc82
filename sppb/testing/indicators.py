"""The checks of an indicator."""

import math

import numpy as np

from sppb.contracts import Indicator
from sppb.indicators.plugged import derivatives, figure
from sppb.support.arrays import Floats
from sppb.testing.checking import Checks

STEP = 1e-4  # The share by which a weight is moved for a numerical derivative.
TOLERANCE = 1e-4  # Of the derivatives' spread.
ROUNDING = 1e-9


def _samples() -> list[tuple[Floats, Floats]]:
    """Positive values with unequal weights: skewed ones, whole numbers with ties, and shares."""
    rng = np.random.default_rng(0)
    columns = [rng.lognormal(7, 0.8, 60), np.ceil(rng.gamma(3, 2, 45)), rng.beta(2, 3, 30)]
    return [(np.sort(values), rng.uniform(5, 40, len(values))) for values in columns]


def checks(indicator: Indicator) -> Checks:
    def of(values: Floats, weights: Floats) -> float:
        return figure(indicator, values.copy(), weights.copy())

    def usable() -> list[tuple[Floats, Floats]]:
        return [sample for sample in _samples() if math.isfinite(of(*sample))]

    def exists() -> str | None:
        if not usable():
            return "It gave no finite figure for any of three samples of positive values."
        if any(of(*sample) != of(*sample) for sample in usable()):
            return "It gave two figures for one sample. Use no randomness."
        return None

    def within_bounds() -> str | None:
        least, most = indicator.bounds
        outside = [found for sample in usable() if not least <= (found := of(*sample)) <= most]
        return f"It gave {outside[0]:g}, outside its `bounds` of {least:g} and {most:g}." if outside else None

    def weights_are_copies() -> str | None:
        for values, weights in usable():
            parts = 1 + np.arange(len(values)) % 3
            whole, split = of(values, weights), of(values.repeat(parts), (weights / parts).repeat(parts))
            if not math.isclose(whole, split, rel_tol=ROUNDING, abs_tol=ROUNDING**2):
                return (
                    f"Sharing rows' weights among copies of them took it from {whole:g} to {split:g}. Use the weights, "
                    "and not the number of rows."
                )
        return None

    def influence_is_the_derivative() -> str | None:
        for values, weights in usable():
            stated, steps = derivatives(indicator, values, weights), np.diag(STEP * weights)
            found = np.array([of(values, weights + step) - of(values, weights - step) for step in steps])
            found /= 2 * steps.diagonal()
            slack = TOLERANCE * found.std() + ROUNDING * abs(of(values, weights)) / weights
            worst = int(np.argmax(np.abs(stated - found) - slack))
            if not (np.abs(stated - found) <= slack).all():
                per_share = np.allclose(stated / weights.sum(), found, rtol=0, atol=slack.max())
                return (
                    f"For the value {values[worst]:g}, `influence` gave {stated[worst]:g}, and the figure's derivative "
                    f"with respect to that row's weight is {found[worst]:g}."
                ) + " Divide it by the sum of the weights." * per_share
        return None

    return [
        ("a finite figure", exists),
        ("keeps within its bounds", within_bounds),
        ("a weight counts as copies", weights_are_copies),
        *[("the influence function is the derivative", influence_is_the_derivative)] * bool(indicator.influence),
    ]
