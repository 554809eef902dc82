"""The parts of a sample for which estimates are wanted. The whole design is resampled, whatever the domain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppb.samples import grouping
from sppb.samples.cuts import Ntiles, columns_of
from sppb.samples.design.variables import as_list
from sppb.samples.domain import Domain, reason_against
from sppb.samples.expressions.conditions import select_rows
from sppb.samples.periods import periods_spanned
from sppb.samples.single_imputation import Nonresponse, imputation_of, refuse_imputed
from sppb.samples.survey import ReplicatedSurvey, Survey
from sppb.samples.suspect_values import code_caution, missing_code, totals_doubt
from sppb.samples.table import Table, name_rows
from sppb.support.arrays import Bools, Floats, Ints, marked
from sppb.support.errors import InputError
from sppb.support.sorting import break_ties


class Cutting(NamedTuple):
    """How the domains of a call were cut at quantiles. The arrays have an entry for each row of the sample.

    Attributes:
        ntiles: What was asked for.
        everyone: The rows from which the cuts were estimated, with the values that are cut.
        classes: The class within which each row is cut.
        others: Its combination of the other `by` labels.
    """

    ntiles: Ntiles
    everyone: Domain
    classes: Ints
    others: Ints


def _refuse_unusable(only: Domain) -> None:
    """A call for one column of the whole sample gets an error, where a domain among others would get a reason."""
    if only.reason:
        cause = "has only one value" if len(only.rows) == 1 else f"cannot be used: {only.reason}"
        raise InputError(f"The column {only.variable!r} {cause}. A standard error needs values in two sampling units.")


def _multiples(table: Table, name: str) -> Floats:
    """The column of `weight_by`, with NaN where it is missing."""
    multiples = table.numbers(name)
    if len(wrong := np.flatnonzero((multiples < 0) | np.isinf(multiples))):
        raise InputError(
            f"The column {name!r} of `weight_by=` is negative or infinite in {name_rows(wrong)}. Correct it."
        )
    return multiples


def _classes(survey: Survey, names: Sequence[str]) -> Ints:
    """For each row of the table, the number of its period and its labels in some columns."""
    names = [*names, *filter(None, [survey.period])]
    return grouping.crossed(list(map(survey.table.labels, names)), survey.table.size)


class Domains:
    """The domains of one call: one for each study column and each combination of `by` labels in the data.

    All of them take their rows from one order, so a row is the same row in every column, domain and replicate.
    A call declares the other numeric columns that it reads. A row that lacks one of the `further` ones counts as
    missing for all its figures, which a row that lacks one of those read `besides` does not.

    Attributes:
        survey: Whose they are, with the call's `weight_by`.
        by_column: The domains of each study column. With `overall`, the last is all of them together.
        all: The same, in one list.
        undivided: There is no `by` and no `where`.
        is_ordered: The domains have an order of their own.
        classes: For each row of the sample, its combination of the period and the `within` labels, if there are any.
        cutting: How the domains were cut at quantiles, if they were.
        spans_periods: Some domain is about several periods.
        n_rows: The number of rows of the whole sample.
        n_undecided: How many rows `where` left out only because a value that it needs is missing.
        doubts: What the user should know about `where`, and about the table.
    """

    def __init__(
        self,
        survey: Survey,
        columns: Any,
        by: Any = None,
        where: Any = None,
        between: Any = None,
        further: Sequence[str] = (),
        *,
        besides: Sequence[str] = (),
        within: Sequence[str] = (),
        weight_by: str | None = None,
        overall: bool = False,
        drop_empty: bool = False,
    ) -> None:
        table, names = survey.table, as_list(columns)
        if not names:
            raise InputError("Name at least one study column with `column=`.")
        if len(cut := [item for item in as_list(by) if isinstance(item, Ntiles)]) > 1:
            raise InputError("Only one column can be cut at its quantiles in a call. Cut the other at fixed bounds.")
        counting = [] if weight_by is None else [weight_by]
        read = [*names, *further, *besides, *counting, *(one.column for one in cut)]
        table.fetch([*read, *columns_of(by), *within])

        # 1. The columns, and the rows that each domain has, as they stand in the table.
        studied = {name: table.numbers(name, copy=False) for name in read}
        multiples = None if weight_by is None else _multiples(table, weight_by)
        subset = None if where is None else select_rows(table, where)
        kept = subset and subset.kept
        cut_classes = _classes(survey, cut[0].within) if cut else None

        def at_quantiles(ntiles: Ntiles) -> Ints:
            weights = np.bincount(survey.table_rows, survey.weights, table.size) * (1 if kept is None else kept)
            weights *= 1 if multiples is None else np.nan_to_num(multiples)
            assert cut_classes is not None
            return ntiles.groups(studied[ntiles.column], weights, cut_classes)

        labels = grouping.by_labels(table, by, at_quantiles)
        group, named = grouping.groups(labels) if labels else (None, [{}])
        side, compared = (None, []) if between is None else grouping.sides(table, between)
        classes = _classes(survey, within) if within or survey.period else None
        imputed = {name: one for name in read if (one := imputation_of(survey.imputed, table, name))}
        if further or counting or cut:
            refuse_imputed([name for name in imputed if name not in besides])

        # 2. Rows that the design cannot tell apart are ordered by all that the call reads of them, so that the order of
        # the file changes nothing.
        self.survey, self._source, self.n_rows = survey, survey.table_rows, len(survey.table_rows)
        if survey.alike is not None:
            keys = [key for key in (group, kept, side, classes, cut_classes, *studied.values()) if key is not None]
            keys += [key for one in imputed.values() for key in one.keys]
            self._source = break_ties(survey.table_rows, survey.alike, keys)
        self._values = {name: self._in_order(column) for name, column in studied.items()}
        self._codes = {name: missing_code(values) for name, values in self._values.items()}
        self._gaps = {name: self._gaps_in(name, counting) for name in read}
        self._further = np.any([np.isnan(self._values[name]) for name in further], axis=0) if further else None
        self._imputed = {name: one.of_rows(self._source) for name, one in imputed.items()}
        self._side, self.classes, self._uncounted = self._in_order(side), self._in_order(classes), None
        if multiples is not None:
            self.survey = replace(survey, multiples=np.nan_to_num(self._in_order(multiples)))
            self._uncounted = self._in_order(multiples) == 0
        self._parts: dict[Domain | str, list[Domain]] = {}
        self.undivided, self.is_ordered = not labels and where is None, grouping.is_ordered(table, by, labels)

        # 3. The domains.
        members = grouping.members(self.n_rows, self._in_order(kept), self._in_order(group), len(named))
        spans, self._period = np.ones((len(named) + 1, 1), np.bool_), None
        if survey.period:
            self._period = self._in_order(table.labels(survey.period).codes)
            spans = periods_spanned(table, survey.period, where, kept, list(labels.values()), group)
        self.spans_periods = bool((spans[: None if overall else len(named)].sum(axis=1) > 1).any())
        parts = list(zip(named, members, spans, strict=False))
        parts = [part for part in parts if len(part[1]) or not drop_empty] or parts[:1]
        if overall and labels:
            parts.append((grouping.labels_of_the_whole(labels), np.sort(np.concatenate(members)), spans[-1]))
        self.by_column = [self._of_column(name, parts) for name in names]
        self.all = [domain for column in self.by_column for domain in column]
        if self.undivided and len(self.all) == 1:
            _refuse_unusable(self.all[0])
        self.cutting = None
        if cut:
            name, rows = cut[0].column, np.sort(np.concatenate(members))
            everyone = self._domain(name, {}, rows)
            others = grouping.crossed([one for key, one in labels.items() if key != name], table.size)
            self.cutting = Cutting(cut[0], everyone, self._in_order(cut_classes), self._in_order(others))

        # 4. What looks like a mistake.
        self.n_undecided = int(np.count_nonzero(subset.undecided[survey.table_rows])) if subset else 0
        self.doubts = subset.doubts if subset else []
        self.doubts += [doubt for one in compared for doubt in one.doubts]
        if self._source.max() == table.size - 1 and (kept is None or kept[-1]):
            self.doubts += filter(None, map(totals_doubt, studied, studied.values()))
        if self.n_undecided:
            self.doubts.append(
                f"`where=` could not decide {self.n_undecided:,} row{'s' * (self.n_undecided > 1)}, where a value is "
                "missing, and left them out. To settle them, add 'COLUMN is missing' or 'COLUMN is not missing'."
            )

    def refuse_blank_replicates(self) -> None:
        """Like any other fault of a lone column, a missing replicate weight is an error. Only a pass shows it."""
        if self.undivided and len(self.all) == 1 and isinstance(self.survey, ReplicatedSurvey):
            if blanks := self.survey.supplied.blanks_in(self.all[0].table_rows[self.all[0].rows]):
                raise InputError(f"The column {self.all[0].variable!r} cannot be used: {blanks}.")

    def _in_order(self, column: Any) -> Any:
        """One of the table's columns, if it is not None, by the rows of the sample."""
        return column if column is None or self.survey.in_table_order else column[self._source]

    def whole_sample(self, name: str) -> Domain:
        """One of the study columns, whatever `by` and `where` say."""
        if name not in self._parts:
            self._parts[name] = [self._domain(name, {}, np.arange(self.n_rows), whole_sample=True)]
        return self._parts[name][0]

    def column(self, name: str) -> Floats:
        """Any column that the call declared, by the rows of the sample."""
        return self._values[name]

    def with_column(self, domain: Domain, name: str) -> Domain:
        """The same rows, with the values of a further column."""
        other = self._domain(name, domain.labels, domain.rows, domain.periods, whole_sample=self.undivided)
        return replace(other, left_out=domain.left_out)

    def with_values(self, domain: Domain, values: Floats, made_with: str | None = None) -> Domain:
        """A domain with other values: a function of its own, and perhaps of a column that they are `made_with`.

        Its rows in which they are NaN become missing.
        """
        nonresponse = domain.nonresponse
        if made_with is not None and (nonresponse or made_with in self._imputed):
            refuse_imputed([domain.variable if nonresponse else made_with])
        lacking = np.isnan(values[domain.rows])
        changed = self._checked(domain, domain.rows[~lacking], np.union1d(domain.missing, domain.rows[lacking]))
        return replace(
            changed, column=values, nonresponse=nonresponse and nonresponse.of_function(domain.variable, values)
        )

    def part(self, domain: Domain, kept: Bools) -> Domain:
        """The rows of a domain that are among some of the sample's."""
        part = self._checked(domain, domain.rows[kept[domain.rows]], domain.missing[kept[domain.missing]])
        return replace(
            part, left_out=(~kept if domain.left_out is None else ~kept | domain.left_out) if self.cutting else None
        )

    def two_groups(self, domain: Domain) -> list[Domain]:
        """A domain's parts in the two groups of `between`."""
        assert self._side is not None
        if domain not in self._parts:
            self._parts[domain] = [self.part(domain, self._side == side) for side in (1, 2)]
        return self._parts[domain]

    def joined(self, domain: Domain, *parts: Domain) -> Domain:
        """The domain of the rows that are in any of its parts."""
        rows = np.unique(np.concatenate([rows for part in parts for rows in (part.rows, part.missing)]))
        return self._domain(domain.variable, domain.labels, rows, domain.periods)

    def _of_column(self, name: str, parts: list[tuple[dict[str, Any], Ints, Bools]]) -> list[Domain]:
        """Each part has its labels, its rows, and the periods that it is about."""
        domains = [self._domain(name, labels, rows, whole_sample=self.undivided) for labels, rows, _ in parts]
        left_out = self._gaps[name]
        if self._further is not None:
            values = np.where(self._further, np.nan, self._values[name])
            left_out = self._further if left_out is None else self._further | left_out
            domains = [replace(self.with_values(domain, values), left_out=left_out) for domain in domains]
        if self._period is not None:
            asked = marked(self._period if left_out is None else self._period[~left_out], len(parts[0][2]))
            for domain, (_, _, about) in zip(domains, parts, strict=True):
                domain.periods = max(int(np.count_nonzero(about & asked)), 1)
                domain.empty_periods = domain.periods - len(np.unique(self._period[domain.rows]))
        return domains

    def _gaps_in(self, name: str, further: Sequence[str]) -> Bools | None:
        """The rows that lack a finite value of a column or of a further one, if there are any."""
        known = np.isfinite(self._values[name])
        for other in further:
            known &= ~np.isnan(self._values[other])
        return None if known.all() else ~known

    def _standing(self, rows: Ints, n_missing: int, whole_sample: bool) -> tuple[bool, str | None]:
        """Whether some rows are a census, and why nothing can be estimated from them, if so."""
        sampling = self.survey.sampling
        is_census = not (len(rows) and (sampling.by_chance[rows[0]] or sampling.by_chance[rows].any()))
        return is_census, reason_against(sampling, rows, n_missing, is_census, whole_sample)

    def _checked(self, domain: Domain, rows: Ints, missing: Ints) -> Domain:
        """A domain with only some of its rows."""
        is_census, reason = self._standing(rows, len(missing), self.undivided and len(rows) == len(domain.rows))
        nonresponse = domain.nonresponse if domain.nonresponse and domain.nonresponse.recipient[rows].any() else None
        return replace(domain, rows=rows, missing=missing, is_census=is_census, reason=reason, nonresponse=nonresponse)

    def _domain(
        self, name: str, labels: dict[str, Any], rows: Ints, periods: int = 1, whole_sample: bool = False
    ) -> Domain:
        column, gaps, missing = self._values[name], self._gaps[name], rows[:0]
        rows = rows if self._uncounted is None else rows[~self._uncounted[rows]]
        if gaps is not None and len(missing := rows[lacking := gaps[rows]]):
            if (infinite := np.isinf(column[missing])).any():
                raise InputError(
                    f"The column {name!r} is infinite in {name_rows(self._source[missing[infinite]])}. Correct those "
                    "values, or make them missing."
                )
            rows = rows[~lacking]
        imputed: Nonresponse | None = self._imputed.get(name)
        code = self._codes[name]
        return Domain(
            name,
            labels,
            rows,
            column,
            self.survey.counted_weights,
            missing,
            self._source,
            *self._standing(rows, len(missing), whole_sample),
            code_caution(code) if code is not None and (column[rows] == code).any() else None,
            imputed if imputed and imputed.recipient[rows].any() else None,
            self.survey.multiples,
            gaps,
            periods,
        )
