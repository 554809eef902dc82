"""A fitted quantile regression: a `Result` of coefficients that can also predict, and test its terms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sppb.inference.estimates import Estimate
from sppb.regression.formulas import Formula, refuse_undefined
from sppb.regression.groups import Groups, smallest
from sppb.regression.predicting import marking_crossings, predictions
from sppb.regression.wald import wald_test
from sppb.results.comparing.equality import EqualityTest
from sppb.results.reliability import merged, withheld
from sppb.results.result import Result, warn_of
from sppb.results.writing.columns import label_columns, with_columns
from sppb.samples.design.variables import as_list
from sppb.samples.table import Table, label_text
from sppb.support import limits
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, quietly, unknown_name

POINTS = 60  # Along a fitted curve.


class Predictor(NamedTuple):
    """What a model saw of one column: its median or commonest value, its range, and its categories if it has any."""

    typical: Any
    low: float
    high: float
    categories: list[Any] | None

    @staticmethod
    def of(values: Floats, labels: list[str] | None, is_category: bool) -> "Predictor":
        if labels is None and not is_category:
            low, middle, high = np.sort(values)[[0, (len(values) - 1) // 2, -1]].tolist()
            return Predictor(middle, low, high, None)
        codes, counts = np.unique(values, return_counts=True)
        categories = [labels[int(code)] for code in codes] if labels else codes.tolist()
        return Predictor(categories[int(counts.argmax())], math.nan, math.nan, categories)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(Result):
    """The coefficients of a quantile regression, one for each domain, level and term, in that order."""

    _formula: Formula
    _terms: tuple[str, ...]  # For each column of the model matrix, the term of the formula that gave it.
    _predictors: Mapping[str, Predictor]
    _steps: Mapping[tuple[Any, ...], float]  # For each domain and level, the step to which the outcome is rounded.
    _groups: Mapping[tuple[Any, ...], list[Groups]]  # For each domain.
    _coefficients: tuple[Estimate, ...]  # With the suppressed ones, which the prediction for a large group may need.

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds no suppressed figure."""
        return vars(self) | {"_coefficients": self._rows}

    def _planes(self) -> list[list[range]]:
        """For each domain and level, the rows of its coefficients."""
        planes: dict[tuple[Any, ...], list[range]] = {}
        for first in range(0, len(self._rows), len(self._terms)):
            planes.setdefault(tuple(self._rows[first].heading.labels.values()), []).append(
                range(first, first + len(self._terms))
            )
        return list(planes.values())

    def _matrix(self, table: Table) -> Floats:
        data, labels = dict[str, Floats](), dict[str, list[str]]()
        for name, seen in self._predictors.items():
            is_text = bool(seen.categories) and isinstance(seen.typical, str)
            if is_text:
                codes, levels = table.labels(name)
                data[name], labels[name] = np.where(codes < 0, np.nan, codes), list(map(label_text, levels))
            else:
                data[name] = table.numbers(name)
            if np.isnan(data[name]).any():
                raise InputError(f"The column {name!r} is missing in some of the new rows. Fill it in.")
            for label in (labels[name] if is_text else np.unique(data[name]).tolist()) if seen.categories else ():
                if label not in (seen.categories or []):
                    raise InputError(
                        unknown_name(f"category of {name}", label_text(label), map(label_text, seen.categories or []))
                    )
        matrix = self._formula.matrix(data, labels, table.size)
        refuse_undefined(matrix.values, matrix.names, np.arange(table.size))
        return matrix.values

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
        limits.check(
            table.size * len(self._rows) // len(self._terms), limits.PREDICTIONS, "predictions", "Give fewer rows."
        )
        matrix, columns = self._matrix(table), {name: table.labels(name) for name in self._predictors}
        named = [{name: levels[codes[k]] for name, (codes, levels) in columns.items()} for k in range(table.size)]
        rows = []
        for planes in self._planes():
            each, groups = [], self._groups.get(tuple(self._rows[planes[0][0]].heading.labels.values()), [])
            behind = [smallest([one.of_row(x) for one in groups]) for x in matrix]
            for plane in planes:
                own = [self._coefficients[k] for k in plane]
                step = self._steps.get((*own[0].heading.labels.values(), own[0].heading.p), 0.0)
                each.append(predictions(own, matrix, named, behind, step, self.confidence_level))
            rows += [row for at_levels in zip(*each, strict=True) for row in marking_crossings(at_levels)]
        flags = [merged(*(rule.flag(row) for rule in self._rules)) for row in rows] if self._rules else []
        rows = withheld(rows, flags)
        warn_of(rows, known={row.figure.warning for row in self._rows})
        notes = (*self.notes, "Estimates: the fitted quantiles of the outcome")
        return self._plain(_rows=tuple(rows), _flags=tuple(flags), _neutral=None, interval="t", notes=notes)

    def _columns_of(self, term: Any) -> dict[str, list[int]]:
        """The columns of the model matrix that belong to each term that is named, or to each but the intercept."""
        spelled, names = self._formula.as_term, [row.heading.category or "" for row in self._rows[: len(self._terms)]]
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

    def _tests(self, tests: list[tuple[str, list[int], Floats, float]], note: str) -> EqualityTest:
        labels = [
            with_columns(label_columns(self._rows[rows[0]].heading), {"term": term}) for term, rows, _, _ in tests
        ]
        figures = [wald_test([self._rows[k] for k in rows], contrast, p) for _, rows, contrast, p in tests]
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
            (name, [plane[k] for k in columns], np.eye(len(columns)), self._rows[plane[0]].heading.p)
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
            (name, [plane[k] for plane in planes for k in columns], np.kron(steps, np.eye(len(columns))), math.nan)
            for planes in self._planes()
            for name, columns in terms.items()
        ]
        return self._tests(tests, "Test: the term's coefficients are the same at all levels")

    def _along(self, column: str) -> tuple[Result, Floats, dict[str, Any]]:
        """The fitted quantiles at some points along one column, those points, and where the other columns are held."""
        numeric = [name for name, seen in self._predictors.items() if not seen.categories]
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
        return draw_fitted(curves._subject(ax, title), len(self._rows[0].heading.labels), against, points, held, path)
