"""From a call and a formula to the fitted coefficients, by the one pipeline."""

from dataclasses import fields, replace

import numpy as np

from sppb.calls import Call
from sppb.estimands.estimand import Estimand
from sppb.inference.p_values import with_p_value
from sppb.regression.coefficients import DomainFit, unfitted
from sppb.regression.fit import Predictor, Regression
from sppb.regression.formulas import MOST_TERMS, Formula, Matrix, coded, refuse_undefined
from sppb.samples.domain import Domain
from sppb.samples.domains import Domains
from sppb.samples.single_imputation import imputation_of, refuse_imputed
from sppb.samples.table import label_text
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, marked, offsets
from sppb.support.blas import one_blas_thread
from sppb.support.errors import InputError, listing
from sppb.support.jit import Switch
from sppb.support.pauses import one_pause


def _alias(name: str) -> str:
    """The name under which a column's numbers join the table, where `by` and `where` still need its labels."""
    return f"{name} (in the formula)"


def _domains(call: Call, formula: Formula) -> tuple[list[Domains], dict[str, list[str]]]:
    """The domains of each imputation, and the labels of text columns. A row that lacks any column is missing."""
    names = list(formula.outcomes | formula.predictors)
    surveys, labels = call.surveys(names), dict[str, list[str]]()
    tables = [survey.table for survey in surveys]
    tables[0].fetch(names)
    refuse_imputed([name for name in names if imputation_of(surveys[0].imputed, tables[0], name)])
    for name in names[1:]:
        columns, own = coded(tables, name)
        labels |= {name: own} if own else {}
        tables = [table.with_column(_alias(name), column, []) for table, column in zip(tables, columns, strict=True)]
    further = list(map(_alias, names[1:]))
    imputations = [
        call.domains_of(replace(one, table=table), names[0], further=further)
        for one, table in zip(surveys, tables, strict=True)
    ]
    if imputations[0].cutting:
        raise InputError("A regression cannot allow for groups that are cut at quantiles. Cut them at fixed bounds.")
    return imputations, labels


def _column(domains: Domains, formula: Formula, name: str) -> Floats:
    return domains.column(name if name == next(iter(formula.outcomes)) else _alias(name))


def _empty_categories(
    domains: Domains, formula: Formula, data: dict[str, Floats], labels: dict[str, list[str]]
) -> list[str]:
    doubts = []
    for name in (name for name, is_category in formula.predictors.items() if is_category or name in labels):
        column = _column(domains, formula, name)
        if len(absent := np.setdiff1d(column[~np.isnan(column)], data[name])):
            texts = [labels[name][int(code)] if name in labels else label_text(code) for code in absent]
            doubts.append(f"No row of the model has {name} = {listing(texts)}, so that has no term.")
    return doubts


def _rows_of(domains: Domains) -> Ints:
    """The rows that are in any domain."""
    return np.flatnonzero(marked(np.concatenate([domain.rows for domain in domains.all]), domains.n_rows))


class _Fits:
    """The model in each domain of each imputation. All of them have the same terms."""

    def __init__(
        self,
        imputations: list[Domains],
        formula: Formula,
        labels: dict[str, list[str]],
        levels: Floats,
        is_judged: bool,
    ) -> None:
        self._is_judged = is_judged
        self._levels, self._formula, self.fitted = levels, formula, dict[tuple[object, ...], DomainFit]()
        self._rows = {one: _rows_of(one) for one in imputations}
        self._first = dict(zip(imputations, offsets(list(map(len, self._rows.values()))).tolist(), strict=False))
        data = {
            name: np.concatenate([_column(one, formula, name)[rows] for one, rows in self._rows.items()])
            for name in formula.outcomes | formula.predictors
        }
        table_rows = np.concatenate([one.all[0].table_rows[rows] for one, rows in self._rows.items()])
        if not len(table_rows):
            raise InputError("No row has all the columns of the formula. Check it, and `where=`.")
        self._outcome, self.matrix = formula.learn(data, labels)
        limits.check(len(self.matrix.names), MOST_TERMS, "terms", "Merge categories, or leave out interactions.")
        refuse_undefined(self._outcome[:, np.newaxis], [formula.response], table_rows)
        refuse_undefined(self.matrix.values, self.matrix.names, table_rows)
        self.predictors = {
            name: Predictor.of(data[name], labels.get(name), wanted) for name, wanted in formula.predictors.items()
        }
        imputations[0].doubts += _empty_categories(imputations[0], formula, data, labels)
        self.crossing = 0.0

    def _of_domain(self, domains: Domains, domain: Domain) -> list[Estimand]:
        places, names = self._first[domains] + self._rows[domains].searchsorted(domain.rows), self.matrix.names
        outcome = np.full(domains.n_rows, np.nan)
        outcome[domain.rows] = self._outcome[places]
        domain = replace(domain, column=outcome, variable=self._formula.response)
        if not domain.reason and len(places) <= len(names):
            domain = replace(domain, reason=f"{len(places):,} rows are too few for the terms {listing(names)}")
        if domain.reason and len(domains.all) == 1:
            raise InputError(f"The model cannot be fitted: {domain.reason}.")
        if domain.reason:
            return unfitted(domain, self._levels, names)
        values = self.matrix.values if len(places) == len(self._outcome) else self.matrix.values[places]
        fit = DomainFit(
            domain, Matrix(values, *self.matrix[1:]), self._levels, domains.survey.sampling, self._is_judged
        )
        domains.doubts += [
            doubt
            for reason in fit.dropped.values()
            if (doubt := f"{reason}, so it has no estimate.") not in domains.doubts
        ]
        if len(fit.planes) > 1:
            fitted = fit.model.x @ np.array([plane.coefficients for plane in fit.planes]).T
            crossed = (np.diff(fitted) < -1e-9 * np.abs(fitted[:, 1:])).any(axis=1)
            self.crossing = max(self.crossing, float(crossed @ domain.weights) / domain.size)
        self.fitted.setdefault(tuple(domain.labels.values()), fit)
        return fit.estimands()

    def estimands(self, domains: Domains) -> list[Estimand]:
        return [one for domain in domains.all for one in self._of_domain(domains, domain)]


@one_pause()
@one_blas_thread()
def regress(call: Call, formula: Formula, levels: Floats) -> Regression:
    imputations, labels = _domains(call, formula)
    fits = _Fits(imputations, formula, labels, levels, call.settings.reliability is not None)
    Switch.expect(fits.matrix.values.size * len(levels) * 10)
    estimated = call.estimated(imputations, fits.estimands)
    result = call.presented(estimated, imputations[0], False, [f"Model: {formula.text}"])
    rows = tuple(with_p_value(row, result.confidence_level) for row in result._rows)
    crossing = [f"The fitted quantiles cross at {100 * fits.crossing:.2g}% of the weight"] * (fits.crossing > 0)
    own = {field.name: getattr(result, field.name) for field in fields(result)}
    own |= {"_rows": rows, "notes": (*result.notes, *crossing), "_neutral": 0.0}
    steps = {
        (*key, p): step
        for key, fit in fits.fitted.items()
        for p, step in zip(levels.tolist(), fit.steps.tolist(), strict=True)
    }
    return Regression(
        **own,
        _formula=formula,
        _terms=tuple(fits.matrix.terms),
        _predictors=fits.predictors,
        _steps=steps,
        _groups={key: fit.groups for key, fit in fits.fitted.items()},
        _coefficients=tuple(estimated.rows) if any(rule.suppress for rule in result._rules) else rows,
    )
