"""The errors of the figures of a table: how large each is, and how they vary together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from sppb.support.arrays import Bools, Floats, Ints, root_mean_squares
from sppb.variance.replicate_formula import Variance

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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
        own = root_mean_squares(drawn)[:, np.newaxis]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.count)
        with np.errstate(all="ignore"):
            return np.where(own == 0, signs * self.sizes[:, np.newaxis], drawn * (self.sizes[:, np.newaxis] / own))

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
