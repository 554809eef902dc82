"""The coefficients of one domain, as estimands. Each is a figure of one statistic, whose rows have scores."""

import math
from dataclasses import replace

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.estimand import Estimand, Heading, Reading, Statistic
from sppb.estimands.scores import NO_INFLUENCE, Influence, NuisanceEstimator, Ranked, Tally
from sppb.inference.cautions import FEWEST_BEYOND
from sppb.regression.fitting import Model, independent_columns
from sppb.regression.groups import groups_of, smallest
from sppb.regression.matrices import Matrix
from sppb.regression.scores import scored
from sppb.samples.domain import Domain
from sppb.support.arrays import Floats, Ints, run_starts
from sppb.support.errors import listing

NOT_UNIQUE = "the solution is not unique, so other values of the coefficient fit as well"
ONE_ROW = "the term rests on a single row, as when a category has only one"
FEW_ROWS = f"the term rests on so few rows that fewer than {FEWEST_BEYOND} lie beyond the quantile"
FEW_CLUSTERS = f"the term rests on fewer than {FEWEST_BEYOND} clusters, so its standard error may be far too small"
MORE_TERMS = "the model has as many terms as the domain has clusters, so standard errors may be far too small"


def _effective(parts: Floats) -> Floats:
    """For each column, the number of equal parts that would be as uneven."""
    return parts.sum(axis=0) ** 2 / np.einsum("ij,ij->j", parts, parts)


