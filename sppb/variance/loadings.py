"""How errors vary together where a formula says so exactly, without any replicates.

A linearised figure's error, over its standard error, is a sum of coefficients times standardised terms. Its `Loading`
holds those coefficients. The terms of one source are correlated as that source says, and different sources are
independent. Correlations are found only for the figures that are asked about.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sppb.estimands.scores import Scores
from sppb.support.arrays import Floats

FEW_TERMS = 200  # One matrix of so many costs less than several smaller ones.


class Terms(Hashable, Protocol):
    """Numbered errors of variance 1."""

    def correlations(self, groups: Sequence[Sequence[int]]) -> list[Floats]:
        """The correlation matrix of each group of terms."""


class Loading(dict[tuple[Terms, int], float]):
    """The coefficient of each term, under its source and its number there."""


@dataclass(frozen=True)
class Unrelated:
    """`Terms` that are independent of one another. Those of one `name` are the same terms."""

    name: Hashable

    def correlations(self, groups: Sequence[Sequence[int]]) -> list[Floats]:
        return [np.eye(len(group)) for group in groups]


@dataclass(frozen=True)
class IndependentCopy:
    """`Terms` that vary together as the `original` ones do, but independently of those and of other copies."""

    original: Terms
    number: int

    def correlations(self, groups: Sequence[Sequence[int]]) -> list[Floats]:
        return self.original.correlations(groups)


class Covariances(Protocol):
    def covariances(self, groups: Sequence[Sequence[Scores]]) -> list[Floats]:
        """The covariance matrix of each group of figures."""


@dataclass(frozen=True, eq=False)
class ScoredTerms:
    """`Terms` that are the errors of weighted totals. Each is one column of some scores."""

    formula: Covariances
    columns: Sequence[tuple[Scores, int]]

    def _scores(self, term: int) -> Scores:
        scores, column = self.columns[term]
        return {tally: table[:, column : column + 1] for tally, table in scores.items()}

    def correlations(self, groups: Sequence[Sequence[int]]) -> list[Floats]:
        distinct = sorted({term for group in groups for term in group})
        if len(groups) > 1 and len(distinct) <= max(len(groups), FEW_TERMS):
            (whole,) = self.correlations([distinct])
            return [whole[np.ix_(places, places)] for places in (np.searchsorted(distinct, group) for group in groups)]
        matrices = self.formula.covariances([list(map(self._scores, group)) for group in groups])
        return list(map(_standardised, matrices))


def _standardised(covariance: Floats) -> Floats:
    """The correlations. A term without any variance is uncorrelated with the others."""
    deviations = np.sqrt(covariance.diagonal())
    scale = np.divide(1, deviations, out=np.zeros(len(deviations)), where=deviations > 0)
    correlations = np.clip(covariance * scale * scale[:, np.newaxis], -1.0, 1.0)
    np.fill_diagonal(correlations, 1.0)
    return correlations


def sum_of(parts: Iterable[tuple[float, Loading | None]], size: float) -> Loading | None:
    """The loading of a sum of standardised errors, each times a number, whose standard error is `size`.

    It is None if that of any part is.
    """
    total = Loading()
    for factor, loading in parts:
        if loading is None:
            return None
        for term, coefficient in loading.items() if factor and 0 < size < math.inf else ():
            total[term] = total.get(term, 0.0) + factor / size * coefficient
    return total


def apart(loading: Loading | None, number: int) -> Loading | None:
    """The same loading, on one of several independent copies of its terms."""
    if loading is None:
        return None
    return Loading({(IndependentCopy(source, number), k): value for (source, k), value in loading.items()})


def correlations_of(groups: Sequence[Sequence[Loading]]) -> list[Floats]:
    """The correlation matrix of each group of figures."""
    # For each source and each group that it enters: the figures' coefficients, under the number of each term.
    used: dict[Terms, dict[int, dict[int, Floats]]] = defaultdict(lambda: defaultdict(dict))
    for g, group in enumerate(groups):
        for place, loading in enumerate(group):
            for (source, term), coefficient in loading.items():
                used[source][g].setdefault(term, np.zeros(len(group)))[place] = coefficient
    matrices = [np.zeros((len(group), len(group))) for group in groups]
    for source, by_group in used.items():
        of_terms = source.correlations([list(terms) for terms in by_group.values()])
        for (g, terms), correlations in zip(by_group.items(), of_terms, strict=True):
            coefficients = np.array(list(terms.values()))
            matrices[g] += coefficients.T @ correlations @ coefficients
    for matrix in matrices:
        np.fill_diagonal(matrix, 1.0)
    return matrices
