"""The errors of the figures of a table: how large each is, and how they vary together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, offsets, root_mean_squares, row_means
from sppb.variance.replicate_formula import Variance

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ROUNDING = 1e-6  # An error below this share of those that it is made of is 0.
MOST_JOINT = 2_000  # Rows in one matrix of correlations.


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


@dataclass(frozen=True)
class ByRows:
    """A `draw` that can make the replicates of some rows without those of the others."""

    size: int
    of: Callable[[Ints], Floats]

    def __call__(self) -> Floats:
        return self.of(np.arange(self.size))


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
    def by_formula(
        sizes: Floats, count: int, draw: Callable[[], Floats], loadings: Callable[[], Loadings], where: Any = True
    ) -> Errors:
        """Errors to first order. They have a formula `where` it says so."""
        none = np.zeros(len(sizes), bool)
        return Errors(sizes, count, draw, np.zeros(len(sizes)), none | where, loadings, none)

    @staticmethod
    def unknown(size: int, count: int) -> Errors:
        blank, none = np.broadcast_to(np.nan, (size, count)), np.zeros(size, bool)
        return Errors(np.full(size, np.nan), count, lambda: blank, np.ones(size), none, dict, none)

    def drawn(self, rows: Ints) -> Floats:
        """Equals `draw()[rows]`."""
        return self.draw.of(rows) if isinstance(self.draw, ByRows) else self.draw()[rows]

    def replicates(self) -> Floats:
        """Replicates whose mean square is the variance. An error that none of them shows varies with nothing."""
        drawn = self.draw()
        own, sizes = root_mean_squares(drawn)[:, np.newaxis], self.sizes[:, np.newaxis]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.count)
        with np.errstate(all="ignore"):
            return np.where(own == 0, drawn + signs * sizes, drawn * np.where(own == sizes, 1.0, sizes / own))

    def complete(self) -> Floats:
        """The replicates with 0 for those that were lost, scaled so that their mean square is still the variance."""
        errors = np.nan_to_num(self.replicates(), posinf=0.0, neginf=0.0)
        own = root_mean_squares(errors)
        return errors * (self.sizes / np.where(own > 0, own, 1.0))[:, np.newaxis]

    def _correlations_by_formula(self) -> Floats | None:
        size = len(self.sizes)
        if size > MOST_JOINT or not (self.has_formula | ~np.isfinite(self.sizes)).all():
            return None
        found = sum((terms.covariance(matrix) for terms, matrix in self.loadings().items()), np.zeros((size, size)))
        np.fill_diagonal(found, 1.0)
        return found

    def correlations(self) -> Floats:
        """The matrix of correlations. A row without any error is uncorrelated with the others."""
        limits.check(len(self.sizes), MOST_JOINT, "domains or levels to judge together", "Compare fewer at a time.")
        if (exact := self._correlations_by_formula()) is not None:
            return exact
        standardised = self.complete() / np.where(self.sizes == 0, 1.0, self.sizes)[:, np.newaxis]
        products = standardised @ standardised.T / self.count
        np.fill_diagonal(products, 1.0)
        return products

    @np.errstate(over="ignore", invalid="ignore")
    def covariance(self) -> Floats:
        """Without a formula, it is the mean product of each two rows' errors, over the replicates that have both."""
        if (exact := self._correlations_by_formula()) is not None:
            return exact * np.outer(self.sizes, self.sizes)
        known = (~np.isnan(errors := self.replicates())).astype(np.float64)
        errors = np.nan_to_num(errors, posinf=np.inf, neginf=-np.inf)
        return errors @ errors.T / np.where((counts := known @ known.T) > 0, counts, np.nan)

    @np.errstate(all="ignore")
    def combine(self, jacobian: csr_array, known: Floats | None = None) -> Errors:
        """To first order, the errors of functions of the figures. Each row of `jacobian` has some of one's derivatives.

        Unless the standard errors are `known`, each comes from the formula if all the figures that enter have one,
        and otherwise from the replicates.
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

        def drawn(rows: Ints) -> Floats:
            used = np.unique((some := jacobian[rows]).indices)
            return some[:, used] @ self.take(used).replicates()

        def loadings() -> Loadings:
            return {source: over(sizes) @ matrix for source, matrix in self.loadings().items()}

        sizes, share_lost = np.full(len(apart), np.nan) if known is None else known.copy(), np.isnan(apart) * 1.0
        if known is None and has_formula.any():
            sizes = apart * np.sqrt(np.maximum(_variances(self.loadings(), over(apart)), 0.0))
        if known is None and len(rows := (~has_formula & ~np.isnan(apart)).nonzero()[0]):
            found = Errors.of(drawn(rows))
            sizes[rows], share_lost[rows] = found.sizes, found.share_lost
        sizes[(known is None) & (sizes < ROUNDING * apart)] = 0.0
        draw = ByRows(len(sizes), drawn)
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
        again, rows = self.recomputed, np.where(rows < 0, rows + len(self.sizes), rows)
        return Errors(
            self.sizes[rows],
            self.count,
            ByRows(len(rows), lambda some: self.drawn(rows[some])),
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

        def drawn(rows: Ints) -> Floats:
            found, part_of = np.empty((len(rows), count)), start.searchsorted(rows, side="right") - 1
            for k in np.unique(part_of):
                found[part_of == k] = parts[k].drawn(rows[part_of == k] - start[k])
            return found

        def joined(name: str) -> Any:
            return np.concatenate([getattr(part, name) for part in parts])

        again, count = next((part.recomputed for part in parts if part.recomputed), None), parts[0].count
        start = offsets([len(part.sizes) for part in parts])
        if again:
            pairs = [part.recomputed or [np.full((len(part.sizes), count), np.nan)] * 2 for part in parts]
            estimates, parameters = (np.concatenate([pair[k] for pair in pairs]) for k in (0, 1))
            again = Recomputed(estimates, parameters, again.variance)
        return Errors(
            joined("sizes"),
            count,
            ByRows(start[-1], drawn),
            joined("share_lost"),
            joined("has_formula"),
            loadings,
            joined("is_recomputed"),
            again,
        )

    def __reduce__(self) -> Any:
        """A pickle holds the replicates, and not the scores of the rows from which they would be drawn."""
        return _restored, (self.replicates(), self.sizes, self.is_recomputed, self.recomputed)


def _restored(replicates: Floats, sizes: Floats, is_recomputed: Bools, recomputed: Recomputed | None) -> Errors:
    return replace(Errors.of(replicates, sizes), is_recomputed=is_recomputed, recomputed=recomputed)
