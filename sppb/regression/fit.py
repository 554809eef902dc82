"""A fitted quantile regression: a `Result` of coefficients that can also predict, and test its terms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates, Figures
from sppb.regression.formulas import Formula, as_term
from sppb.regression.groups import smallest
from sppb.regression.matrices import Coding, evaluated
from sppb.regression.new_rows import OfDomain, Predictor
from sppb.regression.predicting import BEYOND, marking_crossings, predictions
from sppb.regression.wald import wald_test
from sppb.results.comparing.equality import EqualityTest
from sppb.results.reliability import flags_of
from sppb.results.result import Result
from sppb.results.writing.columns import Named, naming_columns, with_columns
from sppb.samples.design.variables import as_list
from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.evaluating import Evaluator
from sppb.samples.table import Table, name_rows
from sppb.support import limits
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import grouped, objects
from sppb.support.errors import InputError, quietly, unknown_name

POINTS = 60  # Along a fitted curve.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(Result):
    """The coefficients of a quantile regression, one for each domain, level and term, in that order."""

    _formula: Formula
    _coding: Coding
    _terms: tuple[str, ...]  # For each column of the model matrix, the term of the formula that gave it.
    _predictors: Mapping[str, Predictor]
    _domains: Mapping[tuple[Any, ...], OfDomain]  # Those that were fitted.
    _coefficients: Estimates  # With the suppressed ones, which the prediction for a large group may need.

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds no suppressed figure."""
        return vars(self) | {"_coefficients": self._rows}

    def _planes(self) -> list[Ints]:
        """For each domain, the rows of its coefficients, with a line for each level."""
        headings = self._rows.headings
        domains = grouped(np.arange(len(self)), headings.variable, *headings.labels.values())
        return [rows.reshape(-1, len(self._terms)) for rows in domains]

    def _matrix(self, columns: Mapping[str, Column], size: int, domain: OfDomain | None) -> Floats:
        """The model matrix of new rows in one domain. A row is NaN where it lies beyond the bounds of a spline."""
        if domain is None:
            return np.ones((size, len(self._terms)))
        names = list(dict.fromkeys(name for term in self._formula.terms for name in term))
        factors = evaluated(self._formula, Evaluator(columns.__getitem__, columns, size, domain.learned), names)
        for name, factor in factors.items():
            if not factor.known.all():
                raise InputError(
                    f"{name} is undefined in the new {name_rows(np.flatnonzero(~factor.known))}. Change them."
                )
        matrix = self._coding.matrix(factors, size, domain.learned).values
        if len(self._domains) == 1 and len(beyond := np.flatnonzero(np.isnan(matrix).any(axis=1))):
            raise InputError(f"The new {name_rows(beyond)} cannot be predicted: {BEYOND}.")
        return domain.estimable(matrix)

    @checked
    def predict(self, new_rows: Any) -> Result:
        """The fitted quantiles of the outcome, with their intervals, for each domain, new row and level.

            fit.predict({"age": [30, 50, 70], "sex": ["female"] * 3})

        Args:
            new_rows: A table, or a mapping of names to lists, with the columns of the formula's right-hand side.
        """
        table = Table(new_rows)
        if not table.size:
            raise InputError("There are no new rows to predict for.")
        limits.check(table.size * len(self) // len(self._terms), limits.PREDICTIONS, "predictions", "Give fewer rows.")
        columns = {name: seen.in_new_rows(table) for name, seen in self._predictors.items()}
        labels = {name: table.labels(name) for name in self._predictors}
        named = {name: objects(levels)[codes] for name, (codes, levels) in labels.items()}
        each = [self._predicted(planes, columns, named, table.size) for planes in self._planes()]
        rows = Estimates(Headings.stack([one.headings for one in each]), Figures.stack([one.figures for one in each]))
        notes = (*self.notes, "Estimates: the fitted quantiles of the outcome")
        return self._derived(rows, flags_of(rows, self._rules), _neutral=None, interval="t", notes=notes)

    def _predicted(self, planes: Ints, columns: Mapping[str, Column], named: Named, size: int) -> Estimates:
        """The fitted quantiles in one domain, for each new row and level."""
        headings, coefficients, _ = self._coefficients
        domain = self._domains.get(tuple(labels[planes[0, 0]] for labels in headings.labels.values()))
        matrix, steps = self._matrix(columns, size, domain), domain.steps if domain else np.zeros(len(planes))
        at_levels = [
            predictions(coefficients.take(plane), matrix, step, self.confidence_level)
            for plane, step in zip(planes, steps, strict=True)
        ]
        row, level = np.divmod(np.arange(size * len(planes)), len(planes))
        figures = marking_crossings(Figures.stack(at_levels).take(level * size + row), len(planes))
        groups, first = domain.groups if domain else [], headings.take(planes[level, 0])
        behind = np.array([smallest([one.of_row(x) for one in groups]) or (math.nan, math.nan) for x in matrix], float)
        labels = with_columns(first.labels, {name: values[row] for name, values in named.items()})
        named_rows = first.changed(labels=labels, statistic="quantile", category=None, details={}, behind=behind[row])
        return Estimates(named_rows, figures)

    def _columns_of(self, term: Any) -> dict[str, list[int]]:
        """The columns of the model matrix that belong to each term that is named, or to each but the intercept."""
        spelled, names = as_term, self._rows.headings.category[: len(self._terms)]
        found = {}
        for text in map(str, as_list(term) or [one for one in dict.fromkeys(self._terms) if one != "Intercept"]):
            matches = (
                [k for k, one in enumerate(among) if spelled(one) in (spelled(text), spelled(f"C({text})"))]
                for among in (self._terms, names)
            )
            if not (columns := next(filter(None, matches), None)):
                raise InputError(unknown_name("term", text, dict.fromkeys(self._terms)))
            found[text] = columns
        if not found:
            raise InputError("The model has no term to test but its intercept.")
        return found

    def _tests(self, tests: list[tuple[str, Ints, Floats, float]], note: str) -> EqualityTest:
        firsts = self._rows.headings.take(np.array([rows[0] for _, rows, _, _ in tests]))
        labels = naming_columns(firsts.changed(category=objects([term for term, *_ in tests])), with_category=True)
        figures = [wald_test(self._rows.take(rows), contrast, p) for _, rows, contrast, p in tests]
        made = self._provenance()
        return EqualityTest(labels, figures, made._replace(notes=(*made.notes, note)))

    @checked
    def test_term(self, term: str | Sequence[str] | None = None) -> EqualityTest:
        """Test at each level that all the coefficients of a term are 0, by an adjusted Wald F.

        Args:
            term: A term of the formula, such as "C(region)", or several. By default, each but the intercept.
        """
        terms = self._columns_of(term)
        tests = [
            (name, plane[columns], np.eye(len(columns)), float(self._rows.headings.p[plane[0]]))
            for planes in self._planes()
            for plane in planes
            for name, columns in terms.items()
        ]
        return self._tests(tests, "Test: the term's coefficients are 0")

    @checked
    def test_equal_slopes(self, term: str | Sequence[str] | None = None) -> EqualityTest:
        """Test that a term's coefficients are the same at all the levels, by an adjusted Wald F.

        Args:
            term: As in `test_term`.
        """
        terms, count = self._columns_of(term), len(self._planes()[0])
        if count < 2:
            raise InputError("The model was fitted at one level, so there is nothing to compare. Give several as p.")
        steps = np.diff(np.eye(count), axis=0)
        tests = [
            (name, planes[:, columns].ravel(), np.kron(steps, np.eye(len(columns))), math.nan)
            for planes in self._planes()
            for name, columns in terms.items()
        ]
        return self._tests(tests, "Test: the term's coefficients are the same at all levels")

    def _along(self, column: str) -> tuple[Result, Floats, dict[str, Any]]:
        """The fitted quantiles at some points along one column, those points, and where the other columns are held."""
        numeric = [
            name
            for name, seen in self._predictors.items()
            if seen.kind.levels is None and f"C({name})" not in self._coding.categories
        ]
        if column not in numeric:
            raise InputError(unknown_name("numeric column of the formula in `against=`", column, numeric))
        held = {name: seen.typical for name, seen in self._predictors.items() if name != column}
        points = np.linspace(self._predictors[column].low, self._predictors[column].high, POINTS)
        with quietly():  # The picture itself says where curves cross.
            curves = self.predict({column: points, **{name: [value] * POINTS for name, value in held.items()}})
        return curves, points, held

    @checked
    def plot(
        self,
        path: Any = None,
        kind: str | None = None,
        *,
        ax: Any = None,
        title: str | None = None,
        against: str | None = None,
    ) -> Any:
        """Draw each coefficient against the level, or as `Result.plot` does. Returns the Matplotlib figure.

        Args:
            against: Draw the fitted percentile curves against this column instead. The other columns are held at
                their median or commonest values.
        """
        from sppb.results.plots.fitted import draw_fitted, draw_terms

        if against is None:
            return draw_terms(self._subject(ax, title), kind, path)
        curves, points, held = self._along(against)
        return draw_fitted(curves._subject(ax, title), len(self._rows.headings.labels), against, points, held, path)
