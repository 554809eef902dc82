"""From a call and a formula to the fitted coefficients, by the one pipeline."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from sppb.calls import Call
from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, end_to_end
from sppb.inference.p_values import with_p_values
from sppb.regression.coefficients import DomainFit, table_of_terms
from sppb.regression.fit import Regression
from sppb.regression.formulas import Formula
from sppb.regression.matrices import Coding, Matrix, evaluated
from sppb.regression.new_rows import OfDomain, Predictor
from sppb.samples.brackets import refuse_brackets
from sppb.samples.detection_limits import is_below, limits_of
from sppb.samples.domains import Domains
from sppb.samples.expressions.columns import Column, stacked
from sppb.samples.expressions.conditions import select_rows
from sppb.samples.expressions.evaluating import Evaluator
from sppb.samples.expressions.tokens import blaming
from sppb.samples.labels import label_text
from sppb.samples.partition import Partition
from sppb.samples.sample import survey_of
from sppb.samples.single_imputation import imputation_of, refuse_imputed
from sppb.samples.survey import Survey
from sppb.samples.table import name_rows
from sppb.support import limits
from sppb.support.arrays import Floats, Ints
from sppb.support.blas import one_blas_thread
from sppb.support.errors import InputError, listing
from sppb.support.jit import Switch
from sppb.support.pauses import one_pause

Key = tuple[Any, ...]  # The labels of a domain.


def _partition(call: Call, survey: Survey, formula: Formula, names: list[str]) -> tuple[Partition, dict[str, Column]]:
    """The domains of one imputation, and the columns that the formula reads. A row that lacks a factor is missing."""
    table = survey.table
    table.fetch(names)
    refuse_imputed([name for name in names if imputation_of(survey.imputed, table, name)])
    refuse_brackets(survey.brackets, names[:1])
    evaluator = Evaluator.of(table, learned={})
    with blaming("The formula", formula.text):
        factors = evaluated(formula, evaluator, list(formula.factors))
    # The factors join the table, so that they decide which rows are missing, and the order of rows that are alike.
    aliases = [f"{name} (in the formula)" for name in factors]
    for alias, column in zip(aliases, factors.values(), strict=True):
        table = table.with_column(
            alias, np.where(column.known, column.cells, np.where(column.undefined, 0, np.nan)), []
        )
    outcome = (
        names[0]
        if table.holds_numbers(names[0])
        and np.array_equal(evaluator.column(names[0]).known, ~np.isnan(table.numbers(aliases[0])))
        else aliases[0]
    )
    if (limit := survey.detection_limits.get(names[0])) is not None:
        is_fill = (
            is_below(table.numbers(names[0]), limits_of(table, limit)) & select_rows(table, call.whom["where"]).kept
        )
        if count := np.count_nonzero(is_fill[survey.table_rows]):
            raise InputError(
                f"{count:,} values of {names[0]!r} are below its limit of detection, and a regression would take "
                "them as measured. If the fitted quantiles lie above the limit, that does no harm: leave out "
                "`detection_limits=`."
            )
    partition = call.partition_of(replace(survey, table=table), outcome, further=aliases)
    if partition.cutting:
        raise InputError("A regression cannot allow for groups that are cut at quantiles. Cut them at fixed bounds.")
    (domains,) = partition.by_column
    rows = np.unique(domains.table_rows[domains.ranked.rows])
    for name, column in factors.items():
        if len(undefined := rows[~column.known[rows]]):
            raise InputError(
                f"{name} is undefined in {name_rows(undefined)}, as a logarithm of 0 is. Leave those out with `where=`."
            )
        if column.levels and len(
            absent := np.setdiff1d(column.cells[survey.table_rows][column.known[survey.table_rows]], column.cells[rows])
        ):
            texts = [label_text(column.levels[code]) for code in absent]
            partition.doubts.append(f"No row of the model has {name} = {listing(texts)}, so that has no term.")
    partition.doubts += [f"In the formula, {remark}" for remark in evaluator.remarks(with_absent_numbers=False)]
    return partition, {name: evaluator.column(name) for name in names}


def _each_domain(partition: Partition) -> list[tuple[Key, Domains]]:
    (domains,) = partition.by_column
    each = (domains.take(np.array([d])) for d in range(len(domains)))
    return [(tuple(labels[0] for labels in one.facts.labels.values()), one) for one in each]


class _Fits:
    """The model in each domain of each imputation. All of them have the same terms.

    Each domain learns its own knots and centres, from its rows in all the imputations.
    """

    def __init__(self, call: Call, formula: Formula, levels: Floats, names: list[str]) -> None:
        self._levels, self._formula, self._is_judged = levels, formula, call.settings.reliability is not None
        read = [_partition(call, survey, formula, names) for survey in call.surveys(names)]
        self.imputations, size = [partition for partition, _ in read], read[0][0].survey.table.size
        columns = {name: stacked([own[name] for _, own in read]) for name in names}

        rows, self._first = dict[Key, Ints](), dict[Domains, int]()
        for m, partition in enumerate(self.imputations):
            for key, domain in (pair for pair in _each_domain(partition) if pair[1].ranked.n[0]):
                own, earlier = domain.table_rows[np.sort(domain.ranked.rows)], rows.get(key, np.empty(0, np.int64))
                rows[key], self._first[domain] = np.append(earlier, m * size + own), len(earlier)
        if not rows:
            raise InputError("No row has all the columns of the formula. Check it, and `where=`.")
        everyone = np.concatenate(list(rows.values()))
        self.predictors = {
            name: Predictor.of(columns[name], everyone) for name in formula.columns(columns.__contains__, False)
        }
        self._learned: dict[Key, dict[Any, Any]] = {key: {} for key in rows}
        with blaming("The formula", formula.text):
            self._factors = {key: self._evaluated(columns, own, self._learned[key]) for key, own in rows.items()}
            self.coding, self._matrices = Coding(formula, list(self._factors.values())), dict[Key, Matrix | str]()
            for key, own in rows.items():
                self._matrices[key] = self._matrix(key, len(own))
            matrices = [one for one in self._matrices.values() if isinstance(one, Matrix)]
            if not matrices:
                raise InputError(f"{next(iter(self._matrices.values()))}.")
        self.names, self.terms = matrices[0].names, matrices[0].terms
        cells = len(everyone) * len(self.names) * len(levels)
        limits.check(cells, limits.STORED_VALUES, "rows × terms × levels", "Ask for fewer levels.")
        Switch.expect(cells * 10)
        self.crossing, self.fitted = 0.0, dict[Key, DomainFit]()

    def _evaluated(self, columns: Mapping[str, Column], rows: Ints, learned: dict[Any, Any]) -> dict[str, Column]:
        evaluator = Evaluator(lambda name: columns[name].take(rows), columns, len(rows), learned)
        return evaluated(self._formula, evaluator, list(self._formula.factors))

    def _matrix(self, key: Key, size: int) -> Matrix | str:
        """A domain's matrix, or why it has none. Its rows may be too few for a spline, say."""
        factors = self._factors[key]
        try:
            matrix = self.coding.matrix(factors, size, self._learned[key])
        except InputError as error:
            return str(error).rstrip(".")
        sizes = np.append(np.abs(matrix.values).max(axis=0), np.abs(factors[self._formula.response].cells).max())
        if np.isnan(sizes).any() or not all(one.known.all() for one in factors.values()):
            return "some term is undefined in these rows, as a spline is beyond its bounds"
        is_in_range = ((sizes == 0) | ((sizes > 1e-140) & (sizes < 1e140))).all()
        return matrix if is_in_range else "some term is so large or so small that its square is out of range"

    def _of_domain(self, partition: Partition, key: Key, domain: Domains) -> Estimands:
        rows, response, matrix = np.sort(domain.ranked.rows), self._formula.response, self._matrices.get(key)
        own = slice(first := self._first.get(domain, 0), first + len(rows))
        reason = domain.facts.reason[0] or (matrix if isinstance(matrix, str) else None)
        if not reason and len(rows) <= len(self.names):
            reason = f"{len(rows):,} rows are too few for the terms {listing(self.names)}"
        if reason and len(partition.by_column[0]) == 1:
            raise InputError(f"The model cannot be fitted: {reason}.")
        domain = replace(domain, variable=response, facts=domain.facts.changed(reason=reason))
        if reason or not isinstance(matrix, Matrix):
            return table_of_terms(domain, self._levels, self.names).changed(reason=reason)
        values, weights = (
            self._factors[key][response].cells[own].astype(np.float64),
            partition.survey.counted_weights[rows],
        )
        domain = replace(domain, ranked=Ranked.of(values, weights, rows))
        fit = DomainFit(domain, matrix._replace(values=matrix.values[own]), self._levels, self._is_judged)
        partition.doubts += [
            doubt
            for reason in fit.dropped.values()
            if (doubt := f"{reason}, so it has no estimate.") not in partition.doubts
        ]
        if len(fit.planes) > 1:
            fitted = fit.model.x @ np.array([plane.coefficients for plane in fit.planes]).T
            crossed = (np.diff(fitted) < -1e-9 * np.abs(fitted[:, 1:])).any(axis=1)
            self.crossing = max(self.crossing, float(crossed @ weights / weights.sum()))
        self.fitted.setdefault(key, fit)
        return fit.estimands()

    def estimands(self, partition: Partition) -> list[Estimands]:
        return end_to_end([[self._of_domain(partition, *pair)] for pair in _each_domain(partition)])

    def for_predictions(self) -> dict[Key, OfDomain]:
        return {
            key: OfDomain(self._learned[key], fit.aliases, fit.groups, fit.steps) for key, fit in self.fitted.items()
        }


