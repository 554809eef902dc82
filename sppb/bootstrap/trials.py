"""What is resampled, and the replicates that come back."""

from typing import NamedTuple

import numpy as np

from sppb.contracts import Selection
from sppb.estimands.distributions import Distribution
from sppb.support.arrays import Floats


class Trial(NamedTuple):
    """A quantile or a statistic of one domain, with the smoothing under which it is resampled.

    Attributes:
        distribution: The values.
        p: The level of their quantile, or None for the distribution's statistic.
        selection: How they are smoothed.
    """

    distribution: Distribution
    p: float | None
    selection: Selection

    @property
    def width(self) -> int:
        """How many figures it gives."""
        return self.distribution.statistic.width if self.distribution.statistic else 1


class Needs(NamedTuple):
    """What a bootstrap must give.

    Attributes:
        exact: No approximation may be used.
        target: That of Algorithm 1, "mse", or of Algorithm 2, "variance".
        jointly: The figures must vary together as in Algorithm 1. A selector's trials need not.
        imputes: Imputed values are imputed again, and not taken as observed.
        keeps_noise: Every resampled copy has noise of its own, from which a second level of bootstrap starts.
    """

    exact: bool
    target: str
    jointly: bool = False
    imputes: bool = False
    keeps_noise: bool = False


class Draws(NamedTuple):
    """Replicates, with a row for each figure of each trial and a column for each replicate.

    Attributes:
        estimates: θ̂*.
        parameters: θ*, against which the error of θ̂* is measured.
        uncalibrated: How many replicates missed a calibration total.
    """

    estimates: Floats
    parameters: Floats
    uncalibrated: int

    @staticmethod
    def blank(n_figures: int, size: int, uncalibrated: int = 0) -> "Draws":
        return Draws(np.full((n_figures, size), np.nan), np.full((n_figures, size), np.nan), uncalibrated)

    @staticmethod
    def join(parts: list["Draws"]) -> "Draws":
        estimates, parameters, uncalibrated = zip(*parts, strict=True)
        return Draws(np.concatenate(estimates, axis=1), np.concatenate(parameters, axis=1), sum(uncalibrated))
