"""The errors of the figures of a table: how large each is, and how they vary together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from sppb.support.arrays import Bools, Floats, Ints, root_mean_squares, row_means
from sppb.variance.replicate_formula import Variance

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ROUNDING = 1e-6  # An error below this share of those that it is made of is 0.


class Terms(Protocol):
    """Numbered errors of variance 1, whose correlations a formula gives. Each row of `loadings` is a sum of them."""

    def variances(self, loadings: csr_array) -> Floats: ...

    def covariance(self, loadings: csr_array) -> Floats: ...


class Unrelated:
    """`Terms` that are independent of one another."""

    def variances(self, loadings: csr_array) -> Floats:
        return loadings.multiply(loadings).sum(axis=1)

    def covariance(self, loadings: csr_array) -> Floats:
        return (loadings @ loadings.T).toarray()


# Each figure's error over its standard error, as a sum of terms. Different sets of terms are independent.
Loadings = dict[Terms, "csr_array"]


def jacobian_of(slopes: Floats, places: Ints, width: int) -> csr_array:
    """The derivatives of some new figures, each of which depends on as many of `width` old ones, at those places."""
    from scipy.sparse import csr_array

    size, each = slopes.shape
    return csr_array((slopes.ravel(), places.ravel(), each * np.arange(size + 1)), shape=(size, width))


def _variances(loadings: Loadings, sums: csr_array) -> Floats:
    """The variances of some sums of standardised errors."""
    return sum((terms.variances(sums @ matrix) for terms, matrix in loadings.items()), np.zeros(sums.shape[0]))


class Recomputed(NamedTuple):
    """Each figure in each replicate (θ̂*), what that is measured against (θ*), and how the two make a variance."""

    estimates: Floats
    parameters: Floats
    variance: Variance

    def errors(self) -> Errors:
        with np.errstate(invalid="ignore", over="ignore"):
            errors = self.estimates - self.parameters
        plain = Errors.of(self.variance.scaled(np.where(np.isfinite(errors), errors, np.nan)))
        return replace(plain, recomputed=self, is_recomputed=np.ones(len(errors), bool))


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of some figures. Their covariances and their replicates are made only when they are asked for.

    Attributes:
        sizes: The standard errors, with NaN where there is none.
        count: The number of replicates.
        draw: Returns joint replicates, with a row for each figure, each on any scale.
        share_lost: The share of a figure's replicates that are NaN, because it did not exist there.
        has_formula: A formula says how the figure's error varies with others.
        loadings: Returns those of the figures that have one. The others' rows are empty.
        is_recomputed: The figure was computed again in each replicate. Otherwise its error is to first order.
        recomputed: The replicates of those that were, if any.
    """

    sizes: Floats
    count: int
    draw: Callable[[], Floats]
    share_lost: Floats
    has_formula: Bools
    loadings: Callable[[], Loadings]
    is_recomputed: Bools
    recomputed: Recomputed | None = None

    @staticmethod
    def of(replicates: Floats, sizes: Floats | None = None) -> Errors:
        """The errors that have these replicates. Their sizes are the root mean squares, unless others are given."""
        sizes, none = root_mean_squares(replicates) if sizes is None else sizes, np.zeros(len(replicates), bool)
        return Errors(
            sizes, replicates.shape[1], lambda: replicates, np.isnan(replicates).mean(axis=1), none, dict, none
        )

    @staticmethod
    def by_formula(sizes: Floats, count: int, draw: Callable[[], Floats], loadings: Callable[[], Loadings]) -> Errors:
        none = np.zeros(len(sizes), bool)
        return Errors(sizes, count, draw, np.zeros(len(sizes)), ~none, loadings, none)

    @staticmethod
    def unknown(size: int, count: int) -> Errors:
        blank, none = np.broadcast_to(np.nan, (size, count)), np.zeros(size, bool)
        return Errors(np.full(size, np.nan), count, lambda: blank, np.ones(size), none, dict, none)

    def replicates(self) -> Floats:
        """Replicates whose mean square is the variance. An error that none of them shows varies with nothing."""
        drawn = self.draw()
        own, sizes = root_mean_squares(drawn)[:, np.newaxis], self.sizes[:, np.newaxis]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.count)
        with np.errstate(all="ignore"):
            return np.where(own == 0, drawn + signs * sizes, drawn * np.where(own == sizes, 1.0, sizes / own))

    @np.errstate(all="ignore")
    def combine(self, jacobian: csr_array) -> Errors:
        """To first order, the errors of functions of the figures. Each row of `jacobian` has some of one's derivatives.

        A variance comes from the formula if all the figures that enter have one, and otherwise from the replicates.
        """
        figures, start = jacobian.indices, jacobian.indptr
        terms = jacobian.data * self.sizes[figures]
        apart = np.hypot.reduceat(np.abs(terms), start[:-1])
        has_formula = np.logical_and.reduceat(self.has_formula[figures], start[:-1])

        def over(divisors: Floats) -> csr_array:
            """The terms of the rows that have a formula, each row over its divisor."""
            each = np.where(has_formula, divisors, np.nan).repeat(np.diff(start))
            shares = np.nan_to_num(terms / each, posinf=0.0, neginf=0.0)
            return type(jacobian)((shares, figures, start), shape=jacobian.shape)

        def draw() -> Floats:
            return jacobian @ self.replicates()

        def loadings() -> Loadings:
            return {source: over(sizes) @ matrix for source, matrix in self.loadings().items()}

        sizes, share_lost = np.full(len(apart), np.nan), np.isnan(apart) * 1.0
        if has_formula.any():
            sizes = apart * np.sqrt(np.maximum(_variances(self.loadings(), over(apart)), 0.0))
        if len(rows := (~has_formula & ~np.isnan(apart)).nonzero()[0]):
            drawn = Errors.of(jacobian[rows] @ self.replicates())
            sizes[rows], share_lost[rows] = drawn.sizes, drawn.share_lost
        sizes[sizes < ROUNDING * apart] = 0.0
        return Errors(sizes, self.count, draw, share_lost, has_formula, loadings, np.zeros(len(sizes), bool))

    @np.errstate(all="ignore")
    def correlations_with(self, others: Errors) -> Floats:
        """The correlation of each error with that in the same row of another table. It is 0 if either is none."""
        size, has_formula = len(self.sizes), self.has_formula & others.has_formula
        correlations = np.zeros(size)
        if has_formula.any():
            # Cov(a, b) = (Var(a + b) − Var(a − b)) / 4.
            places = np.tile(np.arange(2 * size).reshape(2, size).T, (2, 1))
            sums = jacobian_of(np.repeat([[1.0, 1.0], [1.0, -1.0]], size, axis=0), places, 2 * size)
            plus, minus = _variances(Errors.stack([self, others]).loadings(), sums).reshape(2, size)
            correlations = (plus - minus) / 4
        if len(rows := (~has_formula).nonzero()[0]):
            a, b = (one.replicates() / one.sizes[:, np.newaxis] for one in (self.take(rows), others.take(rows)))
            correlations[rows] = row_means(a * b)
        return np.clip(np.nan_to_num(correlations), -1.0, 1.0)

    def resized(self, sizes: Floats) -> Errors:
        """Errors that vary together as these do, and have other standard errors."""
        return replace(self, sizes=sizes, is_recomputed=self.is_recomputed & (sizes == self.sizes))

    def times(self, factors: Floats) -> Errors:
        """The errors of the figures times some positive numbers."""
        each, again = factors[:, np.newaxis], self.recomputed
        again = again and Recomputed(again.estimates * each, again.parameters * each, again.variance)
        return replace(self, sizes=self.sizes * factors, recomputed=again)

    def take(self, rows: Ints) -> Errors:
        again = self.recomputed
        return Errors(
            self.sizes[rows],
            self.count,
            lambda: self.draw()[rows],
            self.share_lost[rows],
            self.has_formula[rows],
            lambda: {terms: matrix[rows] for terms, matrix in self.loadings().items()},
            self.is_recomputed[rows],
            again and Recomputed(again.estimates[rows], again.parameters[rows], again.variance),
        )

    def with_rows(self, rows: Ints, others: Errors) -> Errors:
        """The errors with others in place of some of them, whose rows ascend."""
        if len(rows) == len(self.sizes):
            return others
        order = np.arange(len(self.sizes))
        order[rows] = len(order) + np.arange(len(rows))
        return Errors.stack([self, others]).take(order)

    @staticmethod
    def stack(parts: Sequence[Errors]) -> Errors:
        """The errors of several tables of one sample, end to end."""

        def loadings() -> Loadings:
            from scipy.sparse import csr_array, vstack

            each = [(len(part.sizes), part.loadings()) for part in parts]
            widths = {terms: matrix.shape[1] for _, own in each for terms, matrix in own.items()}
            return {
                terms: vstack([own.get(terms, csr_array((size, width))) for size, own in each], format="csr")
                for terms, width in widths.items()
            }

        def joined(name: str) -> Any:
            return np.concatenate([getattr(part, name) for part in parts])

        again, count = next((part.recomputed for part in parts if part.recomputed), None), parts[0].count
        if again:
            pairs = [part.recomputed or [np.full((len(part.sizes), count), np.nan)] * 2 for part in parts]
            estimates, parameters = (np.concatenate([pair[k] for pair in pairs]) for k in (0, 1))
            again = Recomputed(estimates, parameters, again.variance)
        return Errors(
            joined("sizes"),
            count,
            lambda: np.concatenate([part.draw() for part in parts]),
            joined("share_lost"),
            joined("has_formula"),
            loadings,
            joined("is_recomputed"),
            again,
        )

    def __reduce__(self) -> Any:
        """A pickle holds the replicates, and not the scores of the rows from which they would be drawn."""
        return Errors.of, (self.replicates(), self.sizes)
