"""The parts of a sample for which estimates are wanted. The whole design is resampled, whatever the domain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.rules import DEFAULT_RULE
from sppb.engine.runs import cells_of
from sppb.samples import grouping
from sppb.samples.cuts import Ntiles, columns_of
from sppb.samples.design.variables import as_list
from sppb.samples.division import Division
from sppb.samples.domains import SMALLEST_DOMAIN, Domains, Facts, are_censuses, reasons_against, split_runs
from sppb.samples.expressions.conditions import select_rows
from sppb.samples.periods import periods_spanned
from sppb.samples.single_imputation import Nonresponse, imputation_of, refuse_imputed
from sppb.samples.survey import ReplicatedSurvey, Survey
from sppb.samples.suspect_values import code_caution, missing_code, totals_doubt
from sppb.samples.table import Table, name_rows
from sppb.support.arrays import Bools, Floats, Ints, marked, run_sizes
from sppb.support.columns import text_where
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
    everyone: Domains
    classes: Ints
    others: Ints


def _refuse_unusable(only: Domains) -> None:
    """A call for one column of the whole sample gets an error, where a domain among others would get a reason."""
    if reason := only.facts.reason[0]:
        cause = "has only one value" if only.ranked.n[0] == 1 else f"cannot be used: {reason}"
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


class Partition:
    """How a call divides its sample: into a domain for each combination of `by` labels in the data.

    All of them take their rows from one order, so a row is the same row in every column, domain and replicate.
    A call declares the other numeric columns that it reads. A row that lacks one of the `further` ones counts as
    missing for all its figures, which a row that lacks one of those read `besides` does not.

    Attributes:
        survey: Whose they are, with the call's `weight_by`.
        by_column: The domains of each study column. With `overall`, the last is all of them together.
        columns: Each column that the call declared, by the rows of the sample.
        is_undivided: There is no `by` and no `where`.
        is_ordered: The domains have an order of their own.
        classes: For each row of the sample, its combination of the period and the `within` labels, if there are any.
        side: For each row of the sample, 1 or 2 in the two groups of `between`, and otherwise 0.
        cutting: How the domains were cut at quantiles, if they were.
        spans_periods: Some domain is about several periods.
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
        rule: str = DEFAULT_RULE,
    ) -> None:
        table, names = survey.table, as_list(columns)
        if not names:
            raise InputError("Name at least one study column with `column=`.")
        if len(cut := [item for item in as_list(by) if isinstance(item, Ntiles)]) > 1:
            raise InputError("Only one column can be cut at its quantiles in a call. Cut the other at fixed bounds.")
        counting = [] if weight_by is None else [weight_by]
        read = [*names, *further, *besides, *counting, *(one.column for one in cut)]
        table.fetch([*read, *columns_of(by), *within])

        # 1. The columns, and the domain of each row, as they stand in the table.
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
        group, named = grouping.groups(labels) if labels else (np.zeros(table.size, np.uint8), {})
        side, compared = (None, []) if between is None else grouping.sides(table, between)
        classes = _classes(survey, within) if within or survey.period else None
        imputed = {name: one for name in read if (one := imputation_of(survey.imputed, table, name))}
        if further or counting or cut:
            refuse_imputed([name for name in imputed if name not in besides])

        # 2. Rows that the design cannot tell apart are ordered by all that the call reads of them, so that the order of
        # the file changes nothing.
        self.survey, self.rule, self._table_rows = survey, rule, survey.table_rows
        if survey.alike is not None:
            keys = [group if labels else None, kept, side, classes, cut_classes, *studied.values()]
            keys += [key for one in imputed.values() for key in one.keys]
            self._table_rows = break_ties(survey.table_rows, survey.alike, [key for key in keys if key is not None])
        self.columns = {name: self._in_order(column) for name, column in studied.items()}
        self._imputed = {name: one.of_rows(self._table_rows) for name, one in imputed.items()}
        self.side, self.classes = self._in_order(side), self._in_order(classes)
        self._further, self._counting = further, counting
        if multiples is not None:
            self.survey = replace(survey, multiples=np.nan_to_num(self._in_order(multiples)))
        self.is_undivided, self.is_ordered = not labels and where is None, grouping.is_ordered(table, by, labels)

        # 3. The domains.
        count = len(next(iter(named.values()), [None]))
        spans, self._period = np.ones((count + 1, 1), np.bool_), None
        if survey.period:
            self._period = self._in_order(table.labels(survey.period).codes)
            spans = periods_spanned(table, survey.period, where, kept, list(labels.values()), group if labels else None)
        self.spans_periods = bool((spans[: None if overall else count].sum(axis=1) > 1).any())
        group, listed = self._in_order(group if kept is None else np.where(kept, group, count)), np.arange(count)
        if drop_empty:
            listed = np.unique(group[group < count]).astype(np.int64) if group.min() < count else listed[:1]
            group = np.where(group < count, listed.searchsorted(group), len(listed))
        self._division = Division(
            [(group, len(listed))], {key: own[listed] for key, own in named.items()}, spans[listed]
        )
        everyone = Division([(group >= len(listed), 1)], {}, spans[-1:])
        if overall and labels:
            self._division = self._division.and_the_whole(everyone, grouping.labels_of_the_whole(labels))
        self.by_column = [self.domains(name) for name in names]
        if self.is_undivided and len(names) == 1:
            _refuse_unusable(self.by_column[0])
        self.cutting = None
        if cut:
            others = grouping.crossed([one for key, one in labels.items() if key != cut[0].column], table.size)
            everyone_cut = self.domains(cut[0].column, division=everyone)
            self.cutting = Cutting(cut[0], everyone_cut, self._in_order(cut_classes), self._in_order(others))

        # 4. What looks like a mistake.
        self.n_undecided = int(np.count_nonzero(subset.undecided[survey.table_rows])) if subset else 0
        self.doubts = subset.doubts if subset else []
        self.doubts += [doubt for one in compared for doubt in one.doubts]
        if self._table_rows.max() == table.size - 1 and (kept is None or kept[-1]):
            self.doubts += filter(None, map(totals_doubt, studied, studied.values()))
        if self.n_undecided:
            self.doubts.append(
                f"`where=` could not decide {self.n_undecided:,} row{'s' * (self.n_undecided > 1)}, where a value is "
                "missing, and left them out. To settle them, add 'COLUMN is missing' or 'COLUMN is not missing'."
            )

    def refuse_blank_replicates(self) -> None:
        """Like any other fault of a lone column, a missing replicate weight is an error. Only a pass shows it."""
        if self.is_undivided and len(self.by_column) == 1 and isinstance(self.survey, ReplicatedSurvey):
            (only,) = self.by_column
            if blanks := self.survey.supplied.blanks_in(self._table_rows[only.is_known]):
                raise InputError(f"The column {only.variable!r} cannot be used: {blanks}.")

    def _in_order(self, column: Any) -> Any:
        """One of the table's columns, if it is not None, by the rows of the sample."""
        return column if column is None or self.survey.in_table_order else column[self._table_rows]

    def whole_sample(self, name: str, by_class: bool = False) -> Domains:
        """A study column whatever `by` and `where` say, in one domain or in one for each of the `classes`."""
        group = self.classes if by_class else np.zeros(len(self._table_rows), np.uint8)
        count = int(group.max()) + 1
        return self.domains(name, division=Division([(group, count)], {}, None), is_whole=not by_class)

    def _nonresponse(self, name: str, values: Floats | None, made_with: str | None) -> Nonresponse | None:
        nonresponse = self._imputed.get(name)
        if made_with is not None and (nonresponse or made_with in self._imputed):
            refuse_imputed([name if nonresponse else made_with])
        return nonresponse if nonresponse is None or values is None else nonresponse.of_function(name, values)

    def _has_value(self, name: str, values: Floats) -> Bools:
        is_known = np.isfinite(self.columns[name])
        for other in [*(self.columns[other] for other in [*self._further, *self._counting]), values]:
            is_known &= ~np.isnan(other)
        return is_known

    def domains(
        self,
        name: str,
        *,
        values: Floats | None = None,
        made_with: str | None = None,
        among: Bools | None = None,
        lacking: Bools | None = None,
        division: Division | None = None,
        is_whole: bool = False,
    ) -> Domains:
        """A column that the call declared, in each domain.

        Args:
            name: The column.
            values: A function of it to take in its place, and perhaps of a column that it is `made_with`.
            made_with: See `values`.
            among: Only these rows of the sample are in any domain.
            lacking: These rows count as missing, as those without a value do.
            division: Other domains than those of the call.
            is_whole: Their one domain is the whole sample, for which two rows are enough.
        """
        own, survey, sampling = self.columns[name], self.survey, self.survey.sampling
        is_whole, division = is_whole or (self.is_undivided and among is None), division or self._division
        nonresponse, values = self._nonresponse(name, values, made_with), own if values is None else values
        is_known = self._has_value(name, values) if lacking is None else self._has_value(name, values) & ~lacking
        if survey.multiples is not None:
            among = (self.columns[self._counting[0]] != 0) & (True if among is None else among)
        ranked, missing, start = division.sorted(values, survey.counted_weights, is_known, among, self.rule)
        if len(infinite := missing[np.isinf(own[missing])]):
            raise InputError(
                f"The column {name!r} is infinite in {name_rows(self._table_rows[np.unique(infinite)])}. Correct those "
                "values, or make them missing."
            )

        is_census, n_missing = are_censuses(sampling, ranked), run_sizes(start)
        known: dict[str, Any] = {"missing": split_runs(missing, start), "n_missing": n_missing, "is_census": is_census}
        known["reason"] = reasons_against(sampling, ranked, n_missing, is_census, 2 if is_whole else SMALLEST_DOMAIN)
        if (code := missing_code(own)) is not None:
            has_code = ranked.reduced(np.logical_or, own[ranked.rows] == code, False)
            known["caution"] = text_where(has_code, code_caution(code))
        if nonresponse:
            known["is_imputed"] = ranked.reduced(np.logical_or, nonresponse.recipient[ranked.rows], False)
        if self._period is not None and division.spans is not None:
            n_periods = division.spans.shape[1]
            asked = marked(self._period[self._has_value(name, own)], n_periods)
            known["periods"] = np.maximum((division.spans & asked).sum(axis=1), 1)
            present = run_sizes(cells_of(self._period[ranked.rows].astype(np.int64), ranked.start, n_periods)[2])
            known["empty_periods"] = known["periods"] - present
        facts = Facts.of(len(ranked), number=ranked.each, labels=division.labels, **known)
        is_known = is_known if among is None else is_known & among
        return Domains(name, ranked, facts, survey, self._table_rows, values, is_known, nonresponse)
