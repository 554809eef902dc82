"""The parts of a sample for which estimates are wanted. The whole design is resampled, whatever the domain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.rules import DEFAULT_RULE
from sppb.engine.runs import cells_of
from sppb.samples import grouping
from sppb.samples.brackets import Binning, read_values, refuse_brackets
from sppb.samples.cuts import ALL, Ntiles, columns_of
from sppb.samples.design.variables import as_list
from sppb.samples.detection_limits import known_range, limits_of
from sppb.samples.division import Division, Layer, layer_of
from sppb.samples.domains import SMALLEST_DOMAIN, Domains, Facts, are_censuses, reasons_against, split_runs
from sppb.samples.expressions.conditions import select_rows
from sppb.samples.labels import Labels, label_text
from sppb.samples.periods import periods_spanned
from sppb.samples.single_imputation import Nonresponse, imputation_of, refuse_imputed
from sppb.samples.survey import ReplicatedSurvey, Survey
from sppb.samples.suspect_values import code_caution, missing_code, totals_doubt
from sppb.samples.table import Table, name_rows
from sppb.support.arrays import Bools, Floats, Ints, marked, one_per_group, run_sizes
from sppb.support.columns import Objects, objects, text_where
from sppb.support.errors import InputError, quietly, unknown_name
from sppb.support.sorting import break_ties


class Cutting(NamedTuple):
    """How a call cuts a column at its quantiles. The arrays have an entry for each row of the sample.

    Attributes:
        ntiles: What was asked for.
        everyone: The rows from which the cuts were estimated, with the values that are cut.
        classes: The class within which each row is cut.
        others: For each layer of domains that has the groups, each row's combination of its other labels. A row that
            is outside the subset has one of its own.
    """

    ntiles: Ntiles
    everyone: Domains
    classes: Ints
    others: dict[int, Ints]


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


def _classes(table: Table, names: Sequence[str | None]) -> Ints:
    """For each row, the number of its labels in some columns. None stands for no column."""
    return grouping.crossed([table.labels(name) for name in names if name is not None], table.size)


def _only_cut(items: list[Any]) -> Ntiles | None:
    if len(cut := [item for item in items if isinstance(item, Ntiles)]) > 1:
        raise InputError("Only one column can be cut at its quantiles in a call. Cut the other at fixed bounds.")
    return cut[0] if cut else None


class Partition:
    """How a call divides its sample: into a domain for each combination of `by` labels in the data.

    All of them take their rows from one order, so a row is the same row in every column, domain and replicate.
    A call declares the other numeric columns that it reads. A row that lacks one of the `further` ones counts as
    missing for all its figures, which a row that lacks one of those read `besides` does not.

    Attributes:
        survey: Whose they are, with the call's `weight_by`.
        by_column: The domains of each study column.
        columns: Each column that the call declared, by the rows of the sample.
        is_undivided: There is no `by` and no `where`.
        is_ordered: The domains have an order of their own.
        classes: For each row of the sample, its combination of the `within` labels, if there are any.
        meets: For each row of the sample, 1 if it meets `poor_if`, 0 if it does not, and NaN if that is not known.
        side: For each row of the sample, 1 or 2 in the two groups of `between`, and otherwise 0.
        cutting: How a column was cut at its quantiles, if one was.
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
        by_each: Any = None,
        besides: Sequence[str] = (),
        within: Sequence[str | None] = (),
        spread_over: Sequence[Ntiles] = (),
        poor_if: Any = None,
        weight_by: str | None = None,
        overall: bool = False,
        drop_empty: bool = False,
        rule: str = DEFAULT_RULE,
        bins: Binning | None = None,
        takes_brackets: bool = False,
    ) -> None:
        table, names, items = survey.table, as_list(columns), [*as_list(by), *as_list(by_each)]
        if not names:
            raise InputError("Name at least one study column with `column=`.")
        cut, counting = _only_cut([*items, *spread_over]), [] if weight_by is None else [weight_by]
        read = [*names, *further, *besides, *counting, *([cut.column] if cut else [])]
        table.fetch([*read, *columns_of(items), *within])
        refuse_brackets(survey.brackets, [*further, *besides, *counting, *([] if takes_brackets else names)])

        # 1. The columns, and the domains of each row, as they stand in the table.
        studied, self._brackets = read_values(table, read, survey.brackets, dict.fromkeys(names, bins))
        limits = {
            name: limits_of(table, survey.detection_limits[name]) for name in read if name in survey.detection_limits
        }
        multiples = None if weight_by is None else _multiples(table, weight_by)
        subset = None if where is None else select_rows(table, where)
        kept, split, cut_classes = subset and subset.kept, None, None
        if cut:
            weights = np.bincount(survey.table_rows, survey.weights, table.size)
            weights *= (1 if kept is None or cut.among == ALL else kept) * (
                1 if multiples is None else np.nan_to_num(multiples)
            )
            cut_classes = _classes(table, [*cut.within, survey.period])
            split = cut.column, cut.members(studied[cut.column], weights, cut_classes)

        def at_quantiles(ntiles: Ntiles) -> Ints:
            assert split is not None
            return one_per_group(split[1].groups, split[1].rows)

        crossing, each = (grouping.by_labels(table, one, at_quantiles) for one in (by, by_each))
        labels, breakdowns = crossing | each, grouping.breakdowns(list(crossing), list(each), overall)
        is_cut = any(item is cut for item in items)
        layers = [
            layer_of({key: labels[key] for key in own}, table.size, split if is_cut else None) for own in breakdowns
        ]
        side, compared = (None, []) if between is None else grouping.sides(table, between)
        condition = None if poor_if is None else select_rows(table, poor_if, "poor_if")
        meets = condition and np.where(condition.undecided, np.nan, condition.kept)
        classes = _classes(table, within) if any(name is not None for name in within) else None
        imputed = {name: one for name in read if (one := imputation_of(survey.imputed, table, name))}
        imputed |= {name: imputed[name].of_function(name, studied[name]) for name in imputed if name in self._brackets}
        if further or counting or cut:
            refuse_imputed([name for name in imputed if name not in besides])

        # 2. Rows that the design cannot tell apart are ordered by all that the call reads of them, so that the order of
        # the file changes nothing.
        self.survey, self.rule, self._table_rows = survey, rule, survey.table_rows
        if survey.alike is not None:
            keys: list[Any] = [
                layer.group if layer.rows is None else one_per_group(layer.group, layer.rows)
                for layer, own in layers
                if own
            ]
            keys += [kept, side, classes, cut_classes, *studied.values(), meets, *limits.values()]
            keys += [key for one in imputed.values() for key in one.keys]
            self._table_rows = break_ties(survey.table_rows, survey.alike, [key for key in keys if key is not None])
        self.columns = {name: self._in_order(column) for name, column in studied.items()}
        self._limits = {name: self._in_order(column) for name, column in limits.items()}
        self._imputed = {name: one.of_rows(self._table_rows) for name, one in imputed.items()}
        self.side, self.classes, self.meets = self._in_order(side), self._in_order(classes), self._in_order(meets)
        self._further, self._counting = further, counting
        if multiples is not None:
            self.survey = replace(survey, multiples=np.nan_to_num(self._in_order(multiples)))
        self.is_undivided = not labels and where is None
        self.is_ordered = bool(each) or grouping.is_ordered(table, by, labels)

        # 3. The domains.
        self._period = self._in_order(table.labels(survey.period).codes) if survey.period else None
        self._division = self._divided(layers, labels, where, kept, drop_empty)
        self.spans_periods = self._division.spans is not None and bool((self._division.spans.sum(axis=1) > 1).any())
        self.by_column = [self.domains(name) for name in names]
        if self.is_undivided and len(names) == 1:
            _refuse_unusable(self.by_column[0])
        self.cutting = None
        if cut:
            others = {
                k: self._in_order(grouping.crossed([labels[key] for key in own if key != cut.column], table.size))
                for k, own in enumerate(breakdowns)
                if is_cut and cut.column in own
            }
            kept_rows = self._in_order(kept)
            others = {k: own if kept is None else np.where(kept_rows, own, own.max() + 1) for k, own in others.items()}
            everyone = self.whole_sample(cut.column, among=None if cut.among == ALL else kept_rows)
            self.cutting = Cutting(cut, everyone, self._in_order(cut_classes), others)

        # 4. What looks like a mistake.
        self.n_undecided = int(np.count_nonzero(subset.undecided[survey.table_rows])) if subset else 0
        self.doubts = subset.doubts if subset else []
        self.doubts += [doubt for one in filter(None, [*compared, condition]) for doubt in one.doubts]
        if self._table_rows.max() == table.size - 1 and (kept is None or kept[-1]):
            self.doubts += filter(None, map(totals_doubt, studied, studied.values()))
        if self.n_undecided:
            self.doubts.append(
                f"`where=` could not decide {self.n_undecided:,} row{'s' * (self.n_undecided > 1)}, where a value is "
                "missing, and left them out. To settle them, add 'COLUMN is missing' or 'COLUMN is not missing'."
            )

    def _divided(
        self,
        layers: list[tuple[Layer, dict[str, Ints]]],
        labels: dict[str, Labels],
        where: Any,
        kept: Bools | None,
        drop_empty: bool,
    ) -> Division:
        """From the table's layers of domains, each with its codes. A label that a layer lacks is that of the whole."""
        survey, whole = self.survey, grouping.labels_of_the_whole(labels)
        found, spans, named = [], [], {name: list[Objects]() for name in labels}
        for layer, codes in layers:
            layer = layer.only(kept).in_order(self._in_order)
            if drop_empty:
                layer, left = layer.without_empty_domains()
                codes = {name: own[left] for name, own in codes.items()}
            found.append(layer)
            for name, (_, levels) in labels.items():
                named[name].append(
                    objects([*levels, None])[codes[name]] if name in codes else objects([whole[name]] * layer.size)
                )
            if survey.period:
                by = [(labels[name], own) for name, own in codes.items()]
                spans.append(periods_spanned(survey.table, survey.period, where, kept, by))
        return Division(
            found, {name: np.concatenate(own) for name, own in named.items()}, np.vstack(spans) if spans else None
        )

    def rows_of_period(self, label: Any) -> Bools:
        """Which rows of the sample are in a period, named by its label or its code."""
        table, period = self.survey.table, self.survey.period
        if period is None:
            raise InputError("`poverty_line_period=` names one of several periods. Describe them with `period=`.")
        with quietly():
            rows = self._in_order(select_rows(table, {period: label}).kept)
        if not rows.any():
            raise InputError(unknown_name("period", label_text(label), map(label_text, table.labels(period).levels)))
        return rows

    def refuse_blank_replicates(self) -> None:
        """Like any other fault of a lone column, a missing replicate weight is an error. Only a pass shows it."""
        if self.is_undivided and len(self.by_column) == 1 and isinstance(self.survey, ReplicatedSurvey):
            (only,) = self.by_column
            if blanks := self.survey.supplied.blanks_in(self._table_rows[only.is_known]):
                raise InputError(f"The column {only.variable!r} cannot be used: {blanks}.")

    def _in_order(self, column: Any) -> Any:
        """One of the table's columns, if it is not None, by the rows of the sample."""
        return column if column is None or self.survey.in_table_order else column[self._table_rows]

    def whole_sample(self, name: str, by_class: bool = False, **more: Any) -> Domains:
        """A declared column whatever `by` and `where` say, in one domain or in one for each of the `classes`."""
        group = self.classes if by_class else np.zeros(len(self._table_rows), np.uint8)
        division = Division([Layer(group, int(group.max()) + 1)], {}, None)
        return self.domains(name, division=division, is_whole=not by_class, **more)

    def _nonresponse(self, name: str, values: Floats | None, made_with: str | None) -> Nonresponse | None:
        nonresponse = self._imputed.get(name)
        if made_with is not None and (nonresponse or made_with in self._imputed):
            refuse_imputed([name if nonresponse else made_with])
        return nonresponse if nonresponse is None or values is None else nonresponse.of_function(name, values)

    def _has_value(self, name: str, values: Floats, further: Sequence[str]) -> Bools:
        is_known = ~np.isinf(self.columns[name]) & ~np.isnan(values)
        for other in [*further, *self._counting]:
            is_known &= ~np.isnan(self.columns[other])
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
            values: A function of it to take in its place, and perhaps of a column that it is `made_with`. They are NaN
                where they are missing.
            made_with: See `values`.
            among: Only these rows of the sample are in any domain.
            lacking: These rows count as missing, as those without a value do.
            division: Other domains than those of the call.
            is_whole: Their one domain is the whole sample, for which two rows are enough.
        """
        own, survey, sampling = self.columns[name], self.survey, self.survey.sampling
        further, rule = self._further if division is None else (), self._brackets.get(name, self.rule)
        is_whole, division = is_whole or (self.is_undivided and among is None), division or self._division
        nonresponse, values = self._nonresponse(name, values, made_with), own if values is None else values
        is_known = self._has_value(name, values, further) & (True if lacking is None else ~lacking)
        if survey.multiples is not None:
            among = (self.columns[self._counting[0]] != 0) & (True if among is None else among)
        ranked, missing, start = division.sorted(values, survey.counted_weights, is_known, among, rule)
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
        if values is own:
            known |= known_range(ranked, self._limits.get(name))
        if nonresponse:
            known["is_imputed"] = ranked.reduced(np.logical_or, nonresponse.recipient[ranked.rows], False)
        if self._period is not None and division.spans is not None:
            n_periods = division.spans.shape[1]
            asked = marked(self._period[self._has_value(name, own, further)], n_periods)
            known["periods"] = np.maximum((division.spans & asked).sum(axis=1), 1)
            present = run_sizes(cells_of(self._period[ranked.rows].astype(np.int64), ranked.start, n_periods)[2])
            known["empty_periods"] = known["periods"] - present
        facts = Facts.of(len(ranked), number=ranked.each, layer=division.layer, labels=division.labels, **known)
        is_known = is_known if among is None else is_known & among
        return Domains(name, ranked, facts, survey, self._table_rows, values, is_known, nonresponse)
