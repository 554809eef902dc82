"""What the linearised methods get from a design or from replicate weights: the errors of some weighted totals."""

from typing import NamedTuple, Protocol

import numpy as np

from sppb.support.arrays import Floats, Ints
from sppb.variance.errors import Errors, Loadings


class Totals(Protocol):
    """The totals of some scores. Each method answers for some of their figures."""

    def standard_errors(self, figures: Ints) -> Floats: ...

    def errors(self, figures: Ints) -> Errors:
        """How they vary together. Their sizes are left to the caller, but are NaN where there can be none."""


def unrelated_sum(first: Errors, second: Errors) -> Errors:
    """The sum of two sets of errors that are unrelated, and have as many replicates."""
    sizes = np.hypot(first.sizes, second.sizes)

    def loadings() -> Loadings:
        shares = [(one, (one.sizes / np.where(sizes > 0, sizes, np.inf))[:, np.newaxis]) for one in (first, second)]
        return {terms: (matrix * share).tocsr() for one, share in shares for terms, matrix in one.loadings().items()}

    return Errors(
        sizes,
        first.count,
        lambda: first.replicates() + second.replicates(),
        first.share_lost,
        first.has_formula & second.has_formula,
        loadings,
        first.is_recomputed,
    )


class UnrelatedTotals(NamedTuple):
    """`Totals` that are the sums of two unrelated ones."""

    first: Totals
    second: Totals

    def standard_errors(self, figures: Ints) -> Floats:
        return np.hypot(*(one.standard_errors(figures) for one in self))

    def errors(self, figures: Ints) -> Errors:
        return unrelated_sum(*(one.errors(figures).resized(one.standard_errors(figures)) for one in self))
