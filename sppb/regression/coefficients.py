"""The coefficients of one domain, as the figures of an estimator."""

import math
from dataclasses import dataclass

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import Influences, Moments, StandardErrors, moments_of
from sppb.estimands.scores import Scores, total_scores
from sppb.inference.cautions import FEWEST_BEYOND
from sppb.regression.fitting import Model, Plane, independent_columns
from sppb.regression.groups import groups_of, smallest
from sppb.regression.matrices import Matrix
from sppb.regression.scores import scored
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats, Ints, run_starts
from sppb.support.columns import objects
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
    """A model fitted to one domain, whose rows, in the sample's order, are those of `matrix`.

    Attributes:
        kept: The columns of the matrix that have a coefficient.
        dropped: Why each of the others has none.
        aliases: For each of those, a sum of columns that is 0 in every row.
        groups: The sizes of the groups that its terms tell apart, if it `is_judged` by a reliability rule.
        planes: The fit at each level.
        steps: The step to which the outcome is rounded at each plane, once the scores have been asked for.
    """

    def __init__(self, domains: Domains, matrix: Matrix, levels: Floats, is_judged: bool) -> None:
        ranked, sampling, order = domains.ranked, domains.survey.sampling, domains.ranked.rows.argsort()
        self._domain = domain = Ranked(
            ranked.start, ranked.rows[order], ranked.values[order], ranked.weights[order], ranked.rule
        )
        self._domains, self._matrix, self._levels, self._is_clustered = domains, matrix, levels, sampling.clustered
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

    def coefficients(self, ranked: Ranked) -> Floats:
        """Those of the sample or of a replicate, level by level."""
        planes: list[Plane] | None = self.planes
        if ranked is not self._domains.ranked:
            places = self._domain.rows.searchsorted(ranked.rows)
            planes = self.model.fit(places, ranked.values, ranked.weights, self._levels, self.planes)
        if planes is None:
            return np.full(len(self._levels) * len(self.kept), np.nan)
        return np.concatenate([plane.coefficients for plane in planes])

    def influences(self, wanted: Ints) -> Influences:
        """Those of some of the `coefficients`."""
        domain, scores, moments, slope_variances, slacks = self._domain, [], [], [], []
        for k, (p, plane) in enumerate(zip(self._levels.tolist(), self.planes, strict=True)):
            influences, slope_variance, self.steps[k] = scored(
                self.model, domain.values, domain.weights, plane.coefficients, p, self._start
            )
            # Rounding moves the outcome by up to half a step, and a coefficient by `reaches` times that. All of them
            # gain one factor for it, so that any sum of them keeps a true standard error.
            slack, variances = (
                self.steps[k] * self._reaches / 2,
                np.einsum("ij,ij,j->i", influences, influences, domain.shares**2),
            )
            factor = math.sqrt(1 + np.median(slack**2 / 3 / variances)) if self.steps[k] and variances.all() else 1.0
            for own, more in zip(influences, slack.tolist(), strict=True):
                scores.append(total := total_scores(domain, own * (factor / domain.size), None))
                moments.append(moments_of(domain, total.packed().values, total.coefficient, self._domains.survey))
                slope_variances.append(slope_variance * own.any())
                slacks.append(more * own.any())
        together = Scores.stack([scores[k] for k in wanted])
        return Influences(
            together,
            together,
            Moments(*np.hstack(moments)[:, wanted]),
            is_skewed=False,
            slope_variance=np.take(slope_variances, wanted),
            slack=np.take(slacks, wanted),
        )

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

    def estimands(self) -> Estimands:
        names, cautions, zeros = self._matrix.names, self._cautions(), np.zeros(len(self._matrix.names))
        level, term = np.divmod(np.arange(len(self._levels) * len(names)), len(names))
        place, is_kept = np.searchsorted(self.kept, term), np.isin(term, self.kept)
        behind = [
            smallest([one.of_column(j) if self._matrix.terms[j] else one.of_row(zeros) for one in self.groups])
            for j in range(len(names))
        ]
        rows = list(zip(level, place, is_kept, strict=True))
        table = table_of_terms(self._domains, self._levels, names, self, level * len(self.kept) + place).changed(
            reason=objects([self.dropped.get(j) for j in term]),
            caution=objects([cautions[k][j] if kept else None for k, j, kept in rows]),
            lacks_error=objects([ONE_ROW if kept and self._on_one_row[j] else None for _, j, kept in rows]),
        )
        return table.with_headings(behind=np.array([sizes or (np.nan, np.nan) for sizes in behind], float)[term])


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficients(Estimator):
    """Each `item` is the place of a coefficient among those of the `fit`. A domain that has a reason has no fit."""

    fit: DomainFit | None
    is_ragged: bool = True

    def values(self, ranked: Ranked) -> Floats:
        assert self.fit is not None
        return self.fit.coefficients(ranked)[self.item]

    def influences(self, standard_errors: StandardErrors) -> Influences:
        assert self.fit is not None
        return self.fit.influences(self.item)


def table_of_terms(
    domains: Domains, levels: Floats, names: list[str], fit: DomainFit | None = None, item: Ints | None = None
) -> Estimands:
    """A row for each level and term of one domain."""
    domain = np.zeros(len(levels) * len(names), np.int64)
    table = estimands_of(
        "coefficient", Coefficients(domains=domains, domain=domain, item=domain if item is None else item, fit=fit)
    )
    return table.with_headings(p=levels.repeat(len(names)), category=objects(names * len(levels)))