@one_pause()
@one_blas_thread()
def regress(call: Call, formula: Formula, levels: Floats) -> Regression:
    table = survey_of(call.sample).table
    names = formula.columns(set(table.names).__contains__)
    if not list(formula._replace(terms=[]).columns(names.__contains__)):
        raise InputError(f"The formula {formula.text!r} cannot be used: its outcome reads no column.")
    fits = _Fits(call, formula, levels, names)
    estimated = call.estimated(fits.imputations, fits.estimands)
    result = call.presented(estimated, fits.imputations[0], False, [f"Model: {formula.text}"])
    rows = with_p_values(result._rows, result.confidence_level)
    crossing = [f"The fitted quantiles cross at {100 * fits.crossing:.2g}% of the weight"] * (fits.crossing > 0)
    own = {field.name: getattr(result, field.name) for field in fields(result)}
    own |= {"_rows": rows, "notes": (*result.notes, *crossing), "_neutral": 0.0}
    return Regression(
        **own,
        _formula=formula,
        _coding=fits.coding,
        _terms=tuple(":".join(term) or "Intercept" for term in fits.terms),
        _predictors=fits.predictors,
        _domains=fits.for_predictions(),
        _coefficients=estimated.rows if any(rule.suppress for rule in result._rules) else rows,
    )
