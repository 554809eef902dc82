"""The formula by which replicates make a variance."""

from typing import NamedTuple

import numpy as np

from sppb.support.arrays import Floats, root_mean_squares, row_means


class Variance(NamedTuple):
    """How replicates make a variance.

    Attributes:
        multipliers: With each error multiplied by its own, the variance is their mean square. None where all are 1.
        about_mean: The errors are measured from their mean.
    """

    multipliers: Floats | None = None
    about_mean: bool = False

    def scaled(self, errors: Floats) -> Floats:
        """Errors whose mean square is the variance. A replicate that is NaN counts as the mean of the others."""
        if self.multipliers is None:
            return errors
        if self.about_mean:
            counted = np.atleast_2d(errors)[:, self.multipliers > 0]
            errors = errors - row_means(counted).reshape(*errors.shape[:-1], 1)
        return errors * self.multipliers

    def unit_shift(self, count: int) -> Floats:
        """Errors with a standard error of 1 that stand for a bias, and so are unrelated to any replicates."""
        if self.multipliers is None:
            return np.ones(count)
        signs = np.random.default_rng(0).permutation(count) % 2 * 2.0 - 1
        return signs / (self.standard_errors(signs[np.newaxis])[0] or 1.0)

    def standard_errors(self, errors: Floats) -> Floats:
        return root_mean_squares(self.scaled(errors))