class DomainFit:
    """A model fitted to one domain, whose rows are those of `matrix`.

    Attributes:
        kept: The columns of the matrix that have a coefficient.
        dropped: Why each of the others has none.
        aliases: For each of those, a sum of columns that is 0 in every row.
        groups: The sizes of the groups that its terms tell apart, if it `is_judged` by a reliability rule.
        planes: The fit at each level.
        steps: The step to which the outcome is rounded at each plane, once the scores have been asked for.
    """

    def __init__(self, domain: Domain, matrix: Matrix, levels: Floats, sampling: Sampling, is_judged: bool) -> None:
        self._domain, self._matrix, self._levels, self._is_clustered = domain, matrix, levels, sampling.clustered
        self._start = run_starts(sampling.unit[domain.rows])
        self.kept, triangle = independent_columns(matrix.values, domain.weights)
        self.dropped, self._absorbing, self.steps = dict[int, str](), dict[int, str](), np.zeros(len(levels))
        self.model = Model(
            matrix.values if len(self.kept) == len(matrix.names) else matrix.values[:, self.kept], triangle
        )
        self.planes = (
            self.model.fit(np.arange(len(domain.rows)), domain.values, domain.weights, levels) or []
            if self.kept
            else []
        )
        self.aliases: dict[int, Floats] = {}
        for j in (j for j in range(len(matrix.names)) if j not in self.kept):
            self._explain(j)
        self._reaches, self._rows, self._clusters = self._support()
        self.groups = groups_of(matrix, domain.weights) if is_judged else []
        # A row of leverage 1 always lies on the plane, so nothing shows the error of the terms that it moves.
        z = self.model.z
        alone = z[np.einsum("ij,ij,i->i", z, z, domain.weights / domain.size) > 1 - 1e-9]
        moves = np.abs(alone @ self.model.whitening.T).sum(axis=0) / np.linalg.norm(self.model.whitening, axis=1)
        self._on_one_row = moves > 1e-6 * moves.max(initial=0)

    def _support(self) -> tuple[Floats, Floats, Floats]:
        """For each coefficient: the most that moving each outcome by 1 moves it, and its effective rows and clusters.

        They come from each row's part in it, were the model fitted by least squares.
        """
        parts = self.model.z @ self.model.whitening.T
        parts *= (self._domain.weights / self._domain.size)[:, np.newaxis]
        reaches = np.ones(len(parts)) @ np.abs(parts, out=parts)
        parts /= reaches
        parts *= parts
        clusters = _effective(np.add.reduceat(parts, self._start[:-1])) if self._is_clustered else reaches + np.inf
        return reaches, _effective(parts), clusters

    def _explain(self, j: int) -> None:
        name, column = self._matrix.names[j], self._matrix.values[:, j]
        factors = (column @ (self.model.z * self._domain.weights[:, np.newaxis])) @ self.model.whitening.T
        parts = np.abs(factors) * np.linalg.norm(self.model.x, axis=0)
        self.aliases[j] = np.eye(1, len(self._matrix.names), j)[0]
        self.aliases[j][self.kept] = -factors / self._domain.size * (parts > 1e-9 * parts.max(initial=0))
        others = [k for k, part in zip(self.kept, parts, strict=True) if part > 1e-6 * parts.max()]
        alike = listing([self._matrix.names[k] for k in others])
        self.dropped[j] = (
            f"{name} is collinear with {alike}" if others else f"{name} is 0 in every row, as an empty category is"
        )
        self._absorbing |= dict.fromkeys(others, f"{name} is collinear with the term, which includes its effect")

    def _figures(self, values: Floats, weights: Floats, rows: Ints) -> Floats:
        domain, places = self._domain, self._domain.rows.searchsorted(rows)
        own_rows, own_values, own_weights = domain.ascending
        is_own = all(map(np.array_equal, (rows, values, weights), (own_rows, own_values, own_weights)))
        planes = self.planes if is_own else self.model.fit(places, values, weights, self._levels, self.planes)
        if planes is None:
            return np.full(len(self._levels) * len(self.kept), np.nan)
        return np.concatenate([plane.coefficients for plane in planes])

    def _influences(self, ranked: Ranked, nuisance: NuisanceEstimator) -> list[Influence]:
        domain, found = self._domain, []
        whole, shares = np.array([0, len(domain.rows)]), domain.weights / domain.size
        for k, (p, plane) in enumerate(zip(self._levels.tolist(), self.planes, strict=True)):
            influences, slope_variance, self.steps[k] = scored(
                self.model, domain.values, domain.weights, plane.coefficients, p, self._start
            )
            # Rounding moves the outcome by up to half a step, and a coefficient by `reaches` times that. All of them
            # gain one factor for it, so that any sum of them keeps a true standard error.
            slack, variances = (
                self.steps[k] * self._reaches / 2,
                np.einsum("ij,ij,j->i", influences, influences, shares**2),
            )
            factor = math.sqrt(1 + np.median(slack**2 / 3 / variances)) if self.steps[k] and variances.all() else 1.0
            for own, more in zip(influences, slack.tolist(), strict=True):
                if not (largest := float(np.abs(own).max())) > 0:
                    found.append(NO_INFLUENCE)
                    continue
                own /= largest
                scores = {Tally(domain.rows, whole, own): np.array([[1 / domain.size]])}
                found.append(
                    Influence(scores, scores, largest * factor, False, slope_variance=slope_variance, slack=more)
                )
        return found

    def _cautions(self) -> list[list[str | None]]:
        """The gravest doubt about each coefficient at each level."""

        def caution(p: float, is_free: bool, place: int) -> str | None:
            doubts = {
                self._absorbing.get(self.kept[place]): self.kept[place] in self._absorbing,
                FEW_ROWS: self._rows[place] * min(p, 1 - p) < FEWEST_BEYOND,
                FEW_CLUSTERS: self._clusters[place] < FEWEST_BEYOND,
                MORE_TERMS: len(self._start) - 1 <= len(self.kept),
                NOT_UNIQUE: is_free,
            }
            return next((text for text, holds in doubts.items() if holds), None)

        return [
            [caution(p, free, place) for place, free in enumerate(plane.is_free)]
            for p, plane in zip(self._levels, self.planes, strict=True)
        ]

    def estimands(self) -> list[Estimand]:
        width, cautions = len(self.kept), self._cautions()
        statistic = Statistic(self._figures, len(self._levels) * width, influence=self._influences, is_ragged=True)

        def estimand(k: int, j: int) -> Estimand:
            heading = heading_of(self._domain, self._levels[k], self._matrix.names[j])
            is_intercept, zeros = not self._matrix.terms[j], np.zeros(len(self._matrix.names))
            heading.behind = smallest([one.of_row(zeros) if is_intercept else one.of_column(j) for one in self.groups])
            if j in self.dropped:
                return Estimand(heading, (Reading(self._domain, 0.0),), reason=self.dropped[j])
            place = self.kept.index(j)
            reading, lacking = Reading(self._domain, None, statistic, k * width + place), self._on_one_row[place]
            return Estimand(heading, (reading,), caution=cautions[k][place], lacks_error=ONE_ROW if lacking else None)

        return [estimand(k, j) for k in range(len(self._levels)) for j in range(len(self._matrix.names))]


def heading_of(domain: Domain, p: float, name: str) -> Heading:
    return replace(Heading.of(domain, "coefficient", float(p)), category=name)


def unfitted(domain: Domain, levels: Floats, names: list[str]) -> list[Estimand]:
    """The estimands of a domain that has a reason why it cannot be fitted."""
    return [
        Estimand(heading_of(domain, p, name), (Reading(domain, 0.0),), reason=domain.reason)
        for p in levels
        for name in names
    ]
