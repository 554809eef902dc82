"""The error of one figure: how large it is, and how it varies with the errors of other figures."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb.support.arrays import Floats, root_mean_squares
from sppb.variance.loadings import Loading


@dataclass(slots=True, eq=False)
class SamplingError:
    """The error of a figure. Its replicates are made only when they are asked for.

    Attributes:
        size: The standard error.
        count: The number of replicates.
        draw: Returns the replicates, whose mean square is the variance.
        share_lost: The share of them that are NaN, because the figure did not exist there.
        loading: How the error varies with others, if a formula says so.
    """

    size: float
    count: int
    draw: Callable[[], Floats]
    share_lost: float = 0.0
    loading: Loading | None = None

    @staticmethod
    def of(replicates: Floats, size: float | None = None, loading: Loading | None = None) -> "SamplingError":
        """The error that has these replicates. Its size is their root mean square, unless one is given."""
        size = float(root_mean_squares(replicates[np.newaxis])[0]) if size is None else size
        share_lost = np.count_nonzero(np.isnan(replicates)) / len(replicates)
        return SamplingError(size, len(replicates), lambda: replicates, share_lost, loading)

    @staticmethod
    def unknown(count: int) -> "SamplingError":
        return SamplingError(math.nan, count, lambda: np.broadcast_to(np.nan, count), 1.0)

    @property
    def replicates(self) -> Floats:
        return self.draw()

    def times(self, factor: float) -> "SamplingError":
        """The error of the figure times a positive number."""
        if factor == 1:
            return self
        return SamplingError(
            self.size * factor, self.count, lambda: self.draw() * factor, self.share_lost, self.loading
        )

    def resized(self, size: float) -> "SamplingError":
        """An error that varies with others as this one does, and has another standard error."""

        def draw() -> Floats:
            if self.size == 0:  # It varies with nothing.
                return size * np.random.default_rng(0).choice([-1.0, 1.0], self.count)
            return self.draw() * (size / self.size)

        return SamplingError(size, self.count, draw, self.share_lost, self.loading)

    def __reduce__(self) -> Any:
        """A pickle holds the replicates, and not the scores of the rows from which they would be drawn."""
        return SamplingError.of, (self.replicates, self.size)
