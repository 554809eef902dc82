"""The errors of sums of independent parts: the imputations of one sample, or two samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sppb.support.arrays import Floats, Ints
from sppb.variance.errors import ByRows, Errors, Loadings, Terms, Unrelated, jacobian_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

IMPUTATIONS = Unrelated()


@dataclass(frozen=True)
class IndependentCopy:
    """`Terms` that vary together as the `original` ones do, but independently of those and of other copies."""

    original: Terms
    number: int

    def variances(self, loadings: "csr_array") -> Floats:
        return self.original.variances(loadings)

    def covariance(self, loadings: "csr_array") -> Floats:
        return self.original.covariance(loadings)


@np.errstate(all="ignore")
def _shares(parts: Floats, wholes: Floats) -> Floats:
    return np.nan_to_num(parts / wholes, posinf=0.0, neginf=0.0)


def _loadings(parts: Sequence[Errors], signs: Sequence[int], sizes: Floats) -> Loadings:
    """Those of a sum of the parts' errors, which has these standard errors."""
    found: Loadings = {}
    rows = np.arange(len(sizes))[:, np.newaxis]
    for number, (part, sign) in enumerate(zip(parts, signs, strict=True)):
        scale = jacobian_of(sign * _shares(part.sizes, sizes)[:, np.newaxis], rows, len(sizes))
        found |= {IndependentCopy(terms, number): scale @ matrix for terms, matrix in part.loadings().items()}
    return found


def of_change(later: Errors, earlier: Errors) -> Errors:
    """The errors of the differences between two samples. Their covariance is the sum of the two."""
    sizes, count = np.hypot(later.sizes, earlier.sizes), later.count + earlier.count

    @np.errstate(over="ignore", invalid="ignore")
    def side_by_side(rows: Ints) -> Floats:
        """The two sets of replicates are never paired, since one seed would make them alike."""
        first, second = (one.take(rows).complete() * math.sqrt(count / one.count) for one in (later, earlier))
        return np.hstack([first, -second])

    draw, has_formula = ByRows(len(sizes), side_by_side), later.has_formula & earlier.has_formula
    return Errors.by_formula(sizes, count, draw, lambda: _loadings([later, earlier], [1, -1], sizes), has_formula)


def of_pooled(parts: Sequence[Errors], distances: Floats, sizes: Floats) -> Errors:
    """The errors of means over imputations. `distances` has a row for each, whose mean square is the variance between.

    Each imputation's replicates stand twice: once plus, and once minus, its distance. The mean square of them all is
    Rubin's total variance, and the same goes for the products of two figures' errors.
    """
    of_sum = sizes * math.sqrt(len(parts))

    def joined(rows: Ints) -> Floats:
        each = list(zip((part.take(rows).replicates() for part in parts), distances[:, rows, np.newaxis], strict=True))
        return np.hstack([errors + sign * distance for sign in (1, -1) for errors, distance in each])

    def loadings() -> Loadings:
        from scipy.sparse import csr_array

        return _loadings(parts, [1] * len(parts), of_sum) | {IMPUTATIONS: csr_array(_shares(distances, of_sum).T)}

    count, has_formula = 2 * sum(part.count for part in parts), np.all([part.has_formula for part in parts], axis=0)
    return Errors.by_formula(sizes, count, ByRows(len(sizes), joined), loadings, has_formula)
